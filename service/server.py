"""`posmdp serve`: the API, and the worker process that it keeps alive."""

import asyncio
import signal
import socket
import ssl
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress

import uvicorn

from service.access.gate import is_loopback
from service.app import create_app
from service.context import Context
from service.errors import ServiceError, UnavailableError
from service.jobs.solves import SolveRequest, queue_solve
from service.jobs.store import UNFINISHED, Job, JobSelection, find_job, list_jobs
from service.jobs.worker import declare_dead
from service.logs import log
from service.models.store import model_names, save_version
from service.storage.database import lock
from solver import InputError, Model

EXAMPLES = ("rgf", "rgf-ageing")
_STOP_SECONDS = 10


def serve(context: Context, *, worker: bool) -> None:
    """Run until a signal. The database must be migrated."""
    settings, app = context.settings, create_app(context)
    if not is_loopback(settings.host) and not app.state.gate.load_keyring().callers:
        raise ServiceError(
            f"refusing to listen on {settings.host} with no API key, as anyone could connect; "
            "set POSMDP_API_KEY, or run `posmdp keys create NAME`, or listen on 127.0.0.1"
        )
    config = uvicorn.Config(
        app,
        http="h11",  # httptools drops the body of a request with Java's `Upgrade: h2c`
        ws="none",
        log_config=None,
        log_level="error",  # as warnings it reports each of those requests
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=_STOP_SECONDS,
        ssl_certfile=settings.tls_certificate,
        ssl_keyfile=settings.tls_key,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError, AssertionError) as error:
        fix = "give a PEM certificate and its key"
        raise InputError(
            "TLS", f"cannot load {settings.tls_certificate} ({error}); {fix}"
        ) from None
    listener = _listen(settings.host, settings.port)
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    url = f"{'https' if config.is_ssl else 'http'}://{host}:{listener.getsockname()[1]}"
    log.info("listening on %s, with %s; the API is described at /docs", url, context.database)
    threading.Thread(target=_announce_policies, args=[context], daemon=True).start()
    # Uvicorn raises the signal again once it has drained, which would look like a crash.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    _Server(config, _Supervisor(context) if worker else None).run([listener])


def load_examples(context: Context, names: Sequence[str] = EXAMPLES) -> None:
    """On an empty database, store the bundled filter models and queue their solves."""
    with context.database.read() as connection:
        if model_names(connection):
            return
    with context.database.write() as connection:
        lock(connection, "examples")
        for name in () if model_names(connection) else names:
            save_version(connection, name, Model.example(name))
            queue_solve(connection, context, name, SolveRequest())


def _announce_policies(context: Context) -> None:
    """Say when each solve that was waiting at the start has its policy."""
    with context.database.read() as connection:
        recent = list_jobs(connection, JobSelection(kind="solve")).items
    for job in [job for job in reversed(recent) if job.status in UNFINISHED]:
        log.info("solving %s", job.model)
        if result := _outcome(context, job).result:
            log.info("the policy for %s is ready: %s", job.model, result["policy_id"])


def _outcome(context: Context, job: Job) -> Job:
    while job.status in UNFINISHED:
        time.sleep(0.25)
        with suppress(UnavailableError), context.database.read() as connection:
            job = find_job(connection, job.id)
    return job


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        fix = "choose another --host or --port"
        raise ServiceError(f"cannot listen on {host}:{port} ({error.strerror}); {fix}") from None
    # Connections inherit this. Without it every answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Supervisor:
    """Keeps one worker running. It stops when its standard input closes, so none is orphaned."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._supervise, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join()

    def _supervise(self) -> None:
        pause = 0.0
        while not self._stop.wait(pause):
            began, worker_id = time.monotonic(), uuid.uuid4().hex[:12]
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
                process.communicate(timeout=_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
        return process.returncode


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, supervisor: _Supervisor | None) -> None:
        super().__init__(config)
        self._supervisor = supervisor

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self._supervisor:
            self._supervisor.start()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        draining = [asyncio.to_thread(self._supervisor.stop)] if self._supervisor else []
        await asyncio.gather(super().shutdown(sockets), *draining)
        log.info("stopped")
