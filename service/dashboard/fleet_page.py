"""The fleet, adding a filter to it, and importing an export for any of its filters."""

from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from service.core.errors import ConflictError
from service.core.naming import Addressable
from service.dashboard.rendering import render, url
from service.dashboard.routing import form_of, go_to, page_router
from service.filters.configuration import configure
from service.filters.fleet import FleetSelection, count_filters, list_filters
from service.ingest.importing import ImportOptions, import_readings
from service.ingest.unbound import list_unbound
from service.ingest.work import import_work
from service.ingest.work_options import WorkOptions
from service.models.versions import model_names
from service.storage.paging import Paging
from service.tracking.settings import FilterRequest, Tags
from service.web.requests import caller_of, context_of, needs
from service.web.uploads import uploaded_files
from solver.core import Schema, format_value

router = page_router()


class _NewFilter(Schema):
    name: Addressable


@router.get("/")
@needs("read")
def fleet(request: Request, asked: Annotated[FleetSelection, Query()]) -> Response:
    """Fifty filters at a time, the most pressing first."""
    context = context_of(request)
    selection = asked.model_copy(update={"sort": "attention", "limit": 50})
    with context.database.read() as connection:
        page = list_filters(connection, context.catalog, selection)
        counts, models = count_filters(connection), model_names(connection)
        unbound = list_unbound(connection, Paging(limit=20))
    shown = {"page": page, "counts": counts, "models": models, "unbound": unbound}
    return render(request, "fleet.html", selection=selection, **shown)


@router.post("/ui/filters")
@needs("write")
def add_filter(request: Request) -> Response:
    """Create a filter. Unlike `PUT`, this never changes one that exists."""
    context, form = context_of(request), form_of(request)
    name = _NewFilter.parse({"name": form.get("name", "")}).name
    tags = {field: form[field] for field in Tags.model_fields if field in form}
    settings = FilterRequest.parse(
        {"model": form.get("model"), "tags": tags, "timezone": form.get("timezone", "UTC")}
    )
    with context.database.write() as connection:
        if not configure(connection, context.catalog, name, settings, caller_of(request).name)[1]:
            raise ConflictError(
                f"there is a filter {format_value(name)} already; choose another name"
            )
    return go_to(request, url("filters", name))


@router.post("/ui/import")
@needs("write")
async def import_export(request: Request, options: Annotated[ImportOptions, Query()]) -> Response:
    """Import or preview uploaded files, and show the report."""
    async with uploaded_files(request) as files:
        written_by = caller_of(request).name
        report = await run_in_threadpool(
            import_readings, context_of(request), files, options, written_by
        )
    return render(request, "import_report.html", report=report)


@router.post("/ui/import-work")
@needs("write")
async def import_work_table(request: Request, options: Annotated[WorkOptions, Query()]) -> Response:
    """Import or preview uploaded tables of work, and show the report."""
    async with uploaded_files(request) as files:
        written_by = caller_of(request).name
        report = await run_in_threadpool(
            import_work, context_of(request), files, options, written_by
        )
    return render(request, "work_report.html", report=report)
