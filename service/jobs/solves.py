"""The job that solves a model."""

from dataclasses import asdict
from typing import Any

import sqlalchemy as sa
from pydantic import Field

from service.context import Context
from service.jobs.store import Job, submit
from service.jobs.task import Finish, Task
from service.models.store import find_version
from service.policies.results import summary_of
from service.policies.store import save_policy
from solver import InputError, SolveOptions, solve
from solver.core import Positive
from solver.planning import check_solvable


class SolveRequest(SolveOptions):
    time_limit: Positive | None = Field(
        default=None, description="Seconds after which the best policy so far is stored."
    )


def queue_solve(
    connection: sa.Connection, context: Context, name: str, request: SolveRequest
) -> Job:
    version = context.catalog.version(connection, find_version(connection, name))
    check_solvable(version.model, request)
    if (request.time_limit or 0) > (most := context.settings.max_job_seconds):
        fix = f"give at most {most:g}, or raise POSMDP_MAX_JOB_SECONDS"
        raise InputError("time_limit", f"got {request.time_limit:g}; {fix}")
    return submit(connection, context, "solve", name, version.id, request)


def run_solve(task: Task) -> Finish:
    request = SolveRequest.parse(task.request)
    with task.context.database.read() as connection:
        version = task.context.catalog.version(connection, task.subject_id)
    solution = solve(version.model, request, task.watcher(request.time_limit))
    decision = solution.policy.decide(version.model.initial_belief)

    def finish(connection: sa.Connection) -> dict[str, Any]:
        policy_id = save_policy(connection, version, solution, task.request)
        return {"policy_id": policy_id, **summary_of(solution), "decision": asdict(decision)}

    return finish
