"""Raw samples, stored as one sorted array for each filter, field and UTC day.

A field's samples are a set of (time, value) pairs. Sending a pair again changes nothing, and a
second value for a stored time is kept beside the first. So what is stored cannot depend on the
order of arrival.
"""

from collections import defaultdict

import numpy as np
import sqlalchemy as sa

from service.core.clock import DAY
from service.readers.samples import NO_SAMPLES, SAMPLE, Samples
from service.storage.tables import sample_days
from service.tracking.windows import Span
from solver.core import Bools, Ints

_MOST_AT_ONCE = 500_000
_DAYS = sa.select(sample_days).where(
    sample_days.c.filter_key == sa.bindparam("key"),
    sample_days.c.day.between(sa.bindparam("first"), sa.bindparam("last")),
)
_OF_FIELD = sa.select(sample_days.c.day, sample_days.c.samples).where(
    sample_days.c.filter_key == sa.bindparam("key"),
    sample_days.c.field == sa.bindparam("name"),
    sample_days.c.day.in_(sa.bindparam("days", expanding=True)),
)
_FIRST_DAYS = (
    sa.select(sample_days.c.day)
    .where(sample_days.c.filter_key == sa.bindparam("key"))
    .distinct()
    .order_by(sample_days.c.day)
    .limit(sa.bindparam("most", type_=sa.Integer))
)
_REPLACE = sample_days.update().where(
    sample_days.c.filter_key == sa.bindparam("key"),
    sample_days.c.field == sa.bindparam("name"),
    sample_days.c.day == sa.bindparam("on"),
)


def add_samples(
    connection: sa.Connection,
    key: int,
    field: str,
    incoming: Samples,
    written_by: str | None,
    *,
    dry_run: bool = False,
) -> tuple[Bools, int]:
    """Which of the samples are new, and how many of those share their time with another value."""
    days = np.unique(incoming["time"] // DAY).tolist()
    found = connection.execute(_OF_FIELD, {"key": key, "name": field, "days": days})
    stored = {row.day: np.frombuffer(row.samples, SAMPLE) for row in found}
    merged = np.concatenate([*stored.values(), incoming])
    order = np.lexsort((merged["value"], merged["time"]))  # stable, so what is stored comes first
    merged = merged[order]
    distinct = np.append(True, merged[1:] != merged[:-1])
    merged, origins = merged[distinct], order[distinct] - (len(order) - len(incoming))
    is_new = np.zeros(len(incoming), bool)
    is_new[origins[origins >= 0]] = True
    times = merged["time"]
    conflicts = int(is_new.sum()) - len(np.unique(times)) + len(np.unique(times[origins < 0]))

    inserts, updates = [], []
    changed = np.unique(times[origins >= 0] // DAY)
    bounds = np.searchsorted(times, [changed * DAY, (changed + 1) * DAY]).T.tolist()
    for day, (first, last) in zip(changed.tolist(), bounds, strict=True):
        row = {
            "size": last - first,
            "samples": merged[first:last].tobytes(),
            "written_by": written_by,
        }
        if day in stored:
            updates.append(row | {"key": key, "name": field, "on": day})
        else:
            inserts.append(row | {"filter_key": key, "field": field, "day": day})
    for statement, rows in ((sample_days.insert(), inserts), (_REPLACE, updates)):
        if rows and not dry_run:
            connection.execute(statement, rows)
    return is_new, conflicts


def read_span(connection: sa.Connection, key: int, start: int, end: int) -> Span:
    """The samples from `start` to before `end`."""
    chunks, writers = defaultdict(list), {}
    days = {"key": key, "first": start // DAY, "last": (end - 1) // DAY}
    for row in connection.execute(_DAYS.order_by(sample_days.c.day, sample_days.c.field), days):
        chunks[row.field].append(np.frombuffer(row.samples, SAMPLE))
        writers[row.day] = row.written_by
    fields = {field: np.concatenate(parts) for field, parts in chunks.items()}
    return Span(
        {f: s[(s["time"] >= start) & (s["time"] < end)] for f, s in fields.items()}, writers
    )


def sample_times(connection: sa.Connection, key: int) -> list[int]:
    """The times of the first and the last sample; empty if there are none."""
    days = sa.select(sa.func.min(sample_days.c.day), sa.func.max(sample_days.c.day))
    first_day, last_day = connection.execute(days.where(sample_days.c.filter_key == key)).one()
    if first_day is None:
        return []
    first = times_on(connection, key, first_day).min()
    return [int(first), int(times_on(connection, key, last_day).max())]


def times_on(connection: sa.Connection, key: int, day: int) -> Ints:
    """Of all samples of a day that has some, in no order."""
    fields = read_span(connection, key, day * DAY, (day + 1) * DAY).fields
    return np.concatenate([samples["time"] for samples in fields.values()])


def first_days(connection: sa.Connection, key: int, most: int) -> list[int]:
    """The numbers of the first days that have samples."""
    return list(connection.scalars(_FIRST_DAYS, {"key": key, "most": most}))


def last_before(connection: sa.Connection, key: int, field: str, time: int) -> Samples:
    """The field's last sample before this time, if it has one."""
    query = (
        sa.select(sample_days.c.samples)
        .where(sample_days.c.filter_key == key, sample_days.c.field == field)
        .where(sample_days.c.day <= time // DAY)
        .order_by(sample_days.c.day.desc())
        .limit(2)
    )
    days = [np.frombuffer(stored, SAMPLE) for stored in connection.scalars(query)]
    samples = np.concatenate([NO_SAMPLES, *reversed(days)])
    earlier: Samples = samples[samples["time"] < time]
    return earlier[-1:]


def comfortable_end(connection: sa.Connection, key: int, start: int, most_days: int) -> int | None:
    """Where to stop reading from `start` to keep memory bounded; None if all the rest fits."""
    query = (
        sa.select(sample_days.c.day, sa.func.sum(sample_days.c.size))
        .where(sample_days.c.filter_key == key, sample_days.c.day >= start // DAY)
        .group_by(sample_days.c.day)
        .order_by(sample_days.c.day)
        .limit(most_days + 1)
    )
    total = 0
    for index, (day, size) in enumerate(connection.execute(query).all()):
        total += size
        if index == most_days or (index > 0 and total > _MOST_AT_ONCE):
            return int(day) * DAY
    return None
