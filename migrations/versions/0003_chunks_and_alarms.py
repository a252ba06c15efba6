"""Samples in chunks, withdrawn samples, alarms, unbound tags, and the memory of noise.

Filters driven by timestamps are marked for a replay, which records the alarms in their samples.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_DAY = 86_400_000_000
_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_filters = sa.table("filters", sa.column("driver"), sa.column("replay_from", sa.BigInteger))


def upgrade() -> None:
    """Each stored day becomes one chunk, byte for byte."""
    _cut_days_into_chunks()
    _add_alarms()
    op.add_column("filters", sa.Column("memory", sa.JSON(none_as_null=True)))
    op.create_table(
        "withdrawn_chunks",
        sa.Column("id", _SERIAL, nullable=False),
        sa.Column("filter_key", sa.BigInteger(), nullable=False),
        sa.Column("day", sa.Integer(), nullable=False),
        sa.Column("field", sa.Text(), nullable=False),
        sa.Column("samples", sa.LargeBinary(), nullable=False),
        _belongs_to_a_filter("withdrawn_chunks"),
        sa.PrimaryKeyConstraint("id", name="pk_withdrawn_chunks"),
    )
    op.create_index("ix_withdrawn_chunks_filter_key_day", "withdrawn_chunks", ["filter_key", "day"])
    op.create_table(
        "unbound_tags",
        sa.Column("tag", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("samples", sa.BigInteger(), nullable=False),
        sa.Column("first_seen", sa.BigInteger(), nullable=False),
        sa.Column("last_seen", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("tag", name="pk_unbound_tags"),
    )


def _cut_days_into_chunks() -> None:
    op.create_table(
        "sample_chunks",
        sa.Column("filter_key", sa.BigInteger(), nullable=False),
        sa.Column("day", sa.Integer(), nullable=False),
        sa.Column("field", sa.Text(), nullable=False),
        sa.Column("earliest", sa.BigInteger(), nullable=False),
        sa.Column("latest", sa.BigInteger(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("samples", sa.LargeBinary(), nullable=False),
        sa.Column("written_by", sa.Text()),
        _belongs_to_a_filter("sample_chunks"),
        sa.PrimaryKeyConstraint("filter_key", "day", "field", "earliest", name="pk_sample_chunks"),
    )
    midnight = f"CAST(day AS BIGINT) * {_DAY}"
    op.execute(
        "INSERT INTO sample_chunks "
        "(filter_key, day, field, earliest, latest, size, samples, written_by) "
        f"SELECT filter_key, day, field, {midnight}, {midnight} + {_DAY - 1}, "
        "size, samples, written_by FROM sample_days"
    )
    op.drop_table("sample_days")


def _add_alarms() -> None:
    op.create_table(
        "alarms",
        sa.Column("key", _SERIAL, nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("filter_key", sa.BigInteger(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("field", sa.Text()),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("raised_at", sa.BigInteger(), nullable=False),
        sa.Column("cleared_at", sa.BigInteger()),
        sa.Column("worst", sa.Double()),
        sa.Column("worst_at", sa.BigInteger()),
        sa.Column("settled_at", sa.BigInteger()),
        sa.Column("withdrawn_at", sa.BigInteger()),
        sa.Column("acknowledged_at", sa.BigInteger()),
        sa.Column("acknowledged_by", sa.Text()),
        sa.PrimaryKeyConstraint("key", name="pk_alarms"),
        sa.UniqueConstraint("id", name="uq_alarms_id"),
        _belongs_to_a_filter("alarms"),
    )
    op.create_index(
        "ix_alarms_filter_key_code_cleared_at", "alarms", ["filter_key", "code", "cleared_at"]
    )
    op.create_index("ix_alarms_raised_at_key", "alarms", ["raised_at", "key"])
    op.add_column(
        "filters", sa.Column("stale_at", sa.BigInteger(), nullable=False, server_default="0")
    )
    op.execute(_filters.update().where(_filters.c.driver == "timestamps").values(replay_from=0))


def _belongs_to_a_filter(table: str) -> sa.ForeignKeyConstraint:
    name = f"fk_{table}_filter_key"
    return sa.ForeignKeyConstraint(["filter_key"], ["filters.key"], name=name, ondelete="CASCADE")
