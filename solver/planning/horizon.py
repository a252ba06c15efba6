"""A finite horizon's time grid, and the Bellman operator on it: Equation (14).

Any action may start before the horizon, and its rate stops there (Section II-C). Appendix C-B
would pay an action that outlasts the horizon for ever.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.core.arrays import Floats, Ints
from solver.core.errors import InputError, format_value
from solver.model.compiled import MOST_MATRIX_ENTRIES, Model
from solver.model.sojourn import expected_reward
from solver.planning.branches import pack
from solver.planning.lags import lagged_branches
from solver.planning.lookahead import Lookahead, Sizes
from solver.planning.vectors import AlphaVectors
from solver.probability.distributions import Fixed

MOST_STEPS = 100_000


@dataclass(frozen=True)
class Horizon:
    """A length of time in equal steps. Raises `InputError` unless their number is whole."""

    length: float
    time_step: float

    def __post_init__(self) -> None:
        steps = self.length / self.time_step
        if steps > MOST_STEPS:
            problem = f"{self.length:g} is {steps:.3g} time steps, and the limit is {MOST_STEPS:,}"
            raise InputError("horizon", f"{problem}; use a longer time_step")
        if abs(steps - self.steps) > 1e-9 * steps:
            problem = f"{self.length:g} is not a whole number of time steps of {self.time_step:g}"
            fix = f"set time_step to {self.length / np.ceil(steps):.12g}, for example"
            raise InputError("horizon", f"{problem}; {fix}")

    @property
    def steps(self) -> int:
        """How many time steps there are."""
        return round(self.length / self.time_step)

    def has_passed(self, time: float) -> bool:
        """Whether a time since the start is at or beyond the end, up to rounding."""
        return time >= self.length * (1 - 1e-12)

    def steps_left(self, time: float) -> int:
        """The nearest whole number of steps from `time` to the horizon, and at least one."""
        if not time >= 0 or self.has_passed(time):
            fix = f"give a time from 0 to below the horizon, {self.length:g}"
            raise InputError("time", f"got {format_value(time)}; {fix}")
        return int(self.steps_in(np.array(self.length - time)))

    def steps_in(self, time_left: Floats) -> Ints:
        """The nearest whole number of steps in each of these times, and at least one."""
        return np.maximum(np.rint(time_left / self.time_step), 1).astype(np.int64)


class TimedBellman:
    """H for each number of steps left."""

    def __init__(self, model: Model, horizon: Horizon) -> None:
        self.model, self.horizon = model, horizon
        tail = np.array([1 - 1e-9])
        self._longest = [
            max(float(s.distribution.quantile(tail)[0]) for s in action.sojourns)
            for action in model.actions
        ]
        self._check_size()
        rate = model.discount_rate
        lagged = [lagged_branches(a, rate, horizon.time_step, horizon.steps) for a in model.actions]
        self._rewards = np.array([expected_reward(action, rate) for action in model.actions])
        self._packed = pack(model, self._rewards, [matrices for _, matrices in lagged])
        self._sizes = Sizes.of(self._packed)
        self.lags: Ints = np.concatenate([lags for lags, _ in lagged])
        # The largest weight that a value puts on values with the same number of steps left.
        self.feedback = max(
            float(matrices[lags == 0].sum(axis=(0, 2)).max()) for lags, matrices in lagged
        )

    def at(self, steps_left: int, vector_sets: Sequence[AlphaVectors]) -> Lookahead:
        """H with so many steps left, onto the sets for fewer."""
        rewards = self._rewards.copy()
        limit = steps_left * self.horizon.time_step
        for index, action in enumerate(self.model.actions):
            if limit < self._longest[index]:
                rewards[index] = expected_reward(action, self.model.discount_rate, limit)

        # Set 0 is the horizon itself, which has no vectors and is worth nothing.
        needed, which = np.unique(
            np.clip(steps_left - self.lags, 0, len(vector_sets)), return_inverse=True
        )
        none = AlphaVectors(np.empty((0, rewards.shape[1])), np.empty(0, np.int64))
        blocks = [vector_sets[k - 1] if k else none for k in needed.tolist()]
        ends = np.cumsum([0, *map(len, blocks)])
        spans = np.stack([ends[which], ends[which + 1]], axis=1)
        branches = self._packed._replace(rewards=rewards)
        return Lookahead(branches, self._sizes, AlphaVectors.joined([none, *blocks]), spans)

    def _check_size(self) -> None:
        lags = sum(
            min(longest / self.horizon.time_step, self.horizon.steps)
            for action, longest in zip(self.model.actions, self._longest, strict=True)
            if any(not isinstance(s.distribution, Fixed) for s in action.sojourns)
        )
        if lags * len(self.model.hidden) ** 2 > MOST_MATRIX_ENTRIES:
            problem = f"{self.horizon.time_step:g} cuts the durations into {lags:.0f} steps"
            raise InputError("time_step", f"{problem}, too many for this model; use a longer one")
