"""The outbox, webhooks and their deliveries, the receipts of writes, and filters' severity.

Filters that are due and alarms that stand have had no event yet, so a worker writes one for each.
"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_JSON = sa.JSON(none_as_null=True)


def upgrade() -> None:
    """Only adds tables and columns."""
    op.add_column(
        "filters", sa.Column("severity", sa.Integer(), nullable=False, server_default="0")
    )
    _add_what_was_told()
    _add_outbox()
    _add_webhooks()
    op.create_table(
        "receipts",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("request_digest", sa.Text(), nullable=False),
        sa.Column("status", sa.Integer()),
        sa.Column("location", sa.Text()),
        sa.Column("body", sa.LargeBinary()),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_receipts"),
    )
    op.create_index("ix_receipts_created_at", "receipts", ["created_at"])


def _add_what_was_told() -> None:
    op.add_column("filters", sa.Column("told_due", _JSON))
    op.add_column(
        "filters", sa.Column("notice_at", sa.BigInteger(), nullable=False, server_default="0")
    )
    op.add_column("alarms", sa.Column("told", sa.Text()))
    op.add_column("alarms", sa.Column("owed_at", sa.BigInteger()))
    is_owed = sa.text("owed_at IS NOT NULL")
    op.create_index(
        "ix_alarms_owed_at", "alarms", ["owed_at"], sqlite_where=is_owed, postgresql_where=is_owed
    )
    op.execute("UPDATE alarms SET owed_at = 0 WHERE cleared_at IS NULL AND withdrawn_at IS NULL")


def _add_outbox() -> None:
    op.create_table(
        "outbox",
        sa.Column("key", _SERIAL, nullable=False),
        sa.Column("position", sa.BigInteger()),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("filter", sa.Text()),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        sa.Column("data", _JSON, nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_outbox"),
        sa.UniqueConstraint("position", name="uq_outbox_position"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "feed_head",
        sa.Column("position", sa.BigInteger(), nullable=False, autoincrement=False),
        sa.PrimaryKeyConstraint("position", name="pk_feed_head"),
    )
    op.execute("INSERT INTO feed_head (position) VALUES (0)")


def _add_webhooks() -> None:
    op.create_table(
        "webhooks",
        sa.Column("key", _SERIAL, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column("events", _JSON, nullable=False),
        sa.Column("headers", _JSON, nullable=False),
        sa.Column("template", _JSON),
        sa.Column("after_key", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_webhooks"),
        sa.UniqueConstraint("name", name="uq_webhooks_name"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "deliveries",
        sa.Column("key", _SERIAL, nullable=False),
        sa.Column("webhook_key", sa.BigInteger(), nullable=False),
        sa.Column("event", _JSON, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("next_attempt_at", sa.BigInteger()),
        sa.Column("last_attempt_at", sa.BigInteger()),
        sa.Column("response_status", sa.Integer()),
        sa.Column("error", sa.Text()),
        sa.PrimaryKeyConstraint("key", name="pk_deliveries"),
        sa.ForeignKeyConstraint(
            ["webhook_key"], ["webhooks.key"], name="fk_deliveries_webhook_key", ondelete="CASCADE"
        ),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "ix_deliveries_webhook_key_status_key", "deliveries", ["webhook_key", "status", "key"]
    )
    is_pending = sa.text("next_attempt_at IS NOT NULL")
    op.create_index(
        "ix_deliveries_webhook_key_next_attempt_at",
        "deliveries",
        ["webhook_key", "next_attempt_at"],
        sqlite_where=is_pending,
        postgresql_where=is_pending,
    )
