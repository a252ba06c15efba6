"""The job that simulates a policy."""

import sqlalchemy as sa

from service.context import Context
from service.jobs.store import Job, submit
from service.jobs.task import Finish, Task
from service.policies.results import SimulationRequest, simulation_result


def queue_simulation(
    connection: sa.Connection, context: Context, policy_id: str, request: SimulationRequest
) -> Job:
    version = context.catalog.policy(connection, policy_id).version
    request.check(version.model)
    return submit(connection, context, "simulation", version.name, policy_id, request)


def run_simulation(task: Task) -> Finish:
    with task.context.database.read() as connection:
        policy = task.context.catalog.policy(connection, task.subject_id).policy
    result = simulation_result(policy, SimulationRequest.parse(task.request), task.watcher(None))
    return lambda connection: {"policy_id": task.subject_id, **result}
