"""A replay's start, a pin's time, the unit of logged durations, and upper bounds at points.

Filters driven by timestamps are marked for a replay, since their samples are now read otherwise.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_JSON = sa.JSON(none_as_null=True)
_versions = sa.table(
    "model_versions", sa.column("name"), sa.column("layout"), sa.column("document", _JSON)
)
_filters = sa.table(
    "filters",
    sa.column("key"),
    sa.column("model"),
    sa.column("layout"),
    sa.column("driver"),
    sa.column("pinned_policy_id"),
    sa.column("settings", _JSON),
    sa.column("stream", _JSON),
    sa.column("given_belief", _JSON),
    sa.column("pinned_at", sa.BigInteger),
    sa.column("replay_from", sa.BigInteger),
)
_events = sa.table(
    "events",
    sa.column("id"),
    sa.column("filter_key"),
    sa.column("kind"),
    sa.column("recorded_at"),
    sa.column("details", _JSON),
    sa.column("time_unit"),
)


def upgrade() -> None:
    """Add the columns, and fill them from what the filters' logs say."""
    op.add_column("filters", sa.Column("given_belief", _JSON))
    op.add_column("filters", sa.Column("pinned_at", sa.BigInteger()))
    op.add_column("events", sa.Column("time_unit", sa.Text(), nullable=False, server_default="day"))
    op.add_column("policies", sa.Column("bound_points", sa.LargeBinary()))

    connection = op.get_bind()
    for version in connection.execute(sa.select(_versions)).all():
        _upgrade_followers(connection, version)
    for row in connection.execute(sa.select(_filters)).all():
        _upgrade_filter(connection, row)
    streamed = _filters.update().where(_filters.c.driver == "timestamps")
    connection.execute(streamed.values(replay_from=0))


def _upgrade_followers(connection: sa.Connection, version: sa.Row[Any]) -> None:
    follows = sa.and_(_filters.c.model == version.name, _filters.c.layout == version.layout)
    time_unit = version.document.get("time_unit", "day")
    if time_unit != "day":
        theirs = _events.c.filter_key.in_(sa.select(_filters.c.key).where(follows))
        unconverted = _events.c.time_unit != time_unit
        connection.execute(_events.update().where(theirs, unconverted).values(time_unit=time_unit))


def _upgrade_filter(connection: sa.Connection, row: sa.Row[Any]) -> None:
    given_belief = row.settings.get("belief")
    if given_belief is None and row.driver != "timestamps":
        # A null has cleared the setting, though the belief still follows from it.
        for event in _newest_first(connection, row.key, "belief_set")[:1]:
            given_belief = event.details["belief"]

    pinned_at = _pinned_at(connection, row)
    if given_belief is not None or pinned_at is not None:
        update = _filters.update().where(_filters.c.key == row.key)
        connection.execute(update.values(given_belief=given_belief, pinned_at=pinned_at))


def _pinned_at(connection: sa.Connection, row: sa.Row[Any]) -> int | None:
    if row.pinned_policy_id is None or row.stream is None:
        return None
    pin = None
    for event in _newest_first(connection, row.key, "moved", "belief_set"):
        if event.details["policy_id"] != row.pinned_policy_id:
            break
        if event.kind == "moved":
            pin = event
    if pin is None:  # it was created with this policy
        return None
    if pin.recorded_at <= row.stream["time"]:
        return int(pin.recorded_at)
    # All its data are older than the pin, and nothing says which of them came after it.
    was_over_at_once = pin.details["decision"] is None
    return row.stream["time"] if was_over_at_once else None


def _newest_first(connection: sa.Connection, key: int, *kinds: str) -> list[sa.Row[Any]]:
    query = sa.select(_events).where(_events.c.filter_key == key, _events.c.kind.in_(kinds))
    return list(connection.execute(query.order_by(_events.c.id.desc())))
