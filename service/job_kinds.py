"""The kinds of job. The API describes them and a worker runs them, so they stand above both."""

from collections.abc import Callable
from functools import partial
from typing import Literal

from service.context import Context
from service.fitting.job import run_fit
from service.jobs.runner import Runner
from service.jobs.task import Finish, Task
from service.models.catalog import Catalog
from service.models.simulations import run_simulation
from service.models.solves import run_solve
from service.plants.solves import run_plant_solve

Kind = Literal["solve", "simulation", "fit"]


def _run_any_solve(catalog: Catalog, task: Task) -> Finish:
    """A plant's solve is a solve to clients, who may know no other kinds than these."""
    return run_plant_solve(catalog, task) if task.plant else run_solve(catalog, task)


# Queued jobs are stored under these names, so a release that changed one would strand them.
_RUN: dict[Kind, Callable[[Catalog, Task], Finish]] = {
    "solve": _run_any_solve,
    "simulation": run_simulation,
    "fit": run_fit,
}


def runner_for(context: Context, worker_id: str) -> Runner:
    """A runner that can do every kind of job."""
    kinds = {str(kind): partial(run, context.catalog) for kind, run in _RUN.items()}
    return Runner(context.database, worker_id, kinds, context.settings.max_job_seconds)
