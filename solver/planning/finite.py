"""Backward induction for a finite horizon (Section II-C and Appendix C-B).

Every belief is backed up at every step, and only the vectors that some belief needs are kept.
Algorithm 2 is not used here: it keeps an old vector when a backup is worse, and with one more
step to pay for, a value may rightly fall.
"""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from solver.core.arrays import Floats
from solver.core.errors import InputError
from solver.core.watcher import Watcher
from solver.model.compiled import Model
from solver.planning.exploration import expand_beliefs, random_exploration
from solver.planning.horizon import Horizon, TimedBellman
from solver.planning.options import Iteration, SolveOptions, StopReason
from solver.planning.policy import Policy, Solution
from solver.planning.vectors import AlphaVectors

_USUAL_BELIEFS = 500
# As shares of the tolerance: what pruning may lose in a step, and what reuse may lose in all.
_PRECISION = 0.01
_SETTLED = 0.1
_MOST_REPEATS = 200


def solve_finite(
    model: Model, horizon: Horizon, options: SolveOptions, watcher: Watcher
) -> Solution:
    """A vector set for each step left, until the values settle. There is no upper bound."""
    rng = np.random.default_rng(options.seed)
    bellman = TimedBellman(model, horizon)
    count = options.beliefs or _USUAL_BELIEFS
    beliefs = random_exploration(model, -(-count // 2), rng)
    # The policy guides the second half of the beliefs once it looks a few actions ahead.
    memory = int(bellman.lags.max(initial=1))
    expand_at = min(4 * memory, horizon.steps // 2)

    sets: list[AlphaVectors] = []
    trace: list[Iteration] = []
    recent: deque[Floats] = deque(maxlen=memory + 1)
    converged = True

    def check_deadline() -> None:
        watcher.progress(len(sets) / horizon.steps)
        if watcher.out_of_time():
            # Vectors for a shorter horizon would misstate the value, so there is no policy to give.
            problem = f"ran out after {len(sets)} of the horizon's {horizon.steps} steps"
            raise InputError("time_limit", f"{problem}; raise it, or use a longer time_step")

    while len(sets) < horizon.steps and not _settled(recent, model, horizon, options.tolerance):
        if len(sets) == expand_at:
            beliefs = (
                expand_beliefs(model, beliefs, sets[-1], count, rng)
                if sets
                else random_exploration(model, count, rng)
            )
            recent.clear()
        vectors, values, settled = _step(bellman, beliefs, sets, options.tolerance, check_deadline)
        converged = converged and settled
        before = recent[-1] if recent else sets[-1].best(beliefs)[0] if sets else 0.0
        trace.append(Iteration.of(values, before, len(vectors)))
        sets.append(vectors)
        recent.append(values)
    policy = Policy(model, sets, horizon=horizon)
    stopped: StopReason = "converged" if converged else "iteration_limit"
    return Solution(policy, stopped, converged, None, len(beliefs), trace)


def _step(
    bellman: TimedBellman,
    beliefs: Floats,
    sets: Sequence[AlphaVectors],
    tolerance: float,
    check_deadline: Callable[[], None],
) -> tuple[AlphaVectors, Floats, bool]:
    """The vectors with one more step left than `sets` cover, and their values at the beliefs.

    The flag is false if the repeats ran out before the values held still.
    """
    known = sets
    values = np.full(len(beliefs), np.inf)
    for _ in range(_MOST_REPEATS):
        lookahead = bellman.at(len(sets) + 1, known)
        precision = _PRECISION * tolerance * np.abs((beliefs @ lookahead.ceilings.T).max(axis=1))
        backed_up = lookahead.back_up(beliefs, precision, check_deadline)
        before, values = values, np.einsum("bi,bi->b", backed_up.vectors, beliefs)
        slack = _PRECISION * tolerance * float(np.abs(values).max())
        kept = backed_up.covering(beliefs, slack)
        # An action shorter than a step leads back to this very set, which is then a fixed point.
        if bellman.feedback < 1e-6 or bellman.feedback * np.abs(values - before).max() <= slack:
            return kept, values, True
        known = [*sets, kept]
    return kept, values, False


def _settled(recent: deque[Floats], model: Model, horizon: Horizon, tolerance: float) -> bool:
    """Whether the values have held still for as long as the longest action looks back."""
    if len(recent) != recent.maxlen:
        return False
    fading = -np.expm1(-model.discount_rate * horizon.time_step * (len(recent) - 1))
    allowed = _SETTLED * tolerance * fading * np.abs(recent[-1]).max()
    if np.abs(recent[-1] - recent[0]).max() > allowed:
        return False
    return bool(fading > 0 and np.ptp(recent, axis=0).max() <= allowed)
