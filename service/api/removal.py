"""Routes that delete what nothing uses."""

from typing import Annotated

from fastapi import Query, Request

from service.api.routing import api_router
from service.models.removal import delete_job, delete_model, delete_policy
from service.web.requests import Id, context_of, needs

router = api_router("/v1", "deleting")


@router.delete("/models/{name}", status_code=204)
@needs("admin")
def remove_model(
    request: Request,
    name: Id,
    version: Annotated[int | None, Query(ge=1, lt=2**31, description="Only this one.")] = None,
) -> None:
    """Delete a model with its policies, unless a filter or an unfinished job uses it."""
    context = context_of(request)
    with context.database.write() as connection:
        deleted = delete_model(connection, name, version)
    for policy_id in deleted:
        context.catalog.forget_policy(policy_id)


@router.delete("/policies/{id}", status_code=204)
@needs("admin")
def remove_policy(request: Request, id: Id) -> None:
    """Delete a policy, unless a filter or an unfinished job uses it."""
    context = context_of(request)
    with context.database.write() as connection:
        delete_policy(connection, id)
    context.catalog.forget_policy(id)


@router.delete("/jobs/{id}", status_code=204)
@needs("admin")
def remove_job(request: Request, id: Id) -> None:
    """Delete a job that has ended. The policy or the model that it made stays."""
    with context_of(request).database.write() as connection:
        delete_job(connection, id)
