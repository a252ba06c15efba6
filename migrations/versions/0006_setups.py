"""Set-ups, and the files that were uploaded for them."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_JSON = sa.JSON(none_as_null=True)


def upgrade() -> None:
    """Only adds tables."""
    op.create_table(
        "setups",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("answers", _JSON, nullable=False),
        sa.Column("survey", _JSON),
        sa.Column("job_id", sa.Text()),
        sa.Column("stage", sa.Text()),
        sa.Column("fit", _JSON),
        sa.Column("made", _JSON),
        sa.Column("verdict", _JSON),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        sa.Column("finished_at", sa.BigInteger()),
        sa.PrimaryKeyConstraint("id", name="pk_setups"),
    )
    op.create_table(
        "setup_files",
        sa.Column("key", _SERIAL, nullable=False),
        sa.Column("setup_id", sa.Text(), nullable=False),
        sa.Column("purpose", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_setup_files"),
        sa.UniqueConstraint(
            "setup_id", "purpose", "digest", name="uq_setup_files_setup_id_purpose_digest"
        ),
        sa.ForeignKeyConstraint(
            ["setup_id"], ["setups.id"], name="fk_setup_files_setup_id", ondelete="CASCADE"
        ),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "setup_file_parts",
        sa.Column("file_key", sa.BigInteger(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("file_key", "position", name="pk_setup_file_parts"),
        sa.ForeignKeyConstraint(
            ["file_key"],
            ["setup_files.key"],
            name="fk_setup_file_parts_file_key",
            ondelete="CASCADE",
        ),
    )
