"""A filter's log: its events and samples, read back as the entries that a timeline takes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import sqlalchemy as sa

from service.core.clock import DAY, MINUTE, NEVER, converted, now
from service.filters.samples import comfortable_end, read_span
from service.filters.store import Filter
from service.storage.tables import events
from service.tracking.entries import Entry, FinishedAction, Work, in_order
from service.tracking.observations import Observation
from service.tracking.windows import windows_of

_WINDOWS_AT_ONCE = 250
_MINE = events.c.filter_key == sa.bindparam("key")
_APPEND = events.insert()
_WORK_BETWEEN = (
    sa.select(
        events.c.kind, events.c.time, events.c.time_unit, events.c.details, events.c.written_by
    )
    .where(_MINE, events.c.time.is_not(None))
    .where(events.c.time >= sa.bindparam("start"), events.c.time < sa.bindparam("end"))
    .order_by(events.c.time, events.c.id)
)
_BELIEF_LAST_SET = sa.select(sa.func.max(events.c.id)).where(_MINE, events.c.kind == "belief_set")
_OBSERVATIONS_AFTER = (
    sa.select(events.c.recorded_at, events.c.time_unit, events.c.details)
    .where(_MINE, events.c.id > sa.bindparam("after"), events.c.kind == "observation")
    .order_by(events.c.id)
)


class LogBatch(NamedTuple):
    """As many entries as one transaction should replay."""

    start: int  # they are all that the log has from this time, which is 0 for its beginning
    entries: Iterator[Entry]
    more_from: int | None  # where the next batch starts, if there is one


def append_event(
    connection: sa.Connection,
    asset: Filter,
    kind: str,
    details: Mapping[str, Any],
    written_by: str | None,
    **columns: Any,
) -> None:
    """Durations in `details` are in the time unit of the filter's present model."""
    row = {
        "filter_key": asset.key,
        "kind": kind,
        "recorded_at": now(),
        "written_by": written_by,
        "time_unit": asset.model.document.time_unit,
        "details": details,
    }
    connection.execute(_APPEND, row | columns)


def read_batch(connection: sa.Connection, asset: Filter, since: int) -> LogBatch:
    """The entries that something stored for the time `since` may have changed, and those after.

    With timestamps they start at that time's window. Finished actions have no time of their own,
    so they are all that came after the belief was last set.
    """
    if not asset.is_timed:
        return LogBatch(0, _finished_actions(connection, asset), None)

    origin = asset.origin
    length = asset.settings.window_length(asset.model)
    start = origin + max(since - origin, 0) // length * length
    most_days = max(_WINDOWS_AT_ONCE * length // DAY, 1)
    end = comfortable_end(connection, asset.key, start, most_days)
    if end is not None:
        end = max(origin + (end - origin) // length * length, start + length)
    span = read_span(connection, asset.key, start, end or NEVER)

    if start == origin:
        start = 0  # work from before the origin does not count, but history shows it
    still_settling = start - round(asset.settings.settle_minutes * MINUTE)
    work = read_work(connection, asset, still_settling, end or NEVER)
    windows = windows_of(span, work, asset.model, asset.settings, origin)
    entries = in_order(windows, (entry for entry in work if entry.time >= start))
    return LogBatch(start, entries, end)


def read_log(connection: sa.Connection, asset: Filter) -> Iterator[Entry]:
    """All entries since the filter had its starting belief."""
    since: int | None = 0
    while since is not None:
        batch = read_batch(connection, asset, since)
        yield from batch.entries
        since = batch.more_from


def read_work(connection: sa.Connection, asset: Filter, start: int, end: int) -> list[Work]:
    """Entries from `start` to before `end`, by time and then by name, whenever they arrived."""
    entries: list[Work] = []
    standing: dict[tuple[int, str], int] = {}
    for row in connection.execute(_WORK_BETWEEN, {"key": asset.key, "start": start, "end": end}):
        entry = Work(row.kind, row.time, row.written_by, **row.details)
        if entry.duration is not None:
            entry = replace(entry, duration=converted(entry.duration, row.time_unit, asset.model))
        if entry.kind == "work":
            standing[entry.time, entry.action] = len(entries)
        else:
            index = standing.pop((entry.time, entry.action))
            entries[index] = replace(entries[index], retracted=True)
        entries.append(entry)
    return sorted(entries, key=lambda entry: (entry.time, entry.action))


def _finished_actions(connection: sa.Connection, asset: Filter) -> Iterator[FinishedAction]:
    last_set = connection.scalar(_BELIEF_LAST_SET, {"key": asset.key}) or 0
    for row in connection.execute(_OBSERVATIONS_AFTER, {"key": asset.key, "after": last_set}).all():
        details = row.details
        yield FinishedAction(
            time=row.recorded_at,
            action=details["action"],
            elapsed=converted(details["elapsed"], row.time_unit, asset.model),
            elapsed_is_evidence=details["elapsed_is_evidence"],
            sent=Observation.model_validate(details["sent"]),
        )
