"""A worker process: its heartbeat, taking over from dead workers, and stopping cleanly."""

import threading
import time
from contextlib import suppress

import sqlalchemy as sa

from service.clock import SECOND
from service.context import Context
from service.errors import UnavailableError
from service.filters.upkeep import Upkeep
from service.jobs.queue import Consumer
from service.jobs.runner import Runner
from service.logs import log
from service.storage.database import Database, database_time, explained_failures
from service.storage.migration import is_current
from service.storage.tables import workers
from solver.warm_up import compile_kernels

_DRAIN_SECONDS = 5


def run_worker(context: Context, worker_id: str, stop: threading.Event) -> None:
    """Work until `stop` is set. A job that does not end within a few seconds is handed back."""
    database = context.database
    if not _wait_for_schema(database, stop):
        return
    log.info("worker %s is loading its kernels; the first time, it compiles them", worker_id)
    # On a thread of its own, so that the first start too can be interrupted.
    compiling = threading.Thread(target=compile_kernels, daemon=True)
    compiling.start()
    while compiling.is_alive():
        if stop.wait(0.05):
            return

    runner = Runner(context, worker_id)
    heartbeat = _Heartbeat(database, worker_id, context.settings.worker_timeout)
    heartbeat.beat()
    consumer = Consumer(database, worker_id, runner.run)
    threading.Thread(target=heartbeat.keep, args=[consumer], daemon=True).start()
    threading.Thread(target=Upkeep(context).keep, args=[stop], daemon=True).start()
    log.info("worker %s is ready", worker_id)
    stop.wait()

    runner.stopping.set()
    with suppress(UnavailableError):  # then the others find this worker silent, and take over
        if not runner.busy.acquire(timeout=_DRAIN_SECONDS):
            runner.hand_back()
        heartbeat.stop()
        consumer.stop()
        declare_dead(database, worker_id)
    log.info("worker %s has stopped", worker_id)


def declare_dead(database: Database, worker_id: str) -> None:
    """Let others take over this worker's job at once, without waiting for its silence."""
    with database.write() as connection:
        connection.execute(workers.delete().where(workers.c.id == worker_id))


def live_workers(connection: sa.Connection, timeout: float) -> set[str]:
    return set(connection.scalars(sa.select(workers.c.id).where(~_silent(connection, timeout))))


def _silent(connection: sa.Connection, timeout: float) -> sa.ColumnElement[bool]:
    return workers.c.seen_at < database_time(connection) - int(timeout * SECOND)


def _wait_for_schema(database: Database, stop: threading.Event) -> bool:
    with database.read() as connection:
        if is_current(connection):
            return True
    log.warning("waiting for the database to be migrated; run `posmdp migrate` or `posmdp serve`")
    while not stop.wait(0.5):
        with database.read() as connection:
            if is_current(connection):
                return True
    return False


class _Heartbeat:
    def __init__(self, database: Database, worker_id: str, timeout: float) -> None:
        self.database, self.worker_id, self.timeout = database, worker_id, timeout
        self.interval = min(timeout / 5, 2)
        # After a start or an outage, others may be silent only because they could not write either.
        self.trusted_from = time.monotonic() + 3 * self.interval
        self.stopped = threading.Event()
        self.beating = threading.Lock()

    def beat(self) -> None:
        with self.beating, self.database.write() as connection:
            if not self.stopped.is_set():
                row = {"id": self.worker_id, "seen_at": database_time(connection)}
                update = workers.update().where(workers.c.id == self.worker_id)
                if not connection.execute(update, row).rowcount:
                    connection.execute(workers.insert(), row)

    def keep(self, consumer: Consumer) -> None:
        while not self.stopped.is_set():
            began = time.monotonic()
            try:
                self.beat()
                if time.monotonic() - began > self.timeout / 2:
                    self.trusted_from = time.monotonic() + self.timeout
                with explained_failures():
                    self._take_over(consumer)
                    consumer.forget_finished()
            except Exception as error:
                self.trusted_from = time.monotonic() + self.timeout
                log.warning(
                    "heartbeat: %s", error, exc_info=not isinstance(error, UnavailableError)
                )
            self.stopped.wait(self.interval)

    def stop(self) -> None:
        with self.beating:
            self.stopped.set()

    def _take_over(self, consumer: Consumer) -> None:
        owners = consumer.owners()  # first, as a worker's first beat comes before its first job
        with self.database.write() as connection:
            if time.monotonic() > self.trusted_from:
                connection.execute(workers.delete().where(_silent(connection, self.timeout)))
            known = set(connection.scalars(sa.select(workers.c.id)))
        if dead := owners - known - {self.worker_id}:
            log.warning("taking over the jobs of %s", ", ".join(sorted(dead)))
            consumer.requeue_jobs_of(dead)
