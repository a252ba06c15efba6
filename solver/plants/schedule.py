"""The work that is likely to follow, placed so that the crews can do it."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from solver.core.arrays import Floats
from solver.model.compiled import Model
from solver.model.matrices import dense
from solver.model.sojourn import expected_reward, mean_matrix
from solver.planning.policy import Policy
from solver.plants.plant import Plant, shortest_step
from solver.plants.rollout import interventions_of

_STEPS_AHEAD = np.unique(np.geomspace(1, 10_000, 80).round())

Reason = Literal["crews", "duty", "load", "mobilisation"]


@dataclass(frozen=True)
class Job:
    """One intervention on the unit of this index. Times count from now.

    `status` is "running"; "now"; "deferred" if the unit's own policy would start it now; or
    "expected" if wear is likely to call for it. A deferred job has the `reason` that it waits, and
    the `waiting_cost` to its unit until it `starts`.
    """

    unit: int
    action: str
    status: Literal["running", "now", "deferred", "expected"]
    starts: float
    ends: float
    reason: Reason | None = None
    waiting_cost: float | None = None


def next_work(policy: Policy, belief: Floats) -> tuple[int, float] | None:
    """The index of the intervention that wear alone would call for first, and when."""
    model = policy.model
    vectors = policy.vector_sets[0]
    times, matrices = _wear_ahead(model)
    actions = vectors.actions[vectors.best(belief @ matrices)[1]]
    places = np.flatnonzero(np.isin(actions, interventions_of(policy)))
    return (int(actions[places[0]]), float(times[places[0]])) if len(places) else None


@lru_cache(maxsize=16)
def _wear_ahead(model: Model) -> tuple[Floats, Floats]:
    """Some times (T,), and where running for each takes the machine (T, n, n)."""
    running = model.default_action
    if running.dynamics.depends_on_time:
        times = shortest_step(model) * _STEPS_AHEAD
        return times, running.dynamics.matrices(times)
    matrix = dense(mean_matrix(running))
    powers = [np.linalg.matrix_power(matrix, int(count)) for count in _STEPS_AHEAD]
    return running.mean_duration(model.initial_belief) * _STEPS_AHEAD, np.array(powers)


def waiting_cost(policy: Policy, belief: Floats, time: float) -> float:
    """What a unit loses by running on for this time, unread, before its best intervention."""
    model = policy.model
    running = model.default_action
    rounds, share = 1, 1.0
    if running.dynamics.depends_on_time:
        running = running.lasting(time)
    else:
        rounds = max(round(time / running.mean_duration(belief)), 1)
        share = time / (rounds * running.mean_duration(belief))
    reward = expected_reward(running, model.discount_rate)
    matrix = dense(mean_matrix(running, model.discount_rate))
    earned, later = 0.0, belief
    for _ in range(rounds):
        earned += float(later @ reward)
        later = later @ matrix

    def with_work(weights: Floats) -> float:
        values = policy.lookahead(1).action_values(weights, float(policy.slacks @ weights))
        return max(values[index] for index in interventions_of(policy))

    discount = max(float(later.sum()), 1e-300)
    return share * max(with_work(belief) - earned - discount * with_work(later / discount), 0.0)


def placed(plant: Plant, fixed: Sequence[Job], wanted: Sequence[Job], in_service: int) -> list[Job]:
    """The `wanted` jobs in their order, each put off until a crew is free of those before it.

    They also wait for the duty to allow one more unit out, if it ever does.
    """
    at_once = plant.crews
    spare = in_service - (plant.sharing.needed or 0)
    if plant.sharing.out_during_work and plant.sharing.needed:
        at_once = min(at_once, max(spare, 1))
    ends = sorted(job.ends for job in fixed)
    earliest = 0.0
    jobs = []
    for job in wanted:
        while len(ends) >= at_once:
            earliest = max(earliest, heapq.heappop(ends))
        starts = max(job.starts, earliest)
        jobs.append(replace(job, starts=starts, ends=starts + job.ends - job.starts))
        heapq.heappush(ends, jobs[-1].ends)
    return jobs
