"""One filter: what happened, what is coming, why this action, and forms to tell it more."""

import json
import tempfile
import uuid
from pathlib import Path

from fastapi import Request, Response

from service.core.clock import iso, now
from service.dashboard import charts
from service.dashboard.rendering import render, url
from service.dashboard.routing import form_of, go_to, number, page_router
from service.filters.history import HistorySelection, history
from service.filters.observations import observe
from service.filters.store import load_filter
from service.filters.view import present_filter
from service.filters.work import WorkEntry, log_work
from service.ingest.importing import ImportOptions, import_files
from service.tracking.observations import Observation
from service.web.downloads import csv_response
from service.web.requests import Id, caller_of, context_of, needs
from solver import InputError, forecast

router = page_router()

_TURBIDITIES = ("turbidity_in", "turbidity_out")


@router.get("/ui/filters/{id}")
@needs("read")
def filter_page(request: Request, id: Id) -> Response:
    context = context_of(request)
    with context.database.read() as connection:
        unit = load_filter(connection, context.catalog, id)
        events = history(connection, unit, HistorySelection(limit=500, order="newest")).items
    ahead = forecast(unit.model, unit.belief)
    return render(
        request,
        "filter.html",
        filter=present_filter(unit),
        model=unit.model,
        unit=unit.model.document.time_unit,
        events=events,
        forecast=ahead,
        past_charts=charts.past(unit, events[::-1]),
        forecast_chart=charts.ahead(unit.model, ahead),
        once=uuid.uuid4().hex,
    )


@router.get("/ui/filters/{id}/history.csv")
@needs("read")
def download_history(request: Request, id: Id) -> Response:
    return csv_response(context_of(request), id, "oldest")


@router.post("/ui/filters/{id}/work")
@needs("write")
def add_work(request: Request, id: Id) -> Response:
    form = form_of(request)
    entry = {"action": form.get("action"), "time": form.get("time"), "retract": "retract" in form}
    entry |= {"observation": form.get("finding")}
    log_work(context_of(request), id, WorkEntry.parse(entry), caller_of(request).name)
    return go_to(request, url("filters", id))


@router.post("/ui/filters/{id}/observation")
@needs("write")
def add_observation(request: Request, id: Id) -> Response:
    context, form = context_of(request), form_of(request)
    body = {"action": form.get("action"), "elapsed": number(form, "elapsed"), **_reading(form)}
    with context.database.write() as connection:
        once, written_by = form.get("once", "").encode().hex()[:64] or None, caller_of(request).name
        observe(connection, context.catalog, id, Observation.parse(body), once, written_by)
    return go_to(request, url("filters", id))


@router.post("/ui/filters/{id}/reading")
@needs("write")
def add_reading(request: Request, id: Id) -> Response:
    form = form_of(request)
    row = {"filter": id, "time": form.get("time", iso(now())), **_reading(form)}
    with tempfile.TemporaryDirectory(prefix="posmdp-") as folder:
        (path := Path(folder) / "reading").write_text(json.dumps([row]))
        report = import_files(
            context_of(request), [(None, path)], ImportOptions(), caller_of(request).name
        )
    if report.skipped:
        kept = "; the rest was stored" if report.skipped[0].partial else ""
        raise InputError("", report.skipped[0].reason + kept)
    return go_to(request, url("filters", id))


def _reading(form: dict[str, str]) -> dict[str, object]:
    """An empty form is no reading. Several sensors' parts are separated by semicolons."""
    if "observation" not in form:
        return {name: number(form, name) for name in _TURBIDITIES if name in form} or {
            "observation": None
        }

    def part(text: str) -> object:
        text = text.strip()
        return text if text[:1].isalpha() else number({"reading": text} if text else {}, "reading")

    parts = [part(text) for text in form["observation"].split(";")]
    return {"observation": parts if len(parts) > 1 else parts[0]}
