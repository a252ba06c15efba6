"""Real processes on loopback, beside something that has stalled and not died."""

import signal
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest
import sqlalchemy as sa

from service.access.keys import create_key
from service.storage.database import Database
from tests.support import on_postgresql, thorough, thorough_cases
from tests.support.api import ok, refused
from tests.support.processes import all_at_once, environment, eventually
from tests.support.proxies import FaultyProxy, pgbouncer

PROMISED_SECONDS = 10
READING = {"action": "do_nothing", "elapsed": 10, "turbidity_ratio": 0.1}
# It stops itself inside a write, as its arguments say: between statements, or amid a pipeline.
FREEZING_REPLICA = """
import os, signal, sys
from service.context import Context
from service.core.settings import load_settings

def rows():
    yield ["F1"]
    if sys.argv[1] == "amid a pipeline":
        freeze()

def freeze():
    print("frozen", flush=True)
    os.kill(os.getpid(), signal.SIGSTOP)

with Context(load_settings()).database.write() as connection:
    cursor = connection.connection.cursor()
    cursor.executemany("UPDATE filters SET clock = 999 WHERE id = %s", rows())
    freeze()
"""


def observation(name):
    return "POST", f"/v1/filters/{name}/observations", READING


def push(*names):
    rows = [{"filter": name, "time": "2026-03-13T06:00Z", "turbidity_ratio": 0.1} for name in names]
    return "POST", "/v1/readings", rows


def send(client, request):
    method, path, body = request
    return client.request(method, path, json=body)


def assert_unavailable(answers, *words):
    assert answers
    for response, seconds in answers:
        refused(response, 503, *words)
        assert int(response.headers["retry-after"]) > 0
        assert seconds < PROMISED_SECONDS


def started(processes, database, names, *flags, **settings):
    server = processes.serve(database, *flags, **settings)
    client = processes.client(server)
    for name in names:
        ok(client.put(f"/v1/filters/{name}", json={"model": "rgf"}))
    return server, client


@contextmanager
def holding(database, statement):
    """A session that is none of the service's, and so is never ended by it."""
    with closing(Database(database)) as other, other.engine.begin() as connection:
        connection.exec_driver_sql(statement)
        yield


@on_postgresql
def test_locked_filters_hold_up_no_other(database, processes):
    stuck = [f"stuck{number}" for number in range(30)]
    server, client = started(processes, database, [*stuck, "F2", "F3", "F4"], "--no-worker")
    flood = [observation(stuck[0])] * 60 + [observation(name) for name in stuck * 2]
    with holding(database, "SELECT 1 FROM filters WHERE starts_with(id, 'stuck') FOR UPDATE"):
        with ThreadPoolExecutor(2) as pool:
            flooding = pool.submit(all_at_once, server, flood)
            pushing = pool.submit(all_at_once, server, [push(*stuck, "F3", "F4")])
            served = 0
            while not flooding.done():
                ok(client.get("/ready"))
                ok(client.get("/v1/filters/stuck0"))
                ok(send(client, observation("F2")))
                served += 1
        assert served > 2, "the others were served while those waited"
        assert_unavailable(flooding.result(), "stuck", "locked", "nothing was changed")
        assert_unavailable(pushing.result(), "stuck0", "is kept")
    report = ok(send(client, push(*stuck, "F3", "F4")))
    assert (report["accepted"], report["duplicates"]) == (30, 2)


@on_postgresql
@pytest.mark.parametrize("where", ["between statements", "amid a pipeline"])
def test_a_frozen_replicas_write_is_rolled_back(database, processes, where):
    _, client = started(processes, database, ["F1"], "--no-worker", database_timeout=1)
    command = [sys.executable, "-c", FREEZING_REPLICA, where]
    processes.run(command, environment({"database_url": database})).said("frozen")
    with closing(Database(database)) as other:
        free = sa.text("SELECT id FROM filters FOR UPDATE SKIP LOCKED")

        def is_locked():
            with other.read() as connection:
                return connection.scalar(free) is None

        eventually(is_locked)
    refused(send(client, observation("F1")), 503, '"F1" is locked')
    eventually(lambda: send(client, observation("F1")).status_code == 200)
    assert ok(client.get("/v1/filters/F1"))["clock"] == READING["elapsed"]


@on_postgresql
def test_a_frozen_database_is_waited_for_no_longer_than_promised(database, processes):
    with closing(Database(database)) as direct, direct.write() as connection:
        key = {"X-API-Key": create_key(connection, "scada", "write")}
    with FaultyProxy(database) as proxy:
        server = processes.serve(proxy.url, "--no-worker", api_key="own")
        client = processes.client(server, headers=key)
        ok(client.put("/v1/filters/F1", json={"model": "rgf"}))
        reads = [("GET", "/ready", None), ("GET", "/v1/filters", None)]
        requests = [observation("F1"), push("F1"), *reads] * 25

        proxy.freeze()
        with ThreadPoolExecutor(2) as pool:
            stored = pool.submit(all_at_once, server, requests[:20], headers=key)
            own = pool.submit(all_at_once, server, requests, headers={"X-API-Key": "own"})
            time.sleep(1)  # after which the keys are read again
            [(scraped, seconds)] = all_at_once(server, [("GET", "/metrics", None)], headers=key)
            ok(client.get("/health"))
        assert_unavailable(stored.result() + own.result())
        assert "posmdp_database_up 0.0" in scraped.text
        assert seconds < PROMISED_SECONDS

        proxy.thaw()
        eventually(lambda: client.get("/ready").status_code == 200)
        assert ok(send(client, observation("F1")))["clock"] == READING["elapsed"]


@on_postgresql
@thorough
def test_sigterm_ends_serve_and_its_worker_beside_a_frozen_database(database, processes):
    with FaultyProxy(database) as proxy:
        server, _ = started(processes, proxy.url, ["F1"])
        server.said("is ready")
        [worker] = server.children()
        proxy.freeze()
        with ThreadPoolExecutor(1) as pool:
            waiting = pool.submit(all_at_once, server, [observation("F1")] * 5)
            time.sleep(2)
            server.send_signal(signal.SIGTERM)
            assert server.wait(25) == 0
        assert_unavailable(waiting.result())
        assert not worker.is_running()


@pytest.mark.parametrize("settings", [{"database_timeout": 2}, *thorough_cases({})])
def test_writers_do_not_queue_for_ever_behind_a_locked_file(sqlite_database, processes, settings):
    server, client = started(processes, sqlite_database, ["F1", "F2"], "--no-worker", **settings)
    path = sa.make_url(sqlite_database).database
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        with ThreadPoolExecutor(1) as pool:
            flooding = pool.submit(all_at_once, server, [observation("F1"), push("F2")] * 60)
            served = 0
            while not flooding.done():
                ok(client.get("/v1/filters/F1"))
                served += 1
                time.sleep(0.05)
        assert served > 2
        assert_unavailable(flooding.result(), "not available")
    assert ok(send(client, observation("F1")))["clock"] == READING["elapsed"]


@on_postgresql
def test_the_api_works_behind_pgbouncer_and_leaves_nothing_in_a_session(database, processes):
    with pgbouncer(processes, database, sessions=2) as url:
        server, client = started(processes, url, ["F1", "F2"], "--no-worker")
        for response, _ in all_at_once(server, [observation("F1"), push("F2")] * 30):
            ok(response)
        for _ in range(8):  # psycopg would prepare a statement that it has run five times
            ok(client.post("/v1/models/rgf/solves"))
        assert ok(client.get("/v1/filters/F1"))["clock"] == 30 * READING["elapsed"]
        with closing(Database(url)) as later, later.read() as connection:
            assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "0"
