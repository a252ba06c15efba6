"""Alarms as records, and when each filter's data go stale.

Filters driven by timestamps are marked for a replay, which records the alarms in their samples.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_filters = sa.table("filters", sa.column("driver"), sa.column("replay_from", sa.BigInteger))


def upgrade() -> None:
    """Add the table and the column. A worker fills both."""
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
        sa.ForeignKeyConstraint(
            ["filter_key"], ["filters.key"], name="fk_alarms_filter_key", ondelete="CASCADE"
        ),
    )
    op.create_index(
        "ix_alarms_filter_key_code_cleared_at", "alarms", ["filter_key", "code", "cleared_at"]
    )
    op.create_index("ix_alarms_raised_at_key", "alarms", ["raised_at", "key"])
    op.add_column(
        "filters", sa.Column("stale_at", sa.BigInteger(), nullable=False, server_default="0")
    )
    op.execute(_filters.update().where(_filters.c.driver == "timestamps").values(replay_from=0))
