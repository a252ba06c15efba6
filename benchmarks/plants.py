"""Plants of the paper's filter, read daily: the plan beside simple rules, and the time of a plan.

Pass the names of some settings, or `times`; by default, all are run.
"""

import sys
from functools import partial

import numpy as np

from benchmarks.timing import timed
from solver import Model, Plant, PlantPolicy, solve_plant, update_belief
from solver.plants import ComparisonOptions, compare_plant

FILTER = Model.example("rgf-daily")
SIMULATED_FILTERS = 960
# For every eight filters: the crews, and the cost of a day with more than one out. Then the cost
# of a mobilisation, which is the same at any size.
SETTINGS = {"firm": (2, 500, 100), "soft": (4, 250, 100), "dear": (4, 500, 1000)}


def works(setting: str, filters: int) -> Plant:
    crews, shortfall_rate, mobilisation_cost = SETTINGS[setting]
    eights = filters // 8
    return Plant(
        [FILTER] * filters,
        crews=crews * eights,
        needed=7 * eights,
        shortfall_rate=shortfall_rate * eights,
        mobilisation_cost=mobilisation_cost,
        load_exponent=1,
    )


def compare(setting: str, filters: int) -> None:
    seconds, policy = timed(lambda: solve_plant(works(setting, filters)))
    plan = policy.decide([FILTER.initial_belief] * filters)
    print(f"{setting}, {filters} filters: solved in {seconds:.0f} s")
    print(
        f"  each: estimate {plan.ecd_value / filters:.0f}, bound {plan.upper_bound / filters:.0f}"
    )
    options = ComparisonOptions(runs=SIMULATED_FILTERS // filters, span=600)
    for row in compare_plant(policy, options):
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
    for name in sys.argv[1:] or (*SETTINGS, "times"):
        if name == "times":
            for count in (48, 480):
                time_plan(solve_plant(works("firm", count)))
        else:
            for count in (8, 48):
                compare(name, count)
