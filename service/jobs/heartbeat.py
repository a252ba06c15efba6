"""Workers' heartbeats, and taking over the jobs of those that have gone silent."""

import threading
import time

import sqlalchemy as sa

from service.core.clock import SECOND
from service.core.errors import UnavailableError
from service.core.logs import log
from service.storage.database import Database, database_time, explained_failures
from service.storage.queue import Consumer
from service.storage.tables import workers


def declare_dead(database: Database, worker_id: str) -> None:
    """Let others take over this worker's job at once, without waiting for its silence."""
    with database.write() as connection:
        connection.execute(workers.delete().where(workers.c.id == worker_id))


def live_workers(connection: sa.Connection, timeout: float) -> set[str]:
    """The ids of the workers that were heard from within `timeout` seconds."""
    return set(connection.scalars(sa.select(workers.c.id).where(~_silent(connection, timeout))))


def _silent(connection: sa.Connection, timeout: float) -> sa.ColumnElement[bool]:
    return workers.c.seen_at < database_time(connection) - int(timeout * SECOND)


class Heartbeat:
    """One worker's sign of life, and its watch on the others'."""

    def __init__(self, database: Database, worker_id: str, timeout: float) -> None:
        self.database = database
        self.worker_id = worker_id
        self.timeout = timeout
        self.interval = min(timeout / 5, 2)
        # After a start or an outage, others may be silent only because they could not write either.
        self.trusted_from = time.monotonic() + 3 * self.interval
        self.stopped = threading.Event()
        self.beating = threading.Lock()

    def beat(self) -> None:
        """Note the time by the database's clock, which all workers share."""
        with self.beating, self.database.write() as connection:
            if not self.stopped.is_set():
                row = {"id": self.worker_id, "seen_at": database_time(connection)}
                update = workers.update().where(workers.c.id == self.worker_id)
                if not connection.execute(update, row).rowcount:
                    connection.execute(workers.insert(), row)

    def keep(self, consumer: Consumer) -> None:
        """Beat, and requeue dead workers' jobs, until stopped. No failure ends this."""
        while not self.stopped.is_set():
            began = time.monotonic()
            try:
                self.beat()
                if time.monotonic() - began > self.timeout / 2:
                    self.trusted_from = time.monotonic() + self.timeout
                with explained_failures():
                    self._take_over(consumer)
                    consumer.requeue_stranded()
                    consumer.forget_finished()
            except Exception as error:
                self.trusted_from = time.monotonic() + self.timeout
                log.warning(
                    "heartbeat: %s", error, exc_info=not isinstance(error, UnavailableError)
                )
            self.stopped.wait(self.interval)

    def stop(self) -> None:
        """No beat is written once this returns."""
        with self.beating:
            self.stopped.set()

    def _take_over(self, consumer: Consumer) -> None:
        owners = consumer.owners()  # first, as a worker's first beat comes before its first job
        with self.database.write() as connection:
            if time.monotonic() > self.trusted_from:
                connection.execute(workers.delete().where(_silent(connection, self.timeout)))
            known = set(connection.scalars(sa.select(workers.c.id)))
        dead = owners - known - {self.worker_id}
        if dead:
            log.warning("taking over the jobs of %s", ", ".join(sorted(dead)))
            consumer.requeue_jobs_of(dead)
