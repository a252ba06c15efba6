"""A worker process, from its start to a clean stop."""

import threading
from contextlib import suppress

from service.context import Context
from service.core.errors import UnavailableError
from service.core.logs import log
from service.job_kinds import runner_for
from service.jobs.heartbeat import Heartbeat, declare_dead
from service.storage.database import Database
from service.storage.migration import is_current
from service.storage.queue import Consumer
from service.worker.upkeep import Upkeep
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

    runner = runner_for(context, worker_id)
    heartbeat = Heartbeat(database, worker_id, context.settings.worker_timeout)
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
