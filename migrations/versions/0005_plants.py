"""Plants, their solves, and what a filter's load follows from."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_JSON = sa.JSON(none_as_null=True)


def upgrade() -> None:
    """Only adds tables and a column."""
    op.add_column("jobs", sa.Column("plant", sa.Text()))
    _add_plants()
    _add_load()


def _add_plants() -> None:
    op.create_table(
        "plants",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("sharing", _JSON, nullable=False),
        sa.Column("updated_at", sa.BigInteger(), nullable=False),
        sa.Column("planned_from", sa.Text()),
        sa.Column("replan_at", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_plants"),
    )
    op.create_table(
        "plant_members",
        sa.Column("filter_key", sa.BigInteger(), nullable=False),
        sa.Column("plant", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("has_load", sa.Boolean(), nullable=False),
        sa.Column("planned", _JSON),
        sa.PrimaryKeyConstraint("filter_key", name="pk_plant_members"),
        _of_filter("plant_members"),
        _of_plant("plant_members"),
    )
    op.create_index("ix_plant_members_plant", "plant_members", ["plant"])
    op.create_table(
        "plant_solves",
        sa.Column("plant", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("units", _JSON, nullable=False),
        sa.Column("summary", _JSON, nullable=False),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        sa.Column("policy", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("plant", name="pk_plant_solves"),
        _of_plant("plant_solves"),
    )


def _add_load() -> None:
    op.create_table(
        "stoppages",
        sa.Column("filter_key", sa.BigInteger(), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.Column("until", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("filter_key", "cause", "time", name="pk_stoppages"),
        _of_filter("stoppages"),
    )
    op.create_table(
        "load_changes",
        sa.Column("key", _SERIAL, nullable=False),
        sa.Column("filter_key", sa.BigInteger(), nullable=False),
        sa.Column("since", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_load_changes"),
        _of_filter("load_changes"),
    )
    op.create_index("ix_load_changes_filter_key_since", "load_changes", ["filter_key", "since"])


def _of_filter(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(
        ["filter_key"], ["filters.key"], name=f"fk_{table}_filter_key", ondelete="CASCADE"
    )


def _of_plant(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(
        ["plant"], ["plants.name"], name=f"fk_{table}_plant", ondelete="CASCADE"
    )
