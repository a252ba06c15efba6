"""Logged work and its retractions, as the event log holds them."""

from dataclasses import replace

import sqlalchemy as sa

from service.storage.tables import events
from service.tracking.entries import Work

_BETWEEN = (
    sa.select(events.c.id, events.c.kind, events.c.time, events.c.details, events.c.written_by)
    .where(events.c.filter_key == sa.bindparam("key"), events.c.time.is_not(None))
    .where(events.c.time >= sa.bindparam("start"), events.c.time < sa.bindparam("end"))
    .order_by(events.c.time, events.c.id)
)


def read_work(connection: sa.Connection, key: int, start: int, end: int) -> list[Work]:
    """Entries from `start` to before `end`, by time and then by name, whenever they arrived."""
    entries: list[Work] = []
    standing: dict[tuple[int, str], int] = {}
    for row in connection.execute(_BETWEEN, {"key": key, "start": start, "end": end}):
        entry = Work(row.kind, row.time, row.written_by, **row.details)
        if entry.kind == "work":
            standing[entry.time, entry.action] = len(entries)
        else:
            index = standing.pop((entry.time, entry.action))
            entries[index] = replace(entries[index], retracted=True)
        entries.append(entry)
    return sorted(entries, key=lambda entry: (entry.time, entry.action))
