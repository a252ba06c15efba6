"""A request id, a log line and metrics for every request; and the routes that probes call."""

import itertools
import logging
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import get_args

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response
from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Histogram,
    Metric,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from pydantic import BaseModel
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.context import Context
from service.errors import UnavailableError
from service.filters.fleet import count_filters
from service.jobs.store import Status
from service.jobs.worker import live_workers
from service.logs import log, request_id
from service.storage.migration import is_current
from service.storage.tables import jobs
from service.web.problems import problem
from service.web.routing import api_router, context_of, needs

_SAFE_ID = re.compile(rb"[\w.-]{1,64}")
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})
# These are called all the time and change nothing, so only their failures are worth a line.
_QUIET = frozenset({"/health", "/ready", "/metrics", "/v1/policies/{id}/decide"})
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)

probes = APIRouter(tags=["operation"])
router = api_router("", "operation")


class Health(BaseModel):
    status: str


@probes.get("/health")
async def health() -> Health:
    """The process is alive."""
    return Health(status="ok")


@probes.get("/ready")
def ready(request: Request) -> Health:
    """The database is reachable and migrated."""
    with context_of(request).database.read() as connection:
        if not is_current(connection):
            raise UnavailableError("the database is not migrated; run `posmdp migrate`")
    return Health(status="ready")


@router.get("/metrics", response_class=PlainTextResponse)
@needs("read")
def metrics(request: Request) -> Response:
    """Prometheus metrics."""
    text = generate_latest(request.app.state.metrics)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


class _Stored(Collector):
    def __init__(self, context: Context) -> None:
        self.context = context

    def collect(self) -> Iterator[Metric]:
        gauges = []
        with suppress(UnavailableError), self.context.database.read() as connection:
            gauges = list(self._gauges(connection))
        yield GaugeMetricFamily("posmdp_database_up", "Whether the database answers", bool(gauges))
        yield from gauges

    def _gauges(self, connection: sa.Connection) -> Iterator[Metric]:
        query = sa.select(jobs.c.status, sa.func.count()).group_by(jobs.c.status)
        counts = {status: count for status, count in connection.execute(query)}  # noqa: C416
        by_status = GaugeMetricFamily("posmdp_jobs", "Jobs by status", labels=["status"])
        for status in get_args(Status):
            by_status.add_metric([status], counts.get(status, 0))
        yield by_status
        alive = live_workers(connection, self.context.settings.worker_timeout)
        yield GaugeMetricFamily("posmdp_workers", "Workers with a fresh heartbeat", len(alive))
        total, due, alarmed = count_filters(connection)
        yield GaugeMetricFamily("posmdp_filters", "Filters", total)
        yield GaugeMetricFamily("posmdp_filters_due", "Filters with work due", due)
        yield GaugeMetricFamily("posmdp_filters_alarmed", "Filters with an alarm", alarmed)


def metrics_registry(context: Context) -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Stored(context))
    return registry


class Monitor:
    """The outermost layer, so it also answers for an exception that nothing else caught."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self.app = app
        histogram = Histogram(
            "posmdp_http_request_duration_seconds",
            "Time to answer a request",
            ["method", "route", "status"],
            buckets=_BUCKETS,
            registry=registry,
        )
        self._ids = itertools.count(secrets.randbits(63) | 2**63)
        self._series = lru_cache(maxsize=None)(histogram.labels)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        began, status = time.perf_counter(), 0
        given = dict(scope["headers"]).get(b"x-request-id", b"")
        identity = given if _SAFE_ID.fullmatch(given) else b"%x" % next(self._ids)
        request_id.set(identity.decode())

        async def send_labelled(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                extra = [(b"x-request-id", identity), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message["headers"], *extra]
            await send(message)

        try:
            await self.app(scope, receive, send_labelled)
        except Exception as error:
            log.exception("unhandled error")
            if status:
                raise
            answer = problem(500, f"internal error; the log has request {identity.decode()}")
            if isinstance(error, MemoryError):
                answer = problem(413, "this request needs more memory than there is; send less")
            await answer(scope, receive, send_labelled)
        return self._record(scope, status, time.perf_counter() - began)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        method = scope["method"] if scope["method"] in _METHODS else "OTHER"
        route = getattr(scope.get("route"), "path", "other")
        self._series(method, route, status).observe(seconds)
        if route not in _QUIET or status >= 400 or log.isEnabledFor(logging.DEBUG):
            # The raw path is still percent-encoded, so it cannot forge a line.
            path, caller = scope["raw_path"].decode("latin-1"), scope.get("caller")
            fields = {
                "status": status,
                "ms": round(seconds * 1000, 2),
                "key": caller and caller.name,
            }
            log.info("%s %s %d", method, path, status, extra={"fields": fields})
