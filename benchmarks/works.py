"""A simulated works that is not the model: smooth wear, a seasonal inlet and noise that lingers.

Each day, wear X gains a gamma step. X below 1, 2, 3 and beyond earns 500, 250, -300 and -500, and

    logit(ratio) = -2.6 + 0.9 min(X, 4) - 0.7 log(inlet) + the meter's offset + noise.

Dosing multiplies X by a uniform number from 0.2 to 0.6, and replacing zeroes it, at `rgf`'s costs.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal, special

RATES = np.array([500.0, 250.0, -300.0, -500.0])
RUN, DOSE, REPLACE = range(3)
ACTIONS = ("do_nothing", "dose_chemicals", "replace")
COSTS = np.array([0.0, 200.0, 500.0])
DAYS_OUT = np.array([0, 3, 10])
RATE_WHILE_OUT = -100.0
INLET_EFFECT = -0.7


@dataclass(frozen=True)
class Works:
    name: str
    shape: float = 8.2  # of the wear that uses up one state: the less, the jumpier
    life: float = 54.0  # the mean days that this takes
    season: float = 0.7  # the amplitude of log(inlet)
    autocorrelation: float = 0.7
    noise: float = 0.35
    meters: float = 0.0  # the deviation of their offsets

    @classmethod
    def drawn(cls, number: int) -> "Works":
        """Every four in turn have each mix of season and autocorrelation."""
        rng = np.random.default_rng([7, number])

        def between(low: float, high: float, *, applies: bool) -> float:
            value = round(rng.uniform(low, high), 2)  # drawn either way, so later draws stay put
            return value if applies else 0.0

        return cls(
            name=f"drawn {number}",
            shape=round(float(np.exp(rng.uniform(np.log(2), np.log(12)))), 1),
            life=round(rng.uniform(30, 100)),
            season=between(0.4, 1.0, applies=number % 2 == 1),
            autocorrelation=between(0.4, 0.85, applies=number % 4 >= 2),
            noise=between(0.2, 0.5, applies=True),
            meters=between(0.1, 0.3, applies=number % 3 > 0),
        )


SMOOTH = Works("smooth")
JUMPY = Works("jumpy", shape=2.0)


class Fleet:
    """New filters on one inlet. The same seed gives the same luck, whatever is done to them."""

    def __init__(self, works: Works, filters: int, days: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.days = days
        year = np.sin(2 * np.pi * np.arange(days) / 365.25)
        self.log_inlet = works.season * year + _lingering(rng, 0.8, 0.12 / 0.6, (days,))
        self.offsets = works.meters * rng.standard_normal(filters)
        self._noise = _lingering(rng, works.autocorrelation, works.noise, (days, filters))
        self._steps = rng.gamma(works.shape / works.life, 1 / works.shape, (days, filters))
        self._left = rng.uniform(0.2, 0.6, (days, filters))
        self._begin_new()

    def renewed(self) -> "Fleet":
        """New filters that will have the same luck."""
        fleet = copy.copy(self)
        fleet._begin_new()
        return fleet

    def _begin_new(self) -> None:
        filters = len(self.offsets)
        self.wear = np.zeros(filters)
        self.age = np.zeros(filters)  # days of running since the last work
        self.earned = np.zeros(filters)
        self._days_out = np.zeros(filters, np.int64)

    @property
    def is_running(self) -> np.ndarray:
        return self._days_out == 0

    def run(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each day's number, and the ratios at its end: NaN for a filter that was out."""
        for day in range(self.days):
            was_running = self.is_running
            states = np.minimum(self.wear, 3).astype(np.int64)
            self.earned += np.where(was_running, RATES[states], RATE_WHILE_OUT)
            self.wear += was_running * self._steps[day]
            self.age += was_running
            self._days_out[~was_running] -= 1
            logit = -2.6 + 0.9 * np.minimum(self.wear, 4) + INLET_EFFECT * self.log_inlet[day]
            ratios = special.expit(logit + self.offsets + self._noise[day])
            yield day, np.where(was_running, ratios, np.nan)

    def begin(self, day: int, actions: np.ndarray) -> None:
        """Start work at the end of this day, on those of the filters that are running."""
        actions = np.where(self.is_running, actions, RUN)
        self.wear *= np.choose(actions, [1.0, self._left[day], 0.0])
        self.age[actions != RUN] = 0
        self.earned -= COSTS[actions]
        self._days_out += DAYS_OUT[actions]


def _lingering(
    rng: np.random.Generator, carry: float, sd: float, shape: tuple[int, ...]
) -> np.ndarray:
    shocks = sd * rng.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - carry**2)
    return signal.lfilter([1], [1, -carry], shocks, axis=0)


Rule = Callable[[Fleet, int, np.ndarray], np.ndarray]  # the actions, from a day and its ratios


def earnings(fleet: Fleet, rule: Rule) -> np.ndarray:
    """What each filter earns a day under the rule, on average."""
    for day, ratios in fleet.run():
        fleet.begin(day, rule(fleet, day, ratios))
    return fleet.earned / fleet.days


def calendar(action: int, days: int) -> Rule:
    return lambda fleet, day, ratios: np.where(fleet.age >= days, action, RUN)


def threshold(action: int, limit: float, weight: float, *, knows_inlet: bool) -> Rule:
    """Act once a fading average of logit(ratio) since the last work is above the limit."""
    total = weights = 0.0

    def rule(fleet: Fleet, day: int, ratios: np.ndarray) -> np.ndarray:
        nonlocal total, weights
        values = special.logit(ratios)
        if knows_inlet:
            values -= INLET_EFFECT * fleet.log_inlet[day]
        is_read = ~np.isnan(values)
        total = np.where(is_read, (1 - weight) * total + weight * values, 0.0)
        weights = np.where(is_read, (1 - weight) * weights + weight, 0.0)
        # Until it has some readings, the average leans on what a new filter reads.
        return np.where(is_read & (total - 2.3 * (1 - weights) > limit), action, RUN)

    return rule


def haphazard(seed: int) -> Rule:
    """The works' past: each filter is dosed or replaced every 50 to 190 days."""
    rng = np.random.default_rng(seed)
    due = None

    def rule(fleet: Fleet, day: int, ratios: np.ndarray) -> np.ndarray:
        nonlocal due
        fresh = rng.uniform(50, 190, len(ratios))
        due = fresh if due is None else due
        is_due = fleet.age >= due
        due = np.where(is_due, fresh, due)
        return np.where(is_due, rng.integers(DOSE, REPLACE + 1, len(ratios)), RUN)

    return rule
