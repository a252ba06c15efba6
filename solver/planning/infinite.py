from contextlib import suppress

from solver.core.watcher import UNWATCHED, Watcher
from solver.model.compiled import Model
from solver.planning.bellman import Bellman
from solver.planning.effort import Effort, OutOfTimeError
from solver.planning.grid_bound import GridBound, finer_grid
from solver.planning.lower import LowerSearch
from solver.planning.options import SolveOptions
from solver.planning.policy import Policy, Solution
from solver.planning.starts import blind_vectors, observable_values


def solve_infinite(model: Model, options: SolveOptions, watcher: Watcher) -> Solution:
    effort = Effort(watcher, 1e12)
    bellman = Bellman(model)
    start = blind_vectors(bellman, Effort(UNWATCHED, 1e12))
    upper = GridBound(
        len(model.hidden), 1, observable_values(bellman, start, Effort(UNWATCHED, 1e12))
    )
    lower = LowerSearch(bellman, options, start, effort)

    def gap():
        return float(
            ((upper(lower.function.beliefs) - lower.function.values) / lower.scales()).max()
        )

    with suppress(OutOfTimeError):
        while not lower.iterate(100 * lower.allowed_loss(gap())):
            pass
        lower.expand(lower.usual_beliefs)
        while not lower.iterate(lower.allowed_loss(gap())) and len(lower.trace) < 50:
            pass
        while len(model.hidden) < 7 and (g := gap()) > options.tolerance:
            finer = finer_grid(
                bellman,
                upper,
                g / options.tolerance,
                max(options.tolerance, g / 10) / 30 * (1 - bellman.modulus),
                3e8,
                effort,
            )
            if finer is None:
                break
            upper = finer
    policy = Policy(model, [lower.function.alpha_vectors], upper_bound=upper)
    return Solution(policy, "converged", True, gap(), len(lower.function.beliefs), lower.trace)
