"""A solved plant, and the plan that it gives for its units' beliefs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from solver.core.arguments import as_number, check_instance, checked_belief
from solver.core.arrays import Floats
from solver.core.errors import InputError, format_value
from solver.planning.policy import Policy
from solver.planning.stages import IDLE, Running
from solver.plants.bound import upper_bound
from solver.plants.joint import actions_in, joint_belief
from solver.plants.plant import Plant
from solver.plants.prices import DOWN, STARTS
from solver.plants.pricing import Group
from solver.plants.rollout import (
    Chosen,
    Rollout,
    UnitOptions,
    action_values,
    best_of,
    interventions_of,
)
from solver.plants.rollout_kernel import WAIT
from solver.plants.schedule import Job, Reason, next_work, placed, waiting_cost

_TRIFLE = 1e-4  # of a unit's value: the solver's own tolerance


@dataclass(frozen=True)
class Plan:
    """What a plant is to do.

    `actions` has a name for each unit: what to begin, or to go on with. `jobs` are the running
    interventions and each other unit's next, by their start; they never need more than the crews,
    unless those that run already do. `ecd_value` is the expected cumulative discounted reward of
    the plant: a lower bound if it was solved jointly, and else an estimate. No plan can expect more
    than `upper_bound`, which is None while an action is under way or a unit is out of service.
    """

    actions: list[str]
    jobs: list[Job]
    ecd_value: float
    upper_bound: float | None


@dataclass(frozen=True)
class _Situation:
    beliefs: list[Floats]
    stages: list[int]
    busy: dict[int, Running]  # the interventions under way
    out: frozenset[int]

    def is_free(self, unit: int) -> bool:
        return unit not in self.busy and unit not in self.out


class PlantPolicy:
    """What to do at any beliefs of a plant's units. `solve_plant` makes one.

    `method` is "joint" if the plant was solved as one model, and else "priced".
    """

    def __init__(
        self, plant: Plant, groups: list[Group], costs: Floats, joint: Policy | None = None
    ) -> None:
        self.plant = plant
        self.groups = groups
        self.costs = costs
        self.joint = joint
        self.method = "joint" if joint else "priced"
        self.rollout = Rollout(plant, groups, costs)
        self._group_of = {unit: group for group in groups for unit in group.units}

    def decide(
        self,
        beliefs: Sequence[Floats],
        running: Mapping[int, Running] | None = None,
        out_of_service: Collection[int] = (),
        previous: Plan | None = None,
    ) -> Plan:
        """The plan for now. It needs no new solve, whatever was read or done.

        Parameters
        ----------
        beliefs : sequence of arrays
            One for each unit. Under an intervention, it is that of the job's beginning.
        running : mapping, optional
            By unit's index, the action under way. An intervention holds a crew until it ends.
        out_of_service : collection of int
            Units that do not work, and are given no job.
        previous : Plan, optional
            Its actions are kept unless others gain more than a trifle.

        Raises
        ------
        InputError
            For a bad argument.
        """
        situation = self._situation(beliefs, running or {}, out_of_service)
        options = self._options(situation)
        bonuses = self._bonuses(options, previous)
        urgencies = options.urgencies + bonuses[np.arange(len(bonuses)), options.wishes]
        favoured = replace(options, values=options.values + bonuses, urgencies=urgencies)
        chosen = self.rollout.choose(favoured, self.plant.crews - len(situation.busy))
        units = np.arange(len(self.plant))
        indices = options.actions[units, chosen.options].tolist()
        value = chosen.value - float(bonuses[units, chosen.options].sum())

        bound = None
        is_at_rest = not (situation.busy or situation.out or any(situation.stages))
        if is_at_rest and self.joint:
            indices, value, bound = self._decide_jointly(situation, previous)
        elif is_at_rest:
            bound = upper_bound(self.plant, self.groups, situation.beliefs)
            value = min(value, bound)
        return Plan(self._names(indices), self._jobs(situation, indices, chosen), value, bound)

    def _names(self, indices: list[int]) -> list[str]:
        pairs = zip(self.plant.models, indices, strict=True)
        return [model.actions[index].name for model, index in pairs]

    def _situation(
        self, beliefs: Sequence[Floats], running: Mapping[int, Running], out: Collection[int]
    ) -> _Situation:
        models = self.plant.models
        if not isinstance(beliefs, Sequence | np.ndarray) or len(beliefs) != len(models):
            raise InputError("beliefs", f"give a list of {len(models)}, one for each unit")
        checked = []
        for unit, (belief, model) in enumerate(zip(beliefs, models, strict=True)):
            try:
                checked.append(checked_belief(belief, len(model.hidden)))
            except InputError as error:
                raise InputError(f"beliefs[{unit}]", error.problem) from None
        check_instance("running", running, Mapping)
        check_instance("out_of_service", out, Collection)
        for field, units in (("running", running), ("out_of_service", out)):
            for unit in units:
                if not isinstance(unit, int | np.integer) or not 0 <= unit < len(models):
                    fix = f"give units' indices, from 0 to {len(models) - 1}"
                    raise InputError(field, f"got {format_value(unit)}; {fix}")

        stages = [IDLE] * len(models)
        busy = {}
        for unit, under_way in running.items():
            check_instance(f"running[{unit}]", under_way, Running)
            models[unit].action(under_way.action)  # which refuses an unknown name
            if not 0 <= as_number(under_way.time_left) < np.inf:
                problem = f"got a time left of {format_value(under_way.time_left)}"
                raise InputError(f"running[{unit}]", f"{problem}; give a number from 0 up")
            if models[unit].is_intervention(under_way.action):
                busy[unit] = under_way
            elif by_stage := self._group_of[unit].own.stages:
                stages[unit] = by_stage.stage_of(under_way)
        return _Situation(checked, stages, busy, frozenset(out) - busy.keys())

    def _options(self, situation: _Situation) -> UnitOptions:
        options = self.rollout.blank(len(self.plant))
        for group in self.groups:
            if free := list(filter(situation.is_free, group.units)):
                beliefs = np.array([situation.beliefs[unit] for unit in free])
                stages = np.array([situation.stages[unit] for unit in free])
                self.rollout.add_free(options, np.array(free), group, beliefs, stages)
        for unit, job in situation.busy.items():
            model = self.plant.models[unit]
            index = model.actions.index(model.action(job.action))
            belief = situation.beliefs[unit]
            self.rollout.add_busy(options, unit, self._group_of[unit], belief, index, job.time_left)
        for unit in situation.out:
            model = self.plant.models[unit]
            options.actions[unit, WAIT] = model.actions.index(model.default_action)
            options.values[unit, WAIT] = 0.0
            options.profiles[unit, WAIT, :, DOWN] = 1.0
        return options

    def _bonuses(self, options: UnitOptions, previous: Plan | None) -> Floats:
        """A trifle for each option that the previous plan had: (N, O)."""
        bonuses = np.zeros(options.values.shape)
        if previous is None:
            return bonuses
        check_instance("previous", previous, Plan)
        if len(previous.actions) != len(self.plant):
            raise InputError("previous", "is the plan of another plant")
        for unit, (model, name) in enumerate(zip(self.plant.models, previous.actions, strict=True)):
            names = [model.actions[index].name for index in options.actions[unit]]
            was_work = model.is_intervention(name)
            is_kept = [own == name if was_work else not model.is_intervention(own) for own in names]
            bonuses[unit, is_kept] = _TRIFLE * abs(options.values[unit, WAIT])
        return bonuses

    def _decide_jointly(
        self, situation: _Situation, previous: Plan | None
    ) -> tuple[list[int], float, float | None]:
        assert self.joint is not None
        decision = self.joint.decide(joint_belief(situation.beliefs))
        best = decision.action
        if previous is not None:
            good_enough = decision.ecd_value - _TRIFLE * abs(decision.ecd_value)
            for name, value in decision.action_values.items():
                if value >= good_enough and self._names(actions_in(name)) == previous.actions:
                    best = name
        return actions_in(best), decision.action_values[best], decision.upper_bound

    def _jobs(self, situation: _Situation, indices: list[int], chosen: Chosen) -> list[Job]:
        fixed = [
            Job(unit, job.action, "running", 0.0, float(job.time_left))
            for unit, job in situation.busy.items()
        ]
        waiting = []
        for unit in filter(situation.is_free, range(len(self.plant))):
            model = self.plant.models[unit]
            action = model.actions[indices[unit]]
            if model.is_intervention(action.name):
                duration = action.mean_duration(situation.beliefs[unit])
                fixed.append(Job(unit, action.name, "now", 0.0, duration))
            elif interventions_of(self._group_of[unit].own):
                waiting.append(unit)

        gains = dict(zip(waiting, self.rollout.gains(chosen.worth[waiting]).tolist(), strict=True))
        has_crew = len(fixed) < self.plant.crews
        wanted = [
            self._next_job(unit, situation, gains[unit], has_crew=has_crew) for unit in waiting
        ]
        in_turn = sorted(filter(None, wanted), key=lambda job: (job.starts, -gains[job.unit]))
        jobs = list(fixed)
        for job in placed(self.plant, fixed, in_turn, len(self.plant) - len(situation.out)):
            if job.status == "deferred":
                own = self._group_of[job.unit].own
                cost = waiting_cost(own, situation.beliefs[job.unit], job.starts)
                job = replace(job, waiting_cost=cost)
            jobs.append(job)
        return sorted(jobs, key=lambda job: job.starts)

    def _next_job(
        self, unit: int, situation: _Situation, gain: float, *, has_crew: bool
    ) -> Job | None:
        """At the time that the unit would like it. `gain` is the plant's, if it began now."""
        group = self._group_of[unit]
        belief = situation.beliefs[unit]
        values = action_values(group.own, belief[None], np.array([situation.stages[unit]]))
        is_deferred = group.own.best_action(values[0].tolist()) in interventions_of(group.own)
        found = next_work(group.priced.policy, belief)
        if found is None:
            if not is_deferred or gain <= 0:  # at the plant's prices, it is never worth doing
                return None
            found = int(best_of(group.own, values, works=True)[0]), self.plant.step
        index, starts = found
        if gain > 0:
            starts = self.plant.step
        action = group.own.model.actions[index]
        job = Job(unit, action.name, "expected", starts, starts + action.mean_duration(belief))
        if not is_deferred:
            return job
        reason = "crews" if gain > 0 and not has_crew else self._reason(group, situation)
        return replace(job, status="deferred", reason=reason)

    def _reason(self, group: Group, situation: _Situation) -> Reason:
        """Why work waits although a crew is free: the shared cost that weighs most."""
        plant = self.plant
        sharing = plant.sharing
        down = min(len(situation.busy) + len(situation.out) + plant.crews, len(plant))
        if sharing.out_during_work and plant.shortfall_rates()[down]:
            return "duty"
        paid = group.priced.profiles.shares * group.priced.prices / [1, 1, plant.step]
        if not paid.any():
            return "mobilisation" if sharing.mobilisation_cost else "crews"
        if paid.argmax() == DOWN:
            return "load" if sharing.load_exponent else "duty"
        return "mobilisation" if paid.argmax() == STARTS else "crews"
