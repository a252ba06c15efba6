"""A model document compiled into arrays: the one form that everything else works on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solver.core.arguments import checked_belief
from solver.core.arrays import Bools, Floats
from solver.core.errors import InputError, position
from solver.model.bundled import example_document
from solver.model.document import ActionDocument, Choice, ModelDocument, NextState, belief_array
from solver.model.dynamics import AgeingWear, Dynamics, Jump, MemorylessWear
from solver.model.hidden_states import HiddenStates
from solver.model.sensors import build_sensor
from solver.model.sensors.base import Sensor
from solver.probability.distributions import Density, Fixed, PointMasses, Time
from solver.probability.wear import WearChain

MOST_HIDDEN_STATES = 1000
MOST_DISTINCT_LIFETIMES = 50
MOST_MATRIX_ENTRIES = 50_000_000
DURATION_CELLS = 32  # into which a solve cuts a random duration that is evidence

NamedBelief = Sequence[float] | Mapping[str, float] | Floats


@dataclass(frozen=True, eq=False)
class Sojourn:
    """A distribution F_ij of an action's duration, and the transitions that it holds for."""

    distribution: Time
    applies: Bools  # (n, n)
    by_name: Bools  # (m, m)


@dataclass(frozen=True, eq=False)
class Action:
    """One thing to do. An action with a `choice` of durations compiles into one for each."""

    name: str
    dynamics: Dynamics
    sojourns: tuple[Sojourn, ...]
    reward: Floats  # (n,): R1
    reward_rate: Floats  # (n,): R2
    sensor: Sensor

    def mean_duration(self, belief: Floats) -> float:
        """The planned duration, or its mean where it is random."""
        return float(belief @ self._means) if len(self.sojourns) > 1 else self._first_mean

    def lasting(self, duration: float) -> "Action":
        """The same action, for a fixed time."""
        first = self.sojourns[0]
        fixed = Fixed.model_construct(value=duration)
        everywhere = Sojourn(fixed, np.ones_like(first.applies), np.ones_like(first.by_name))
        return replace(self, sojourns=(everywhere,))

    def shares(self, sojourn: Sojourn) -> Floats:
        """The probability, from each state, that the duration follows this sojourn: (n,)."""
        if isinstance(self.dynamics, Jump):
            return np.asarray((self.dynamics.matrix * sojourn.applies).sum(axis=1))
        return sojourn.applies[:, 0].astype(np.float64)

    @cached_property
    def _first_mean(self) -> float:
        return self.sojourns[0].distribution.moments()[0]

    @cached_property
    def _means(self) -> Floats:
        means = [self.shares(s) * s.distribution.moments()[0] for s in self.sojourns]
        return np.asarray(np.sum(means, axis=0))


class Model:
    """A partially observable semi-Markov decision process, compiled from its document.

    Beliefs are arrays over the n hidden states, which with ageing are more than the m named ones.
    `belief` makes one from probabilities by name, and `by_name` turns one back.

    Parameters
    ----------
    document : mapping or ModelDocument
        As described in docs/model.md.

    Attributes
    ----------
    document : ModelDocument
    states, action_names : tuple of str
        In the document's order.
    actions : tuple of Action
        One for each name, or for each duration of its `choice`, as written.
    initial_belief : array (n,)
        Of a machine that has just entered its state.
    discount_rate : float
        θ: a reward at time t counts exp(-θt).

    Raises
    ------
    InputError
        Naming the path of what is wrong in the document, or the limit that it passes.
    """

    def __init__(self, document: ModelDocument | Mapping[str, object]) -> None:
        if not isinstance(document, ModelDocument):
            document = ModelDocument.parse(document)
        self.document = document
        self.states = tuple(document.states)
        self.action_names = tuple(action.name for action in document.actions)
        self.discount_rate = document.discount_rate
        self.hidden = HiddenStates(document)
        if len(self.hidden) > MOST_HIDDEN_STATES:
            problem = f"they make {len(self.hidden)} hidden states, counting ages and speeds"
            raise InputError("states", f"{problem}; the limit is {MOST_HIDDEN_STATES}")

        branches = sum(map(_most_branches, document.actions))
        if (entries := branches * len(self.hidden) ** 2) > MOST_MATRIX_ENTRIES:
            problem = (
                f"they need {entries:,} matrix entries, and the limit is {MOST_MATRIX_ENTRIES:,}"
            )
            raise InputError("actions", f"{problem}; use fewer states or fewer distinct durations")

        start = document.initial_belief or {self.states[0]: 1.0}
        self.initial_belief = self.hidden.fresh(belief_array("initial_belief", start, self.states))
        self.entry_reward = self._by_hidden_state(document.entry_reward or 0.0)
        self.terminal_reward = self._by_hidden_state(document.terminal_reward or 0.0)
        shared = document.observation
        self.sensor = build_sensor("observation", shared or "none", document)
        self.actions = tuple(
            compiled
            for index, action in enumerate(document.actions)
            for compiled in self._compile(f"actions[{index}]", action)
        )

    @classmethod
    def example(cls, name: str) -> "Model":
        """One of the bundled models, such as "rgf". An unknown name raises `InputError`."""
        return cls(example_document(name))

    @cached_property
    def certain_beliefs(self) -> Floats:
        """Certainty of each named state, at an unknown age: (m, n)."""
        return np.array([self.hidden.of_unknown_age(state) for state in np.eye(len(self.states))])

    @property
    def reads_a_ratio(self) -> bool:
        """Whether readings are positive numbers that are mostly below 1."""
        states = self.document.observation or ""
        means = [d.moments()[0] for d in states if isinstance(d, Density) and d.support()[0] == 0]
        return self.document.reading == "ratio" and 0 < max(means, default=0) <= 1

    def belief(self, probabilities: NamedBelief) -> Floats:
        """A belief (n,) from probabilities in state order or by name, at an unknown age.

        Names left out have probability 0. Raises `InputError` unless the probabilities are 0 or
        more and sum to within 0.001 of 1.
        """
        return belief_array("belief", probabilities, self.states) @ self.certain_beliefs

    def by_name(self, belief: Floats) -> dict[str, float]:
        """Each named state's probability under a belief (n,). Raises `InputError` if it is none."""
        belief = checked_belief(belief, len(self.hidden))
        shares = np.minimum(self.hidden.by_name(belief), 1.0)
        return dict(zip(self.states, shares.tolist(), strict=True))

    def variants(self, name: str) -> list[Action]:
        """The action of that name: one entry, or one for each duration of a `choice`."""
        position("action", "action", name, self.action_names)
        return [action for action in self.actions if action.name == name]

    def action(self, name: str) -> Action:
        """The action of that name. Of a `choice` it is the longest, in whatever order they come."""
        return self._longest[position("action", "action", name, self.action_names)]

    @property
    def default_action(self) -> Action:
        """What runs when nothing else is logged: the document's first action."""
        return self._longest[0]

    def wear_actions(self) -> list[Action]:
        """Each action that has `wear`, as `action` gives it."""
        return [self.action(a.name) for a in self.document.actions if a.wear is not None]

    @cached_property
    def _longest(self) -> list[Action]:
        def duration(variant: Action) -> float:
            return variant.mean_duration(self.initial_belief)

        return [max(self.variants(name), key=duration) for name in self.action_names]

    @cached_property
    def action_order(self) -> tuple[int, ...]:
        """Indices into `actions`: by the document's order of names, and then shortest first.

        `actions` follows the order in which a `choice` was written, since stored policies index
        it. Whatever must not depend on that goes through this, such as which of equals wins.
        """

        def rank(index: int) -> tuple[int, float]:
            action = self.actions[index]
            return self.action_names.index(action.name), action.mean_duration(self.initial_belief)

        return tuple(sorted(range(len(self.actions)), key=rank))

    def is_intervention(self, name: str) -> bool:
        """Whether an action stops the machine: one with no wear, or not the first if none wears."""
        return name not in self._running

    @cached_property
    def _running(self) -> list[str]:
        return [action.name for action in self.wear_actions() or [self.default_action]]

    def _compile(self, field: str, action: ActionDocument) -> list[Action]:
        lifetimes = action.lifetimes(len(self.states))
        if len(set(lifetimes)) > 1 and len(lifetimes) > MOST_DISTINCT_LIFETIMES:
            problem = f"lists {len(lifetimes)} lifetimes; give at most {MOST_DISTINCT_LIFETIMES}"
            raise InputError(f"{field}.wear", f"{problem}, or one for all states")

        dynamics: Dynamics
        if action.transition is not None:
            matrix = np.array(action.transition)
            matrix /= matrix.sum(axis=1, keepdims=True)
            dynamics = Jump(self.hidden.jump(matrix, renews=action.renews))
        elif self.document.ageing:
            dynamics = AgeingWear(self.hidden.generator(lifetimes))
        else:
            dynamics = MemorylessWear(WearChain(lifetimes))

        sensor = self.sensor
        if action.observation is not None:
            sensor = build_sensor(f"{field}.observation", action.observation, self.document)
        reward = self._by_hidden_state(action.reward)
        rate = self._by_hidden_state(action.reward_rate)
        return [
            Action(action.name, dynamics, self._sojourns(durations, dynamics), reward, rate, sensor)
            for durations in self._duration_tables(action)
        ]

    def _by_hidden_state(self, values: float | list[float]) -> Floats:
        return np.broadcast_to(np.array(values, np.float64), len(self.states))[self.hidden.names]

    def _duration_tables(self, action: ActionDocument) -> list[dict[Time, Bools]]:
        """For each variant of the action, where by name (m, m) each distribution holds."""
        count = len(self.states)
        everywhere = np.ones((count, count), bool)
        duration = action.duration
        if isinstance(duration, NextState):
            start = self.states.index(duration.start)
            best = WearChain(action.lifetimes(count)[start : start + 2]).likeliest_step(0)
            return [{Fixed.model_construct(value=best): everywhere}]
        if isinstance(duration, Choice):
            return [{Fixed(value=value): everywhere} for value in duration.values]
        if not isinstance(duration, list):
            return [{duration: everywhere}]
        table: dict[Time, Bools] = {}
        for i, row in enumerate(duration):
            entries = enumerate(row) if isinstance(row, list) else [(slice(None), row)]
            for j, entry in entries:
                if entry is not None:
                    if entry not in table:
                        table[entry] = ~everywhere
                    table[entry][i, j] = True
        return [table]

    def _sojourns(self, table: dict[Time, Bools], dynamics: Dynamics) -> tuple[Sojourn, ...]:
        pairs = np.ix_(self.hidden.names, self.hidden.names)
        possible = dynamics.matrix > 0 if isinstance(dynamics, Jump) else True
        sojourns = (
            Sojourn(duration, applies[pairs], applies) for duration, applies in table.items()
        )
        return tuple(sojourn for sojourn in sojourns if (sojourn.applies & possible).any())


def _most_branches(action: ActionDocument) -> int:
    """How many matrices (n, n) it may take to describe the action."""
    duration = action.duration
    if isinstance(duration, Choice):
        return len(duration.values)
    if isinstance(duration, NextState) or not (isinstance(duration, list) or action.wear):
        return 1
    rows = duration if isinstance(duration, list) else [duration]
    distinct = {entry for row in rows for entry in (row if isinstance(row, list) else [row])}
    atoms = sum(len(d.atoms()[0]) if isinstance(d, PointMasses) else 1 for d in distinct)
    has_density = any(isinstance(d, Density) for d in distinct)
    return atoms + DURATION_CELLS if has_density else atoms
