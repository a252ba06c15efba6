"""Raising the lower bound: the paper's loop of Section III, one iteration at a time.

Explore (Algorithm 1), improve the value function until a sweep confirms it (Algorithm 2), expand
the beliefs (Algorithm 3), and repeat. Beliefs that the upper bound finds weighty join them too.

Weakness: the bound is only as good as the beliefs are near to those that matter.
"""

import numpy as np

from solver.core.arrays import Floats
from solver.planning.bellman import Bellman
from solver.planning.effort import Effort
from solver.planning.exploration import expand_beliefs, random_exploration
from solver.planning.fixed_point import FINEST
from solver.planning.options import Iteration, SolveOptions
from solver.planning.perseus import ValueFunction, evaluate_controller, perseus_stage, sweep
from solver.planning.starts import decisions_until_the_end
from solver.planning.vectors import AlphaVectors

_FIRST_BELIEFS = 250
_USUAL_BELIEFS = 1000
_MOST_BELIEFS = 16_000
MOST_BELIEF_ENTRIES = 5_000_000
_PRECISION = 0.06  # the share of the tolerance that stopping early may cost
_FEW_VECTORS = 120
_GAP_SHARE = 0.01  # and the share of the gap, once vectors multiply
_ROUGH = 100  # how many times less precise to be while more beliefs will come


class LowerSearch:
    """A value function, and the beliefs that it is improved at."""

    def __init__(
        self, bellman: Bellman, options: SolveOptions, start: AlphaVectors, effort: Effort
    ) -> None:
        self.bellman = bellman
        self.effort = effort
        self.tolerance = options.tolerance
        self.rng = np.random.default_rng(options.seed)
        room = min(_MOST_BELIEFS, MOST_BELIEF_ENTRIES // len(bellman.model.hidden))
        self.usual_beliefs = options.beliefs or min(_USUAL_BELIEFS, room)
        self.most_beliefs = options.beliefs or room
        beliefs = random_exploration(
            bellman.model, min(self.usual_beliefs, _FIRST_BELIEFS), self.rng
        )
        self.function = ValueFunction.at(beliefs, start)
        self.trace: list[Iteration] = []
        self.confirmed = np.inf  # the relative loss within which the latest sweep found no gain
        self._least_fading = 1 - bellman.modulus or 1 / decisions_until_the_end(bellman, effort)

    @property
    def value(self) -> float:
        """At the initial belief."""
        return float(self.function.values[0])

    def scales(self) -> Floats:
        """What a loss or a gap at each belief is relative to: its own value, unless that is near 0."""
        function = self.function
        least = self.bellman.least_amount
        winners = np.abs(function.alpha_vectors.vectors)[function.winners]
        stakes = np.einsum("bi,bi->b", winners, function.beliefs)
        scales: Floats = np.maximum(np.abs(function.values), np.maximum(stakes / 100, least))
        if abs(self.value) > 1e-6 * least:
            scales[0] = abs(self.value)
        return scales

    def fading(self) -> float:
        """1 - discount for the policy's usual action. A gain missed at every step adds up by it."""
        function = self.function
        rows = slice(None, None, len(function.beliefs) // 256 + 1)
        discounts = self.bellman.discounts[function.alpha_vectors.actions[function.winners[rows]]]
        usual = float(np.einsum("bi,bi->b", discounts, function.beliefs[rows]).mean())
        return max(1 - usual, self._least_fading)

    def allowed_loss(self, gap: float) -> float:
        """The share of the value that convergence may leave, given the gap at the initial belief."""
        wanted = _PRECISION * self.tolerance
        # Where vectors multiply, digits far below the gap are not worth their cost.
        crowding = (len(self.function.alpha_vectors) / _FEW_VECTORS) ** 3
        return max(wanted, min(wanted * crowding, _GAP_SHARE * min(gap, 0.1)))

    def iterate(self, loss: float) -> bool:
        """Improve the function once. True if a sweep found nothing to gain, to within `loss`."""
        step_loss = max(loss * self.fading(), 10 * FINEST)
        precision = step_loss * self.scales()
        before = self.function
        self.function, converged = sweep(self.bellman, before, precision, self.effort)
        self.confirmed = loss if converged else np.inf
        if not converged:
            self.function = perseus_stage(
                self.bellman, self.function, precision, self.rng, self.effort
            )
            self.function = evaluate_controller(
                self.bellman, self.function, precision, step_loss / 20, self.effort
            )
        vectors = len(self.function.alpha_vectors)
        self.trace.append(Iteration.of(self.function.values, before.values, vectors))
        return converged

    def expand(self, count: int, weighty: Floats | None = None) -> bool:
        """Grow the beliefs towards `count`, the `weighty` ones first. False if none was added."""
        old, vectors = self.function.beliefs, self.function.alpha_vectors
        count = min(count, self.most_beliefs)
        beliefs = old
        if weighty is not None:
            beliefs = np.vstack([old, weighty[: count - len(old)]])
        depth = int(np.clip(0.5 / self.fading(), 4, 100))
        beliefs = expand_beliefs(self.bellman.model, beliefs, vectors, count, self.rng, depth)
        self.effort.spend(depth * 3e6 + 200 * (beliefs.size - old.size))
        if len(beliefs) == len(old):
            return False
        self.function = ValueFunction.at(beliefs, vectors)
        self.confirmed = np.inf
        return True
