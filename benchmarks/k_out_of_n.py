"""The four-unit case of the `imprl` benchmark, at each k, by both methods.

The numbers are from prateekbhustali/imprl (Apache 2.0), and the scores also from
prateekbhustali/price-of-decentralization. A cost is summed over 20 steps, discounted by 0.8 a step.
"""

import math
import sys

from benchmarks.timing import timed
from solver import Plant, solve_plant
from solver.core.watcher import UNWATCHED
from solver.plants import PlantOptions
from solver.plants.strategies import Planned
from solver.plants.worlds import play
from tests.support.k_out_of_n import DISCOUNT, units

STEPS = 20
HEURISTIC = {1: 70.19, 2: 159.32, 3: 358.51, 4: 913.03}
DEEP_RL = {1: 50.81, 2: 141.70, 3: 309.16, 4: 746.64}
# A rate that is worth 750 at the start of a step.
SHORTFALL_RATE = 750 * -math.log(DISCOUNT) / (1 - DISCOUNT)


def measure(k: int, method: str, runs: int) -> None:
    plant = Plant(units(), None, k, SHORTFALL_RATE, out_during_work=False, mobilisation_cost=4)
    seconds, policy = timed(lambda: solve_plant(plant, PlantOptions(method=method)))
    plan = policy.decide([model.initial_belief for model in plant.models])
    costs = -play(plant, policy.groups, Planned(policy), (runs, STEPS), 0, UNWATCHED).returns
    print(
        f"k = {k}, {method}: {seconds:.0f} s; for ever, claims {-plan.ecd_value:.1f} and at least "
        f"{-plan.upper_bound:.1f}; costs {costs.mean():.1f} ± {costs.std() / runs**0.5:.1f}; "
        f"deep RL {DEEP_RL[k]}, heuristic {HEURISTIC[k]}",
        flush=True,
    )


if __name__ == "__main__":
    for method in sys.argv[2:] or ("joint", "priced"):
        for k in HEURISTIC:
            measure(k, method, int(sys.argv[1]) if sys.argv[1:] else 20_000)
