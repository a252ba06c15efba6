from typing import Annotated

from fastapi import Body, Query, Request, Response

from service.jobs.fits import FitRequest, queue_fit
from service.jobs.simulations import queue_simulation
from service.jobs.solves import SolveRequest, queue_solve
from service.jobs.store import Job, JobSelection, cancel, find_job, list_jobs
from service.policies.results import SimulationRequest
from service.storage.paging import Page
from service.web.routing import Id, api_router, context_of, needs

router = api_router("/v1", "jobs")

_USUAL_SOLVE, _USUAL_SIMULATION = SolveRequest(), SimulationRequest()


def _accepted(response: Response, job: Job) -> Job:
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return job


@router.post("/models/{name}/solves", status_code=202)
@needs("admin")
def post_solve(
    request: Request,
    response: Response,
    name: Id,
    options: Annotated[SolveRequest, Body(examples=[{}, {"horizon": 365}])] = _USUAL_SOLVE,
) -> Job:
    """Queue a solve of the model's newest version. Its result has `policy_id`."""
    context = context_of(request)
    with context.database.write() as connection:
        return _accepted(response, queue_solve(connection, context, name, options))


@router.post("/policies/{id}/simulations", status_code=202)
@needs("admin")
def post_simulation(
    request: Request,
    response: Response,
    id: Id,
    options: Annotated[SimulationRequest, Body(examples=[{"runs": 2000}])] = _USUAL_SIMULATION,
) -> Job:
    """Queue a simulation of the policy, alone or beside simpler rules."""
    context = context_of(request)
    with context.database.write() as connection:
        return _accepted(response, queue_simulation(connection, context, id, options))


@router.post("/models/{name}/fits", status_code=202)
@needs("admin")
def post_fit(
    request: Request,
    response: Response,
    name: Id,
    options: Annotated[FitRequest, Body(examples=[{"filters": ["F1"], "save_as": "our-works"}])],
) -> Job:
    """Queue a fit of this template to the filters' stored history. It changes no filter."""
    context = context_of(request)
    with context.database.write() as connection:
        return _accepted(response, queue_fit(connection, context, name, options))


@router.get("/jobs")
@needs("read")
def get_jobs(request: Request, selection: Annotated[JobSelection, Query()]) -> Page[Job]:
    """Jobs, newest first."""
    with context_of(request).database.read() as connection:
        return list_jobs(connection, selection)


@router.get("/jobs/{id}")
@needs("read")
def get_job(request: Request, id: Id) -> Job:
    """A job's progress, and its result or error."""
    with context_of(request).database.read() as connection:
        return find_job(connection, id)


@router.post("/jobs/{id}/cancel")
@needs("admin")
def cancel_job(request: Request, id: Id) -> Job:
    """Stop a queued or running job."""
    with context_of(request).database.write() as connection:
        return cancel(connection, id)
