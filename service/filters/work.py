"""Logging work on a filter, and taking a wrong entry back."""

import sqlalchemy as sa
from pydantic import Field

from service.context import Context
from service.core.clock import iso, now
from service.core.errors import ConflictError
from service.filters.changes import finish_change, finish_replay, is_catching_up
from service.filters.log import append_event, read_work
from service.filters.replay import note_entry, note_retraction
from service.filters.store import Filter, load_filter
from service.filters.view import FilterView
from service.readers.times import parse_instant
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
    """An entry that stands already, or is retracted already, changes nothing."""
    with context.database.write() as connection:
        asset = load_filter(connection, context.catalog, filter_id, lock=True)
        asset.drive_by("timestamps")
        at = now()
        if entry.time is not None:
            at = parse_instant("time", entry.time, asset.settings.zone)
        what = f"{format_value(entry.action)} at {iso(at)}"
        stands = _stands(connection, asset, entry, at, what)
        details = entry.model_dump(include={"action", "duration", "observation"}, exclude_none=True)

        is_new = not entry.retract and not stands
        is_retraction = entry.retract and stands
        if is_new:
            append_event(connection, asset, "work", details, written_by, time=at)
            note_entry(asset, at)
        elif is_retraction:
            append_event(connection, asset, "retraction", details, written_by, time=at)
            note_retraction(connection, asset, at)
        view = finish_change(connection, asset)
    if is_catching_up(view):
        view = finish_replay(context, filter_id)

    is_before_start = at < asset.origin and not entry.retract
    if is_before_start:
        message = f"{what} is before started_at, so it is stored but not applied"
        view.warnings.insert(0, Notice("before_start", message))
    return view


def _stands(connection: sa.Connection, asset: Filter, entry: WorkEntry, at: int, what: str) -> bool:
    """Whether the log has this work and counts it. Refuses an entry that the log contradicts."""
    logged = [
        work for work in read_work(connection, asset, at, at + 1) if work.action == entry.action
    ]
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
