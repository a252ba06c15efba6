"""A consistent copy of a SQLite database that is in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from service.core.errors import ConflictError, NotFoundError, StorageError
from service.storage.database import Database


def back_up(database: Database, target: Path) -> None:
    """Write a checked copy. The target appears whole or not at all, and is never overwritten."""
    if not database.is_sqlite:
        raise ConflictError("backup is for SQLite; back PostgreSQL up with pg_dump")
    if not database.path.is_file():
        raise NotFoundError(f"there is no database at {database.path}; set POSMDP_DATABASE_URL")
    if target.exists():
        raise ConflictError(f"{target} exists; name a new file")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            partial = Path(folder) / target.name
            with (
                closing(sqlite3.connect(database.path, timeout=30)) as source,
                closing(sqlite3.connect(partial)) as copy,
            ):
                source.backup(copy)
                copy.execute("PRAGMA journal_mode=DELETE")  # one file, with no log beside it
                (verdict,) = copy.execute("PRAGMA quick_check").fetchone()
                if verdict != "ok":
                    raise sqlite3.DatabaseError(verdict)
            with partial.open("rb+") as written:
                os.fsync(written.fileno())
            partial.chmod(0o600)  # it holds webhooks' secrets
            partial.replace(target)
    except (sqlite3.Error, OSError) as error:
        raise StorageError(f"no backup was written to {target}: {error}") from error
