"""Logging work on a filter, and taking a wrong entry back."""

from pydantic import Field

from service.context import Context
from service.core.clock import iso, now
from service.core.errors import ConflictError
from service.filters.log import read_work
from service.filters.replay import catch_up, finish_replay, note_event, note_retraction, origin_of
from service.filters.store import load_filter, record_event, save_filter
from service.filters.view import FilterView, present_filter
from service.readers.times import parse_instant
from service.tracking.observations import AnyReading
from service.tracking.settings import Time
from solver import InputError
from solver.core import Flag, Name, Notice, Positive, Schema, format_value


class WorkEntry(Schema):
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
        unit = load_filter(connection, context.catalog, filter_id, lock=True)
        unit.drive_by("timestamps")
        unit.settings.window_length(unit.model)
        at = now() if entry.time is None else parse_instant("time", entry.time, unit.settings.zone)
        earlier = [
            w for w in read_work(connection, unit.key, at, at + 1) if w.action == entry.action
        ]
        standing = next((work for work in earlier if work.counts), None)
        what = f"{format_value(entry.action)} at {iso(at)}"
        if not entry.retract:
            unit.model.variants(entry.action)[0].sensor.encode(entry.observation, "observation")
            said = (entry.duration, entry.observation)
            if standing and (standing.duration, standing.observation) != said:
                raise ConflictError(f"{what} is logged with other details; retract it first")
        elif not earlier:
            raise InputError("retract", f"no {what} is logged; take both from the history")

        if entry.retract == (standing is not None):
            details = entry.model_dump(
                include={"action", "duration", "observation"}, exclude_none=True
            )
            kind = "retraction" if entry.retract else "work"
            record_event(connection, unit, kind, details, written_by, time=at)
            if entry.retract:
                note_retraction(connection, unit, at)
            else:
                note_event(unit, at)
            catch_up(connection, unit)
            save_filter(connection, unit)
    if unit.replay_from is not None:
        unit = finish_replay(context, filter_id)
    early = Notice("before_start", f"{what} is before started_at, so it is stored but not applied")
    return present_filter(unit, *[early] * (at < origin_of(unit) and not entry.retract))
