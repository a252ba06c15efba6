"""Logging work on a filter, and taking a wrong entry back."""

from collections.abc import Iterable

import sqlalchemy as sa
from pydantic import Field

from service.context import Context
from service.core.clock import iso, now
from service.core.errors import ConflictError
from service.filters.changes import catch_up_with_load, finish_change, finish_replay, is_catching_up
from service.filters.due_events import note_work
from service.filters.log import append_event, read_work
from service.filters.replay import note_entry, note_retraction
from service.filters.store import Filter, load_filter
from service.filters.view import FilterView
from service.readers.times import parse_instant
from service.storage.receipts import promise_answer
from service.tracking.entries import Work
from service.tracking.observations import AnyReading
from service.tracking.settings import Time
from solver import InputError
from solver.core import Flag, Name, Notice, Positive, Schema, format_value


class WorkEntry(Schema):
    """Work that was begun on a filter, or the taking back of such an entry."""

    action: Name
    time: Time | None = Field(default=None, description="When it began. Default: now.")
    duration: Positive | None = Field(default=None, description="Default: the model's longest.")
    observation: AnyReading | None = Field(default=None, description="What an inspection found.")
    retract: Flag = Field(
        default=False, description="Take back the entry with this action and time."
    )


def log_work(
    context: Context, filter_id: str, entry: WorkEntry, written_by: str | None
) -> FilterView:
    """Log work or take it back, and replay the belief.

    An entry that stands already, or is retracted already, changes nothing.
    """
    with context.database.write() as connection:
        asset = load_filter(connection, context.catalog, filter_id, lock=True)
        asset.drive_by("timestamps")
        at = now()
        if entry.time is not None:
            at = parse_instant("time", entry.time, asset.settings.zone)
        stands = work_stands(asset, entry, at, read_work(connection, asset, at, at + 1))

        is_new = not entry.retract and not stands
        is_retraction = entry.retract and stands
        if is_new:
            add_work(connection, asset, entry, at, written_by)
        elif is_retraction:
            append_event(connection, asset, "retraction", _details(entry), written_by, time=at)
            note_retraction(connection, asset, at)
        view = _with_early_warning(finish_change(connection, asset), asset, entry, at)
        promise_answer(view)
    if is_catching_up(view):
        view = _with_early_warning(finish_replay(context, filter_id), asset, entry, at)
    if asset.plant and asset.may_carry_load:
        catch_up_with_load(context, asset.plant)
    return view


def _with_early_warning(view: FilterView, asset: Filter, entry: WorkEntry, at: int) -> FilterView:
    is_before_start = at < asset.origin and not entry.retract
    if is_before_start:
        message = f"{_named(entry, at)} is before started_at, so it is stored but not applied"
        view.warnings.insert(0, Notice("before_start", message))
    return view


def add_work(
    connection: sa.Connection, asset: Filter, entry: WorkEntry, at: int, written_by: str | None
) -> None:
    """Log work that does not stand yet on a locked filter. The caller finishes the change."""
    append_event(connection, asset, "work", _details(entry), written_by, time=at)
    note_entry(asset, at)
    note_work(asset, at)


def work_stands(asset: Filter, entry: WorkEntry, at: int, logged_then: Iterable[Work]) -> bool:
    """Whether the log has this work and counts it. Refuses an entry that the log contradicts."""
    what = _named(entry, at)
    logged = [work for work in logged_then if work.action == entry.action]
    standing = next((work for work in logged if work.counts), None)
    if entry.retract:
        if not logged:
            raise InputError("retract", f"no {what} is logged; take both from the history")
    else:
        asset.model.action(entry.action).sensor.encode(entry.observation, "observation")
        said = (entry.duration, entry.observation)
        if standing and (standing.duration, standing.observation) != said:
            raise ConflictError(f"{what} is logged with other details; retract it first")
    return standing is not None


def _details(entry: WorkEntry) -> dict[str, object]:
    return entry.model_dump(include={"action", "duration", "observation"}, exclude_none=True)


def _named(entry: WorkEntry, at: int) -> str:
    return f"{format_value(entry.action)} at {iso(at)}"
