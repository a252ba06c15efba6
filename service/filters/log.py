"""A filter's log: its events and samples, read back as the entries that a timeline takes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from service.core.clock import DAY, NEVER, converted, now
from service.filters.samples import (
    comfortable_end,
    first_days,
    last_before,
    read_span,
    sample_times,
    times_on,
)
from service.filters.store import Filter
from service.readers.samples import NO_SAMPLES
from service.storage.tables import events
from service.tracking.entries import Entry, FinishedAction, Window, Work, in_order
from service.tracking.feed import Feed
from service.tracking.observations import Observation
from service.tracking.strays import DAYS_EXAMINED, count_stray_days
from service.tracking.windows import Span, windows_of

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


def batch_start(asset: Filter, origin: int, since: int) -> int:
    """The first time whose entries something stored for `since` may have changed; 0 for all.

    That is the start of its window, or of an earlier one that it may have closed.
    """
    if not asset.is_timed:
        return 0
    if asset.state and asset.state.feed:
        feed = Feed.from_json(asset.state.feed)
        since = min(since, feed.time) if feed.is_open else since
    length = asset.settings.window_length(asset.model)
    windows = max(since - origin, 0) // length
    # Work from before the origin does not count, but history shows it.
    return origin + windows * length if windows else 0


def read_batch(
    connection: sa.Connection, asset: Filter, origin: int, start: int, before: Feed | None
) -> LogBatch:
    """The entries from `start`, which is 0 or a window's. `before` is what earlier ones left.

    Finished actions have no time of their own, so they are all since the belief was last set.
    """
    if not asset.is_timed:
        return LogBatch(_finished_actions(connection, asset), None)

    opening = start or origin
    end = _batch_end(connection, asset, opening)
    span = read_span(connection, asset.key, opening, end or NEVER)
    span = replace(span, before=before, is_last=end is None)
    if not start and asset.settings.started_at is not None:
        span = _with_starting_flow(connection, asset, span, origin)

    reach = start - asset.settings.settling
    if before:
        patience = asset.settings.patience(asset.model)
        standing = (each for each in before.standing.values() if before.ran - each.ran < patience)
        reach = min([reach, *(sample.time for sample in standing)])
    work = read_work(connection, asset, reach, end or NEVER)
    windows = windows_of(span, work, asset.model, asset.settings, origin)
    return LogBatch(in_order(windows, (entry for entry in work if entry.time >= start)), end)


def read_log(connection: sa.Connection, asset: Filter) -> Iterator[Entry]:
    """All entries since the filter had its starting belief."""
    start: int | None = 0
    feed = None
    while start is not None:
        batch = read_batch(connection, asset, asset.origin, start, feed)
        for entry in batch.entries:
            if isinstance(entry, Window) and entry.feed:
                feed = entry.feed
            yield entry
        start = batch.more_from


def find_stray_gap(connection: sa.Connection, asset: Filter) -> list[int] | None:
    """The time of the last stray sample, and of the first entry after. None if there are no strays.

    Work is never a stray: a filter may well have been replaced years before its first sample.
    """
    if not asset.is_timed or asset.settings.started_at is not None:
        return None
    days = first_days(connection, asset.key, DAYS_EXAMINED)
    count = count_stray_days(days)
    if not count:
        return None
    last_stray = int(times_on(connection, asset.key, days[count - 1]).max())
    first_sample = int(times_on(connection, asset.key, days[count]).min())
    done = [entry.time for entry in read_work(connection, asset, 0, first_sample) if entry.counts]
    beginning = min([first_sample, *done])
    return [last_stray, beginning] if beginning > last_stray else None


def _batch_end(connection: sa.Connection, asset: Filter, opening: int) -> int | None:
    """The start of a later window, if there are samples from there on that had better wait."""
    length = asset.settings.window_length(asset.model)
    most_days = max(_WINDOWS_AT_ONCE * length // DAY, 1)
    end = comfortable_end(connection, asset.key, opening, most_days)
    if end is None:
        return None
    end = opening + max((end - opening) // length, 1) * length
    return end if sample_times(connection, asset.key)[-1] >= end else None


def _with_starting_flow(connection: sa.Connection, asset: Filter, span: Span, origin: int) -> Span:
    """A filter whose flow stopped before `started_at` starts out of service."""
    earlier = last_before(connection, asset.key, "flow", origin).copy()
    if not (earlier["value"] <= asset.settings.min_flow).any():
        return span
    earlier["time"] = origin
    flow = np.unique(np.concatenate([earlier, span.fields.get("flow", NO_SAMPLES)]))
    return replace(span, fields={**span.fields, "flow": flow})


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
