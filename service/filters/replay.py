"""Bringing a filter's steps and belief up to date with its stored samples and work.

Whoever stores an event notes its time in `replay_from`, in the same transaction. The replay then
resumes from the last step before that event's window, so its cost follows the lateness of the data
and not the length of the history. A long one is done in stretches, each its own transaction.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import sqlalchemy as sa

from service.context import Context
from service.core.clock import DAY, MINUTE, NEVER, now
from service.filters.attention import assess
from service.filters.log import read_work
from service.filters.samples import comfortable_end, first_sample_time, read_span
from service.filters.store import Filter, load_filter, save_filter
from service.storage.tables import steps
from service.tracking.entries import Work
from service.tracking.timeline import Moment, Timeline
from service.tracking.windows import Window, in_order, windows_of

_WINDOWS_AT_ONCE = 250
_MINE = steps.c.filter_key == sa.bindparam("key")
_FORGET = steps.delete().where(_MINE, steps.c.position >= sa.bindparam("start"))
_CHECKPOINT = (
    sa.select(steps.c.belief, steps.c.state)
    .where(_MINE)
    .order_by(steps.c.position.desc(), steps.c.sequence.desc())
    .limit(1)
)


def note_event(unit: Filter, at: int) -> None:
    """Record that something was stored for this time."""
    unit.earliest = at if unit.earliest is None else min(unit.earliest, at)
    unit.replay_from = at if unit.replay_from is None else min(unit.replay_from, at)
    unit.updated_at = now()


def note_retraction(connection: sa.Connection, unit: Filter, at: int) -> None:
    """Work logged with a wrong year must not stay the filter's origin once it is taken back."""
    was_first = at == unit.earliest
    note_event(unit, at)
    if was_first:
        done = [entry.time for entry in read_work(connection, unit.key, 0, NEVER) if entry.counts]
        unit.earliest = min([*done[:1], *first_sample_time(connection, unit.key)], default=None)
        start_over(unit)


def start_over(unit: Filter) -> None:
    unit.replay_from = 0


def origin_of(unit: Filter) -> int:
    """When the filter had its starting belief. Windows are counted from here."""
    return unit.settings.start() or unit.earliest or unit.updated_at + 2 * DAY


def stretch(
    connection: sa.Connection, unit: Filter, since: int
) -> tuple[int, Iterator[Window | Work], int | None]:
    """The start of the window that holds `since`, events from there, and where more begin."""
    origin, length = origin_of(unit), unit.settings.window_length(unit.model)
    start = origin + max(since - origin, 0) // length * length
    end = comfortable_end(connection, unit.key, start, max(_WINDOWS_AT_ONCE * length // DAY, 1))
    if end is not None:
        end = max(origin + (end - origin) // length * length, start + length)
    span = read_span(connection, unit.key, start, end or NEVER)
    if start == origin:
        start = 0  # work from before the origin does not count, but history shows it
    settling = start - round(unit.settings.settle_minutes * MINUTE)
    work = read_work(connection, unit.key, settling, end or NEVER)
    windows = windows_of(span, work, unit.model, unit.settings, origin)
    return start, in_order(windows, (entry for entry in work if entry.time >= start)), end


def catch_up(connection: sa.Connection, unit: Filter) -> None:
    """Replay one stretch of a locked filter. The caller saves it."""
    if unit.replay_from is None:
        return
    origin = origin_of(unit)
    start, events, unit.replay_from = stretch(connection, unit, unit.replay_from)
    connection.execute(_FORGET, {"key": unit.key, "start": start})
    if checkpoint := connection.execute(_CHECKPOINT, {"key": unit.key}).first():
        belief = np.frombuffer(checkpoint.belief, "<f8").astype(np.float64)
        timeline = Timeline(unit.model, origin, belief, Moment(**checkpoint.state))
    else:
        timeline = Timeline(unit.model, origin, unit.starting_belief(), None)
    for event in events:
        timeline.take(event)

    unit.belief, unit.clock, unit.stream = timeline.belief, timeline.clock, vars(timeline.moment)
    unit.surprise, unit.updated_at = timeline.moment.surprise, now()
    if unit.earliest is None:  # all was retracted
        unit.stream = None
    decision = assess(unit)
    version, policy = unit.binding.version, unit.binding.policy
    rows: list[dict[str, Any]] = [
        {
            "filter_key": unit.key,
            "position": step.position,
            "sequence": sequence,
            "details": step.details | {"model": version.name, "model_version": version.version},
            "belief": step.belief.astype("<f8").tobytes(),
            "state": vars(step.moment),
        }
        for sequence, step in enumerate(timeline.steps)
    ]
    if rows:
        if decision and policy and unit.replay_from is None:
            rows[-1]["details"] |= {"decision": vars(decision), "policy_id": policy.id}
        connection.execute(steps.insert(), rows)


def finish_replay(context: Context, filter_id: str) -> Filter:
    while True:
        with context.database.write() as connection:
            unit = load_filter(connection, context.catalog, filter_id, lock=True)
            catch_up(connection, unit)
            save_filter(connection, unit)
        if unit.replay_from is None:
            return unit
        time.sleep(0.001)  # lets a waiting writer take its turn
