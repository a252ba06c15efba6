"""Point-based value iteration for the infinite horizon (Section III).

Explore (Algorithm 1), improve the value function until a sweep confirms it (Algorithm 2), expand
the beliefs (Algorithm 3), and repeat. Then lower the upper bound until the gap is within the
tolerance. The gap is the largest over the beliefs, each relative to its own value.

Weakness: the lower bound is only as good as the beliefs are near to those that matter, and the
upper bound's grid is out of reach above some ten hidden states. The gap shows both.
"""

from contextlib import suppress

import numpy as np

from solver.core.watcher import Watcher
from solver.model.compiled import Model
from solver.planning.bellman import Bellman
from solver.planning.bound import UpperBound, observable_bound, tighter_bound
from solver.planning.exploration import expand_beliefs, random_exploration
from solver.planning.options import Iteration, SolveOptions, StopReason
from solver.planning.perseus import ValueFunction, evaluate_controller, perseus_stage, sweep
from solver.planning.policy import Policy, Solution

_FIRST_BELIEFS = 250
_USUAL_BELIEFS = 1000
_MOST_BELIEFS = 16_000
_MOST_ITERATIONS = 2000
_PRECISION = 0.06  # the share of the tolerance that stopping early may cost
_FEW_VECTORS = 120
_GAP_SHARE = 1e-3
# Operations in one step of the upper bound at the default tolerance: some tenths of a second.
_BOUND_BUDGET = 3e8
# A round that leaves more than this share of the gap is the last of its kind.
_STALLED = 0.7


def solve_infinite(
    model: Model, options: SolveOptions, watcher: Watcher, *, bound: bool = True
) -> Solution:
    """A stationary policy and true bounds. Without `bound`, the upper one stays at its start."""
    return _Search(model, options, watcher).run(tighten=bound)


class _OutOfTimeError(Exception):
    """Abandons the step under way. Both bounds are replaced whole, so they stay valid."""


class _Search:
    def __init__(self, model: Model, options: SolveOptions, watcher: Watcher) -> None:
        self.model, self.options, self.watcher = model, options, watcher
        self.rng = np.random.default_rng(options.seed)
        self.bellman = Bellman(model, self.check_deadline)
        self.target = options.beliefs or _USUAL_BELIEFS
        beliefs = random_exploration(model, min(self.target, _FIRST_BELIEFS), self.rng)
        self.lower = ValueFunction.at(beliefs, self.bellman.blind_vectors())
        self.upper: UpperBound = observable_bound(self.bellman)
        self.trace: list[Iteration] = []
        self.confirmed = np.inf  # the precision to which the latest sweep found no gain
        self.gained = np.inf  # at the initial belief, from the latest expansion
        self.done = 0.0

    @property
    def converged(self) -> bool:
        return self.confirmed < np.inf

    def run(self, *, tighten: bool) -> Solution:
        with suppress(_OutOfTimeError):
            self.converge(rough=len(self.lower.beliefs) < self.target)
            while len(self.lower.beliefs) < self.target and self.expand(self.target):
                pass
            if not self.converged:
                self.converge(rough=False)
            if tighten:
                self.close_gap()
        policy = Policy(self.model, [self.lower.alpha_vectors], upper_bound=self.upper)
        beliefs = len(self.lower.beliefs)
        return Solution(policy, self.reason(), self.converged, self.gap(), beliefs, self.trace)

    def converge(self, *, rough: bool) -> None:
        """Iterate until a sweep over all beliefs gains nothing; `rough` while more will come."""
        self.confirmed = np.inf
        while len(self.trace) < _MOST_ITERATIONS:
            precision = self.precision() * (100 if rough else 1)
            before = self.lower
            self.lower, gain = sweep(self.bellman, before, precision)
            if gain > precision:
                self.lower = perseus_stage(self.bellman, self.lower, precision, self.rng)
                self.lower = evaluate_controller(self.bellman, self.lower, precision)
            vectors = len(self.lower.alpha_vectors)
            self.trace.append(Iteration.of(self.lower.values, before.values, vectors))
            self.advance()
            if gain <= precision:
                self.confirmed = np.inf if rough else precision
                return

    def expand(self, limit: int) -> bool:
        """Grow the belief set towards `limit` and converge on it; false if it cannot grow."""
        self.check_deadline()
        old, vectors = self.lower.beliefs, self.lower.alpha_vectors
        beliefs = expand_beliefs(self.model, old, vectors, min(4 * len(old), limit), self.rng)
        if len(beliefs) == len(old):
            return False
        before = self.lower.values[0]
        self.lower = ValueFunction.at(beliefs, vectors)
        self.converge(rough=len(beliefs) < self.target)
        self.gained = float(self.lower.values[0] - before)
        return True

    def close_gap(self) -> None:
        """Work on each bound in turn, for as long as that closes the gap."""
        tolerance = self.options.tolerance
        budget = _BOUND_BUDGET * float(np.clip(1e-4 / tolerance, 1, 20))
        self.done = max(self.done, 0.6)
        bound = None
        while (gap := self.gap()) > tolerance:
            precision = max(tolerance, gap / 10) * self.scale() / 10
            bound = tighter_bound(self.bellman, bound, gap / tolerance, precision, budget)
            if bound is None:
                break
            self.upper = bound
            self.advance()
            if bound.resolution > 2 and self.gap() > _STALLED * gap:
                break

        if self.gap() > tolerance and self.precision() < self.confirmed / 2:
            self.converge(rough=False)  # the narrower gap has made more digits worth having
        while self.options.beliefs is None and (gap := self.gap()) > tolerance:
            # More beliefs help only if the last ones gained a good part of what is missing.
            if self.gained < (1 - _STALLED) * gap * self.scale():
                return
            if len(self.lower.beliefs) >= _MOST_BELIEFS or not self.expand(_MOST_BELIEFS):
                return

    def precision(self) -> float:
        """The gain from one backup below which the value function has converged."""
        lower, tolerance = self.lower, self.options.tolerance
        # A gain that is missed at every step adds up to gain / (1 - discount).
        discounts = self.bellman.discounted.sum(axis=2)[lower.alpha_vectors.actions[lower.winners]]
        discount = float((discounts * lower.beliefs).sum(axis=1).mean())
        wanted = _PRECISION * tolerance * self.scale() * (1 - discount)
        # Where vectors multiply, digits far below the gap are not worth their cost.
        crowding = (len(lower.alpha_vectors) / _FEW_VECTORS) ** 3
        return max(wanted, min(wanted * crowding, _GAP_SHARE * self.gap() * self.scale()))

    def scale(self) -> float:
        return max(float(np.abs(self.lower.values).max()), 1e-300)

    def gap(self) -> float:
        lower, upper = self.lower.values, self.upper(self.lower.beliefs)
        # A value that happens to lie near zero must not make its gap look endless.
        size = np.maximum(np.abs(lower), max(self.scale(), np.abs(upper).max()) / 100)
        return max(float(((upper - lower) / np.maximum(size, 1e-300)).max()), 0.0)

    def check_deadline(self) -> None:
        self.watcher.progress(self.done)
        if self.watcher.out_of_time():
            raise _OutOfTimeError

    def advance(self) -> None:
        self.done += (1 - self.done) * 0.05

    def reason(self) -> StopReason:
        if self.converged and self.gap() <= self.options.tolerance:
            return "converged"
        if self.watcher.out_of_time():
            return "time_limit"
        return "gap_stalled" if self.converged else "iteration_limit"
