"""What policies earn on filters with true Weibull lifetimes."""

from benchmarks.timing import timed
from solver import Model, SimulationOptions, compare, simulate, solve
from solver.model.bundled import example_document

OPTIONS = SimulationOptions(runs=20_000, physical=True)

if __name__ == "__main__":
    for row in compare(solve(Model.example("rgf-ageing")).policy, OPTIONS):
        claim, result = f"{row.claimed:.0f}" if row.claimed else "-", row.result
        print(
            f"{row.description}: claims {claim}, earns {result.mean:.0f} ± "
            f"{result.standard_error:.0f}, downtime {result.downtime:.1%}"
        )

    document = example_document("rgf-ageing")
    for action in document["actions"][:2]:
        action["duration"]["values"] += [1, 3]
    seconds, solution = timed(lambda: solve(Model(document)))
    policy = solution.policy
    result, claim = simulate(policy, OPTIONS), policy.decide(policy.model.initial_belief).ecd_value
    print(
        f"with watches of 1 and 3 days: solved in {seconds:.1f} s, claims {claim:.0f}, "
        f"earns {result.mean:.0f} ± {result.standard_error:.0f}"
    )
