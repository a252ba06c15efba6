"""Connections and transactions that behave alike on SQLite and PostgreSQL."""

import json
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

import pydantic_core
import sqlalchemy as sa
from sqlalchemy import exc

from service.core.errors import StorageError, UnavailableError
from solver import InputError

_BUSY_SECONDS = 30
_FULL = ("SQLITE_FULL", "SQLITE_IOERR", "53100")
_READ_ONLY = ("SQLITE_READONLY", "25006")


class Database:
    """A pool of connections to SQLite or PostgreSQL. Making one connects to nothing."""

    def __init__(self, url: str) -> None:
        self.url = _parse(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        options = {"timeout": _BUSY_SECONDS} if self.is_sqlite else {"connect_timeout": 5}
        self.engine = sa.create_engine(
            self.url,
            connect_args=options,
            pool_size=16,
            max_overflow=8,
            pool_pre_ping=not self.is_sqlite,
            hide_parameters=True,
            json_serializer=_to_json,
            json_deserializer=_from_json,
        )
        # SQLite's own waiting polls, and starves some writers. A lock hands over at once.
        self._writer: AbstractContextManager[object] = nullcontext()
        if self.is_sqlite:
            self._writer = threading.Lock()
            sa.event.listen(self.engine, "connect", _configure_sqlite)

    def __str__(self) -> str:
        return self.url.set(query={}).render_as_string(hide_password=True)

    @property
    def path(self) -> Path:
        """The SQLite file."""
        return Path(self.url.database or "")

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A connection on which nothing is committed."""
        with explained_failures(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction that is on disk when the block ends, or has changed nothing."""
        with explained_failures(), self._writer, self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def close(self) -> None:
        """Drop the pool's connections. Later use opens new ones."""
        self.engine.dispose()


def lock(connection: sa.Connection, name: str) -> None:
    """Keep others that lock this name waiting until the write ends. SQLite writers always wait."""
    if connection.dialect.name == "postgresql":
        key = sa.cast(zlib.crc32(f"posmdp {name}".encode()), sa.BigInteger)
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))


def database_time(connection: sa.Connection) -> int:
    """The one clock that all replicas share."""
    seconds = "extract(epoch FROM clock_timestamp())"
    if connection.dialect.name == "sqlite":
        seconds = "(julianday('now') - 2440587.5) * 86400"
    return int(connection.exec_driver_sql(f"SELECT {seconds} * 1000000").scalar_one())


@contextmanager
def explained_failures() -> Iterator[None]:
    """Turn failures of the database itself, as against those of a query, into service errors."""
    try:
        yield
    except exc.TimeoutError as error:
        raise UnavailableError("every database connection is busy; try again") from error
    except exc.DBAPIError as error:
        code = getattr(error.orig, "sqlite_errorname", None) or getattr(
            error.orig, "sqlstate", None
        )
        cause = str(error.orig).partition("\n")[0]
        if str(code).startswith(_FULL):
            fix = "nothing was changed; free some disk space and try again"
            raise StorageError(f"the database cannot be written ({cause}): {fix}") from error
        if str(code).startswith(_READ_ONLY):
            fix = "nothing was changed; make it writable and try again"
            raise StorageError(f"the database is read-only ({cause}): {fix}") from error
        unusable = isinstance(error, exc.OperationalError) or type(error) is exc.DatabaseError
        if unusable or error.connection_invalidated:
            raise UnavailableError(f"the database is not available ({cause})") from error
        raise


def _parse(url: str) -> sa.URL:
    fix = "use sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE"
    try:
        parsed = sa.make_url(url)
    except (exc.ArgumentError, ValueError):
        raise InputError("POSMDP_DATABASE_URL", f"is not a URL; {fix}") from None
    if parsed.get_backend_name() in ("postgres", "postgresql"):
        return parsed.set(drivername="postgresql+psycopg")
    if parsed.get_backend_name() != "sqlite" or parsed.database in (None, "", ":memory:"):
        raise InputError("POSMDP_DATABASE_URL", f"names no database that a worker can share; {fix}")
    return parsed.set(drivername="sqlite", database=str(Path(parsed.database or "").absolute()))


def _to_json(value: object) -> str:
    """Several times faster than `json`, which is left with text that is not valid Unicode."""
    try:
        return pydantic_core.to_json(value).decode()
    except ValueError:
        return json.dumps(value)


def _from_json(text: str | bytes) -> object:
    try:
        return pydantic_core.from_json(text)
    except ValueError:
        return json.loads(text)


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # `write` begins transactions itself
    connection.execute("PRAGMA synchronous=FULL")
    connection.execute("PRAGMA foreign_keys=ON")
