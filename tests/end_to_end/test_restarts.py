"""Real processes on loopback: stopped amid an import, short of disk, and restarted otherwise."""

import resource
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import psutil
import pytest
import sqlalchemy as sa

from service.storage.database import Database
from service.storage.tables import sample_chunks
from tests.support import thorough, thorough_cases
from tests.support.api import ok, refused
from tests.support.processes import COMMAND, environment, eventually, posmdp

START = 1_600_000_000
READING = {"action": "do_nothing", "elapsed": 10, "turbidity_ratio": 0.1}


def export(rows, seconds_apart=60):
    lines = (f"F1,{START + seconds_apart * row},0.{100 + row % 97}\n" for row in range(rows))
    return ("filter,time,turbidity_ratio\n" + "".join(lines)).encode()


def stored_samples(url):
    with closing(Database(url)) as database, database.read() as connection:
        return connection.scalar(sa.select(sa.func.sum(sample_chunks.c.size))) or 0


def serve_with(processes, database, limit=None, **variables):
    def set_limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))

    env = environment({"database_url": database}) | variables
    arguments = ["serve", "--port", "0", "--no-worker"]
    if limit:
        return processes.run([*COMMAND, *arguments], env, preexec_fn=set_limit)
    return processes.posmdp(arguments, env)


def begin_upload(server):
    address = httpx.URL(server.url)
    upload = socket.create_connection((address.host, address.port))
    head = "POST /v1/readings HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9000000\r\n\r\n"
    upload.sendall(head.encode() + export(5000))
    return upload


@thorough
def test_sigterm_ends_imports_with_a_problem_document(sqlite_database, processes, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    server = serve_with(processes, sqlite_database, TMPDIR=str(temporary))
    client = processes.client(server)
    ok(client.put("/v1/filters/F1", json={"model": "rgf"}))
    long = export(6_000_000, seconds_apart=10)
    with ThreadPoolExecutor(1) as pool, begin_upload(server) as unfinished:
        importing = pool.submit(client.post, "/v1/readings", content=long)
        eventually(lambda: len(long) in [file.stat().st_size for file in temporary.glob("*/body")])
        server.send_signal(signal.SIGTERM)
        refused(importing.result(), 503, "stopping", "send it again")
        assert server.wait(20) == 0
        answer = unfinished.recv(2000)
    assert answer.startswith(b"HTTP/1.1 503")
    assert b"application/problem+json" in answer
    assert list(temporary.iterdir()) == []
    assert "Traceback" not in server.log


def test_a_killed_upload_is_removed_and_a_live_one_is_not(sqlite_database, processes, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    killed, alive = (serve_with(processes, sqlite_database, TMPDIR=str(temporary)) for _ in "ab")
    with begin_upload(alive):
        [kept] = eventually(lambda: list(temporary.glob("*/body")))
        with begin_upload(killed):
            eventually(lambda: len(list(temporary.glob("*/body"))) == 2)
            killed.kill()
            killed.wait()
        assert serve_with(processes, sqlite_database, TMPDIR=str(temporary)).url
        assert list(temporary.iterdir()) == [kept.parent]


def test_an_import_that_fills_the_disk_says_that_part_is_stored(sqlite_database, processes):
    server = serve_with(processes, sqlite_database)
    client = processes.client(server)
    process = psutil.Process(server.pid)
    # There is room for the upload and for one filter's samples, but not for those of all.
    names = [f"F{number}" for number in range(1, 9)]
    for name in names:
        ok(client.put(f"/v1/filters/{name}", json={"model": "rgf", "tags": {"flow": "Flow"}}))
    rows = 20_000
    file = export(rows).replace(b"F1,", b"").replace(b"filter,time,turbidity_ratio", b"time,Flow")
    process.rlimit(resource.RLIMIT_FSIZE, (1_500_000, resource.RLIM_INFINITY))
    response = client.post("/v1/readings", content=file)
    refused(response, 507, "disk space", "what was stored before that is kept")
    assert 0 < stored_samples(sqlite_database) < rows * len(names)
    process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    ok(client.post("/v1/readings", content=file))
    assert stored_samples(sqlite_database) == rows * len(names)


@pytest.mark.parametrize(
    "ending", [signal.SIGKILL, *thorough_cases(signal.SIGTERM)], ids=["killed", "stopped"]
)
def test_serve_starts_on_a_full_disk_to_be_read(sqlite_database, processes, ending):
    first = serve_with(processes, sqlite_database)
    client = processes.client(first)
    ok(client.put("/v1/filters/F1", json={"model": "rgf"}))
    belief = ok(client.post("/v1/filters/F1/observations", json=READING))["belief"]
    first.send_signal(ending)  # a kill leaves that write in SQLite's log
    first.wait()

    server = serve_with(processes, sqlite_database, limit=16_000)
    client = processes.client(server)
    assert ok(client.get("/v1/filters/F1"))["belief"] == belief
    assert "F1" in client.get("/").text
    response = client.post("/v1/filters/F1/observations", json=READING)
    refused(response, 507, "disk space", "nothing was changed")
    psutil.Process(server.pid).rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert ok(client.post("/v1/filters/F1/observations", json=READING))["clock"] == 20


def test_a_service_that_had_a_key_stays_closed_until_it_is_reopened(database, processes):
    keyed = processes.serve(database, "--no-worker", api_key="chosen")
    assert keyed.url
    keyed.kill()

    server = processes.serve(database, "--no-worker")
    client = processes.client(server)
    for headers in ({}, {"X-API-Key": "chosen"}, {"X-API-Key": "note POSMDP_API_KEY"}):
        refused(client.get("/v1/filters", headers=headers), 401)
    assert client.get("/").headers["location"] == "/ui/sign-in"
    assert "posmdp keys reopen" in server.log

    posmdp("keys", "reopen", database_url=database)
    eventually(lambda: client.get("/v1/filters").status_code == 200)


def test_the_working_directory_may_have_any_name(processes, tmp_path):
    folder = tmp_path / "odd" / "a%20b?mode=ro#c"
    folder.mkdir(parents=True)
    processes.folder = folder
    server = processes.posmdp(["serve", "--port", "0"], environment({}))
    server.said("the policy for rgf is ready")
    posmdp("backup", "copy.db", cwd=folder)
    assert list(folder.parent.iterdir()) == [folder]
    assert {"posmdp.db", "copy.db"} <= {file.name for file in folder.iterdir()}
