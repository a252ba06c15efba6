"""Plants of the paper's filter, read daily: the plan beside simple rules, and the time of a plan.

Pass the numbers of filters to simulate; by default 8 and 48.
"""

import sys
from functools import partial

import numpy as np

from benchmarks.timing import timed
from solver import Model, Plant, PlantPolicy, solve_plant, update_belief
from solver.plants import ComparisonOptions, compare_plant

FILTER = Model.example("rgf-daily")


def works(filters: int) -> Plant:
    """An eighth of the filters may be out, and each one more costs what an eighth of them earn."""
    return Plant(
        [FILTER] * filters,
        crews=filters // 4,
        needed=filters * 7 // 8,
        shortfall_rate=500 * filters / 8,
        mobilisation_cost=100,
        load_exponent=1,
    )


def compare(filters: int) -> None:
    seconds, policy = timed(lambda: solve_plant(works(filters)))
    plan = policy.decide([FILTER.initial_belief] * filters)
    print(f"{filters} filters: solved in {seconds:.0f} s, at {policy.groups[0].priced.prices}")
    print(
        f"  each: estimate {plan.ecd_value / filters:.0f}, bound {plan.upper_bound / filters:.0f}"
    )
    for row in compare_plant(policy, ComparisonOptions(span=600)):
        print(
            f"  {row.strategy}: {row.mean / filters:.0f} ± {row.standard_error / filters:.0f}, "
            f"behind by {row.behind_plan / filters:.0f} ± {row.error_behind / filters:.0f}; "
            f"short {row.time_short:.1%} of the time",
            flush=True,
        )


def time_plan(policy: PlantPolicy) -> None:
    ages = np.linspace(1, 70, len(policy.plant))
    start = FILTER.initial_belief
    beliefs = [update_belief(FILTER, start, "do_nothing", age, None).belief for age in ages]
    policy.decide(beliefs)
    seconds, plan = timed(partial(policy.decide, beliefs), 5)
    print(f"A plan for {len(ages)} filters, with {len(plan.jobs)} jobs: {1000 * seconds:.0f} ms")


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or (8, 48)):
        compare(count)
    if not sys.argv[1:]:
        for count in (48, 480):
            time_plan(solve_plant(works(count)))
