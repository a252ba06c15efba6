"""What policies earn on filters with true Weibull lifetimes."""

from benchmarks.timing import timed
from solver import Model, SimulationOptions, compare, simulate, solve

OPTIONS = SimulationOptions(runs=20_000, physical=True)
DAILY_OPTIONS = SimulationOptions(runs=2000, physical=True)

if __name__ == "__main__":
    for row in compare(solve(Model.example("rgf-ageing")).policy, OPTIONS):
        claim = f"{row.claimed:.0f}" if row.claimed else "-"
        result = row.result
        print(
            f"{row.description}: claims {claim}, earns {result.mean:.0f} ± "
            f"{result.standard_error:.0f}, downtime {result.downtime:.1%}"
        )

    seconds, solution = timed(lambda: solve(Model.example("rgf-daily")))
    policy = solution.policy
    start = policy.decide(policy.model.initial_belief)
    result = simulate(policy, DAILY_OPTIONS)
    print(
        f"rgf-daily: solved in {seconds:.1f} s, claims {start.ecd_value:.0f} of at most "
        f"{start.upper_bound:.0f}, earns {result.mean:.0f} ± {result.standard_error:.0f}, "
        f"downtime {result.downtime:.1%}"
    )
