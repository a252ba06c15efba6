"""The job that fits a model to stored filters."""

from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from pydantic import Field

from service.core.naming import Addressable
from service.filters.store import load_filter
from service.fitting.stored import past_of
from service.fitting.study import StudyOptions, study
from service.jobs.store import Job, JobQueue
from service.jobs.task import Finish, Task
from service.models.catalog import Catalog
from service.models.versions import find_version, save_version
from service.readers.times import parse_instant
from service.storage.tables import filters
from solver import InputError, Model
from solver.core import Name, check_distinct, format_value
from solver.fitting import in_continuous_time


class FitRequest(StudyOptions):
    """Which filters to fit a template to, and how."""

    filters: list[Name] = Field(min_length=1, max_length=10_000)
    save_as: Addressable | None = Field(
        default=None, description="A name for the fitted model. Without one it is only reported."
    )

    def holdout(self) -> int | None:
        """`holdout_from` as an instant. A time with no offset is in UTC."""
        if self.holdout_from is None:
            return None
        return parse_instant("holdout_from", self.holdout_from, ZoneInfo("UTC"))


def queue_fit(
    connection: sa.Connection, catalog: Catalog, queue: JobQueue, name: str, request: FitRequest
) -> Job:
    """Queue a fit of the model's newest version, unless it is bound to fail."""
    version = catalog.version(connection, find_version(connection, name))
    request.check(version.model.document)
    request.holdout()
    check_distinct("filters", request.filters)
    _check_unused(connection, request.save_as)
    known = set(
        connection.scalars(sa.select(filters.c.id).where(filters.c.id.in_(request.filters)))
    )
    for index, filter_id in enumerate(request.filters):
        if filter_id not in known:
            fix = "GET /v1/filters lists them"
            raise InputError(
                f"filters[{index}]", f"there is no filter {format_value(filter_id)}; {fix}"
            )
    return queue.submit(connection, "fit", name, version.id, request)


def run_fit(catalog: Catalog, task: Task) -> Finish:
    """Fit to the filters' logs as they are now."""
    request = FitRequest.parse(task.request)
    with task.database.read() as connection:
        template = catalog.version(connection, task.subject_id).model
        assets = [load_filter(connection, catalog, filter_id) for filter_id in request.filters]
    streamed = any(asset.is_timed for asset in assets)
    working = in_continuous_time(template) if streamed else template
    pasts = []
    for asset in assets:
        task.progress(0)
        with task.database.read() as connection:
            pasts.append(past_of(connection, asset, working))
    result = study(template, working, pasts, request, request.holdout(), task.watcher(None))

    def finish(connection: sa.Connection) -> dict[str, Any]:
        version = None
        if request.save_as is not None:
            _check_unused(connection, request.save_as)
            result["document"]["name"] = request.save_as
            version, _ = save_version(connection, request.save_as, Model(result["document"]))
        return {"model": request.save_as, "version": version, **result}

    return finish


def _check_unused(connection: sa.Connection, name: str | None) -> None:
    """Filters follow their model's newest version, and a fit must change no running filter."""
    if name is None:
        return
    followers = sa.select(filters.c.id).where(
        filters.c.model == name, filters.c.pinned_policy_id.is_(None)
    )
    follower = connection.scalar(followers.limit(1))
    if follower is not None:
        problem = f"filter {format_value(follower)} follows {format_value(name)}"
        fix = "use a new name, then move filters with PUT"
        raise InputError("save_as", f"{problem}, and a fit changes no filter; {fix}")
