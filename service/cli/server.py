"""`posmdp serve`: listening, and stopping cleanly."""

import asyncio
import gc
import signal
import socket
import ssl
import sys
import threading

import uvicorn

from service.access.gate import is_loopback
from service.app import create_app
from service.cli.examples import announce_policies
from service.context import Context
from service.core.errors import ServiceError
from service.core.logs import log
from service.worker.supervisor import STOP_SECONDS, Supervisor
from solver import InputError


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
        proxy_headers=False,  # nothing here trusts a client's address
        timeout_graceful_shutdown=STOP_SECONDS,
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
    threading.Thread(target=announce_policies, args=[context], daemon=True).start()
    # Uvicorn raises the signal again once it has drained, which would look like a crash.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    # Modules live for good. Each full collection would otherwise walk them, and stall requests.
    gc.freeze()
    _Server(config, Supervisor(context) if worker else None).run([listener])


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


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, supervisor: Supervisor | None) -> None:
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
