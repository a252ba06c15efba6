"""The worker process that `serve` keeps alive."""

import subprocess
import sys
import threading
import time
import uuid
from contextlib import suppress

from service.context import Context
from service.core.errors import UnavailableError
from service.core.logs import log
from service.jobs.heartbeat import declare_dead

STOP_SECONDS = 10


class Supervisor:
    """Keeps one worker running. It stops when its standard input closes, so none is orphaned."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._supervise, daemon=True)

    def start(self) -> None:
        """Start a worker, and another whenever it ends."""
        self._thread.start()

    def stop(self) -> None:
        """Let the worker drain, and wait until it has ended."""
        self._stop.set()
        self._thread.join()

    def _supervise(self) -> None:
        pause = 0.0
        while not self._stop.wait(pause):
            began = time.monotonic()
            worker_id = uuid.uuid4().hex[:12]
            status = self._run(worker_id)
            with suppress(UnavailableError):
                declare_dead(self._context.database, worker_id)
            if not self._stop.is_set():
                log.warning("worker %s ended with status %s; starting another", worker_id, status)
            pause = 0.1 if time.monotonic() - began > 10 else min(2 * pause + 0.1, 10)

    def _run(self, worker_id: str) -> int:
        # -P keeps a folder called `service` in the working directory from being imported.
        command = [sys.executable, "-P", "-m", "service", "worker", "--supervised-as", worker_id]
        with subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            env=self._context.settings.worker_environment(),
            start_new_session=True,  # Ctrl-C reaches the API, which then drains the worker
        ) as process:
            while process.poll() is None and not self._stop.wait(0.1):
                pass
            try:
                process.communicate(timeout=STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
        return process.returncode
