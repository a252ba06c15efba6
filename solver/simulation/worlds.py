"""The machines that a simulation runs: as the model sees them, or with true lifetimes."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from solver.core.arrays import Floats, Ints
from solver.inference.sampling import sample_transitions
from solver.model.compiled import Action, Model
from solver.model.dynamics import annuity
from solver.model.sensors.labels import draw


@dataclass(frozen=True)
class Outcome:
    """One action on R machines. Reward and occupancy stop when a run's time is up."""

    elapsed: Floats  # (R,)
    reward: Floats  # (R,), discounted to the action's start
    occupancy: Floats  # (m,): the time spent in each named state, by all together
    readings: Floats  # (R, width), taken at the end


class World(Protocol):
    """Machines whose true states are kept from the agent, one for each run."""

    def act(self, action: Action, runs: Ints, time_left: Floats) -> Outcome:
        """Do an action on the machines of these runs (R,), which have so much time left (R,)."""


class ModelWorld(World):
    """Machines that follow the compiled model exactly."""

    def __init__(self, model: Model, belief: Floats, runs: int, rng: np.random.Generator) -> None:
        self.model = model
        self.rng = rng
        self.states = draw(rng, np.broadcast_to(belief, (runs, len(belief))))

    def act(self, action: Action, runs: Ints, time_left: Floats) -> Outcome:
        model = self.model
        starts = self.states[runs]
        ends, elapsed = sample_transitions(action, starts, self.rng)
        self.states[runs] = ends
        paid = np.minimum(elapsed, time_left)
        names = model.hidden.names
        if model.document.ageing and action.dynamics.depends_on_time:
            # The path within the action is averaged out, which changes no expectation.
            times, which = np.unique(paid, return_inverse=True)
            rates = action.reward_rate[:, None]
            within = np.eye(len(model.states))[names]
            earned = action.dynamics.accrue(times, rates, model.discount_rate)[which, starts, 0]
            occupancy = action.dynamics.accrue(times, within, 0.0)[which, starts].sum(axis=0)
        else:
            earned = action.reward_rate[starts] * annuity(paid, model.discount_rate)
            occupancy = np.bincount(names[starts], paid, len(model.states))
        readings = action.sensor.sample(self.rng, names[ends])
        return Outcome(elapsed, action.reward[starts] + earned, occupancy, readings)


class PhysicalWorld(World):
    """Machines that age by the document's own lifetimes, with no phases or matrices for wear.

    On entering a state a machine draws the quantile of its lifetime there. A wear action uses up
    a share of the state equal to its time over its own lifetime at that quantile.

    With `stop_at_failure`, a wear action ends as soon as the last state is reached.
    """

    def __init__(
        self, model: Model, belief: Floats, runs: int, seed: int, *, stop_at_failure: bool = False
    ) -> None:
        self.model = model
        self.stop_at_failure = stop_at_failure
        self.documents = {action.name: action for action in model.document.actions}
        self.random = CommonNumbers(seed, runs)
        self.rng = np.random.default_rng(seed)
        everyone = np.arange(runs)
        speeds = self._pick("speed", everyone, model.hidden.speed_shares)
        self.speeds = model.hidden.speed_factors[speeds]
        self.states = np.zeros(runs, np.int64)
        self.levels = np.zeros(runs)  # the quantile of the lifetime in the present state
        self.used = np.zeros(runs)  # the share of that lifetime which has passed
        self._enter(everyone, self._pick("start", everyone, belief))

    def act(self, action: Action, runs: Ints, time_left: Floats) -> Outcome:
        document = self.documents[action.name]
        count = len(self.model.states)
        lump = np.broadcast_to(document.reward, count)[self.states[runs]]
        rates = np.broadcast_to(np.array(document.reward_rate, np.float64), count)
        if document.transition is None:
            elapsed, earned, occupancy = self._wear(action, runs, time_left, rates)
        else:
            elapsed, earned, occupancy = self._jump(action, runs, time_left, rates)
        readings = self.model.action(action.name).sensor.sample(self.rng, self.states[runs])
        return Outcome(elapsed, lump + earned, occupancy, readings)

    def _jump(
        self, action: Action, runs: Ints, time_left: Floats, rates: Floats
    ) -> tuple[Floats, Floats, Floats]:
        document = self.documents[action.name]
        starts = self.states[runs]
        matrix = np.array(document.transition)
        ends = self._pick(f"outcome of {action.name}", runs, matrix[starts])
        elapsed = self._duration(action, runs, starts, ends)
        renews = document.renews or (not self.model.document.ageing and document.always_renews())
        fresh = (ends != starts) | renews
        self._enter(runs[fresh], ends[fresh])
        paid = np.minimum(elapsed, time_left)
        earned = rates[starts] * annuity(paid, self.model.discount_rate)
        return elapsed, earned, np.bincount(starts, paid, len(rates)).astype(np.float64)

    def _wear(
        self, action: Action, runs: Ints, time_left: Floats, rates: Floats
    ) -> tuple[Floats, Floats, Floats]:
        rate = self.model.discount_rate
        elapsed = self._duration(action, runs, self.states[runs], self.states[runs])
        clock, earned = np.zeros((2, len(runs)))
        occupancy = np.zeros(len(rates))
        lifetimes = self.documents[action.name].lifetimes(len(rates))
        for state, lifetime in enumerate([*lifetimes, None]):
            rows = np.flatnonzero(self.states[runs] == state)
            here = runs[rows]
            stay = elapsed[rows] - clock[rows]
            if lifetime is not None:
                drawn = np.maximum(lifetime.quantile(self.levels[here]), 1e-300)
                whole = drawn / self.speeds[here, state]
                left = (1 - self.used[here]) * whole
                worn = left < stay
                stay = np.minimum(left, stay)
                self.used[here] += stay / whole
                self._enter(here[worn], np.full(int(worn.sum()), state + 1))
            elif self.stop_at_failure:
                elapsed[rows] = clock[rows]
                stay = np.zeros(len(rows))
            paid = np.clip(time_left[rows] - clock[rows], 0, stay)
            earned[rows] += rates[state] * np.exp(-rate * clock[rows]) * annuity(paid, rate)
            occupancy[state] = paid.sum()
            clock[rows] += stay
        return elapsed, earned, occupancy

    def _duration(self, action: Action, runs: Ints, starts: Ints, ends: Ints) -> Floats:
        levels = self.random.draw(f"duration of {action.name}", runs)
        elapsed = np.empty(len(runs))
        for sojourn in action.sojourns:
            chosen = sojourn.by_name[starts, ends]
            elapsed[chosen] = sojourn.distribution.quantile(levels[chosen])
        return elapsed

    def _enter(self, runs: Ints, states: Ints) -> None:
        self.states[runs] = states
        self.used[runs] = 0.0
        for state in np.unique(states):
            here = runs[states == state]
            self.levels[here] = self.random.draw(f"lifetime in {state}", here)

    def _pick(self, purpose: str, runs: Ints, weights: Floats) -> Ints:
        steps = np.cumsum(weights, axis=-1)
        below = steps <= self.random.draw(purpose, runs)[:, None] * steps[..., -1:]
        return np.asarray(below.sum(axis=1))


class CommonNumbers:
    """Uniform numbers that depend only on the seed, the run, the purpose and how many came before.

    A machine's third spell in a state is then equally long under every policy that is compared.
    """

    def __init__(self, seed: int, runs: int) -> None:
        self._seed = seed
        self._counts: dict[str, Ints] = defaultdict(lambda: np.arange(runs) << 32)

    def draw(self, purpose: str, runs: Ints) -> Floats:
        """The next number for this purpose in each of the runs (R,), strictly within 0 and 1."""
        self._counts[purpose][runs] += 1
        key = np.random.SeedSequence([self._seed, *purpose.encode()]).generate_state(1, np.uint64)
        # SplitMix64, which can be evaluated at any position of its sequence.
        bits = key + self._counts[purpose][runs].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits = bits ^ (bits >> np.uint64(31))
        return np.asarray(((bits >> np.uint64(12)) + 0.5) / 2**52)
