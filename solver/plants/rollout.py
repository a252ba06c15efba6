"""What to start now: one step of improvement on letting each unit follow its priced policy.

Under those policies the units are independent, so the shared costs of the next H steps have exact
expectations, given the profiles. They take the place of the prices over that time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.core.arrays import Floats, Ints
from solver.model.dynamics import annuity
from solver.planning.policy import Policy
from solver.plants.plant import Plant
from solver.plants.prices import BUSY, STARTS
from solver.plants.pricing import Group
from solver.plants.profiles import steps_ahead
from solver.plants.rollout_kernel import WAIT, Choices, ascend

NONE = -1  # in place of an action, for an option that a unit does not have


@dataclass(frozen=True)
class UnitOptions:
    """What each of N units could do now. Option 0 waits, and the others are its interventions."""

    actions: Ints  # (N, O): indices into its model's actions
    values: Floats  # (N, O): with the prices of the next H steps given back
    profiles: Floats  # (N, O, H, 3)

    def __getitem__(self, units: slice) -> "UnitOptions":
        return UnitOptions(self.actions[units], self.values[units], self.profiles[units])


class Chosen(NamedTuple):
    """An option for each unit (N,), the worth of each given the others' (N, O), and the total."""

    options: Ints
    worth: Floats
    value: float


def action_values(policy: Policy, beliefs: Floats, stages: Ints) -> Floats:
    """(B, A), for beliefs (B, n) in these stages (B,)."""
    values = np.empty((len(beliefs), len(policy.model.actions)))
    for stage in np.unique(stages).tolist():
        rows = stages == stage
        slacks = beliefs[rows] @ policy.slacks
        values[rows] = policy.lookahead(1, stage).action_values_of(beliefs[rows], slacks)
    return values


def interventions_of(policy: Policy) -> list[int]:
    """Their indices in `Model.actions`."""
    model = policy.model
    return [index for index, each in enumerate(model.actions) if model.is_intervention(each.name)]


def best_of(policy: Policy, values: Floats, *, works: bool) -> Ints:
    """The index of the best intervention, or other action, for each row of values (B, A)."""
    work = interventions_of(policy)
    order = np.array([index for index in policy.model.action_order if (index in work) == works])
    return np.asarray(order[values[:, order].argmax(axis=1)])


class Rollout:
    """For one plant, with the `shared_costs` that its groups' prices stand for."""

    def __init__(self, plant: Plant, groups: list[Group], costs: Floats) -> None:
        self.plant = plant
        self.steps = steps_ahead(plant)
        self._width = 1 + max(len(interventions_of(group.own)) for group in groups)
        discounts = np.exp(-plant.discount_rate * plant.step * np.arange(self.steps))
        a_step = float(annuity(np.array(plant.step), plant.discount_rate))
        self.weights = np.outer(discounts, [a_step, a_step, 1.0])  # (H, 3)
        self._costs = (self.weights[:, :, None] * costs).reshape(self.steps * 3, -1)

    def blank(self, units: int) -> UnitOptions:
        """For so many units, with no option yet."""
        return UnitOptions(
            np.full((units, self._width), NONE),
            np.full((units, self._width), -np.inf),
            np.zeros((units, self._width, self.steps, 3)),
        )

    def add_free(
        self, options: UnitOptions, rows: Ints, group: Group, beliefs: Floats, stages: Ints
    ) -> None:
        """Fill in these rows, for units that may be given work."""
        values = action_values(group.priced, beliefs, stages)
        waits = best_of(group.priced, values, works=False)
        options.actions[rows, WAIT] = waits
        options.values[rows, WAIT] = values[np.arange(len(rows)), waits]
        # A unit that is read regularly decides again after one interval, whatever is running.
        followed = waits
        if group.priced.stages:
            model = group.priced.model
            followed = np.full(len(rows), model.actions.index(model.default_action))
        for index in np.unique(followed).tolist():
            these = followed == index
            options.profiles[rows[these], WAIT] = group.profiles.of(index, beliefs[these])

        for option, index in enumerate(interventions_of(group.priced), start=1):
            options.actions[rows, option] = index
            options.values[rows, option] = values[:, index]
            options.profiles[rows, option] = group.profiles.of(index, beliefs)
        self._refund(options, rows, group)

    def add_busy(
        self, options: UnitOptions, row: int, group: Group, belief: Floats, index: int, left: float
    ) -> None:
        """Fill in this row, for a unit whose intervention began at this belief."""
        value, profile = group.profiles.of_rest(index, belief, left)
        options.actions[row, WAIT] = index
        options.values[row, WAIT] = value
        options.profiles[row, WAIT] = profile
        self._refund(options, np.array([row]), group)

    def choose(self, options: UnitOptions, free_crews: int) -> Chosen:
        """For the units of one plant. It starts no more than `free_crews`."""
        profiles = options.profiles.reshape(*options.values.shape, -1)
        # No count is likely to pass this, which keeps the time about linear in the units.
        most = float(profiles.max(axis=1).sum(axis=0).max())
        size = min(int(most + 7 * np.sqrt(most)) + 10, len(self.plant)) + 1
        choices = Choices(options.values, profiles, np.ascontiguousarray(self._costs[:, :size]))
        chosen = self._ascend(choices, options, free_crews)

        # No unit may be worth a mobilisation alone, when several are together.
        mobilisation = self.plant.sharing.mobilisation_cost
        if mobilisation and free_crews > 1:
            paid = choices.costs.copy()
            paid[STARTS] = mobilisation
            together = self._ascend(choices._replace(costs=paid), options, free_crews)
            if together.options.any() and together.value > chosen.value:
                return together
        return chosen

    def _ascend(self, choices: Choices, options: UnitOptions, free_crews: int) -> Chosen:
        """Units are asked in the order of what they gain for the crew's time."""
        free = np.flatnonzero((options.actions[:, 1:] != NONE).any(axis=1))
        waiting = Chosen(*ascend(choices, free, 0))
        if not len(free) or free_crews <= 0:
            return waiting
        gains = waiting.worth[free, 1:] - waiting.worth[free, :1]
        if (gains <= 0).all():
            return waiting
        is_unbroken = np.cumprod(options.profiles[free, 1:, :, BUSY] > 0.5, axis=2)
        urgency = (gains / is_unbroken.sum(axis=2).clip(min=1)).max(axis=1)
        return Chosen(*ascend(choices, free[np.argsort(-urgency, kind="stable")], free_crews))

    def _refund(self, options: UnitOptions, rows: Ints, group: Group) -> None:
        options.values[rows] += np.tensordot(options.profiles[rows], self.weights * group.prices, 2)
