"""Real processes on loopback, killed and starved. Every loop is bounded."""

import json
import os
import pwd
import resource
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import psutil
import pytest

from solver import Model, update_belief
from tests.support import THOROUGH
from tests.support.api import Api, context_for, ok, refused
from tests.support.processes import eventually, free_port, job_reaches, posmdp

OBSERVE = "/v1/filters/F1/observations"
KILLS = 20 if THOROUGH else 3


def numbered(number):
    """An observation that can be told from all others by its elapsed time."""
    action = "replace" if number % 3 == 0 else "do_nothing"
    return {
        "action": action,
        "elapsed": 10 + number / 1024,
        "turbidity_ratio": 0.1 + number % 7 / 50,
    }


def assert_log_and_belief_agree(database, acknowledged):
    with Api(context_for(database)) as api:
        events, unit = api.history(), api.filter()
    logged = [round((event["elapsed"] - 10) * 1024) for event in events]
    assert len(logged) == len(set(logged))
    assert set(acknowledged) <= set(logged)
    model = Model.example("rgf")
    belief = model.initial_belief
    for event in events:
        belief = update_belief(
            model, belief, event["action"], event["elapsed"], event["observation"]
        ).belief
        assert event["belief"] == pytest.approx(model.by_name(belief), abs=1e-12)
    assert unit["belief"] == pytest.approx(model.by_name(belief), abs=1e-12)
    return logged


def test_no_answered_update_is_lost_when_the_api_is_killed(database, processes):
    acknowledged, unanswered, numbers = [], [], iter(range(200_000))

    def write(client, retries):
        for number in retries if retries else numbers:
            try:
                ok(
                    client.post(
                        OBSERVE, json=numbered(number), headers={"Idempotency-Key": str(number)}
                    )
                )
            except httpx.TransportError:
                unanswered.append(number)
                return
            acknowledged.append(number)

    server = processes.serve(database, "--no-worker")
    ok(processes.client(server).put("/v1/filters/F1", json={"model": "rgf"}))
    for kill in range(KILLS):
        client, following = processes.client(server), processes.serve(database, "--no-worker")
        target = len(acknowledged) + 10 + kill
        with ThreadPoolExecutor(4) as pool:
            writers = [pool.submit(write, client, None) for _ in range(4)]
            try:
                eventually(lambda target=target: len(acknowledged) >= target)
            finally:
                server.kill()
        for writer in writers:
            writer.result()
        server = following
    assert_log_and_belief_agree(database, acknowledged)
    write(processes.client(server), list(unanswered))
    assert sorted(assert_log_and_belief_agree(database, acknowledged)) == sorted(acknowledged)


def test_replicas_share_one_filter_one_migration_and_each_new_policy(empty_database, processes):
    servers = [processes.serve(empty_database), processes.serve(empty_database, "--no-worker")]
    clients = [processes.client(server) for server in servers]
    jobs = ok(clients[0].get("/v1/jobs"))["items"]
    assert sorted(job["model"] for job in jobs) == ["rgf", "rgf-ageing", "rgf-daily"]
    for job in jobs:
        if job["model"] != "rgf":  # or the solve below would wait for these
            ok(clients[0].post(f"/v1/jobs/{job['id']}/cancel"), 200, 409)
    ok(clients[1].put("/v1/filters/F1", json={"model": "rgf"}))

    def post(number, turn, **headers):
        return clients[turn % 2].post(OBSERVE, json=numbered(number), headers=headers)

    with ThreadPoolExecutor(16) as pool:
        list(pool.map(lambda number: ok(post(number, number)), range(160)))
        racing = list(
            pool.map(lambda turn: ok(post(500, turn, **{"Idempotency-Key": "race"})), range(16))
        )
    assert all(answer == racing[0] for answer in racing)
    refused(post(501, 0, **{"Idempotency-Key": "race"}), 422, "another body")
    assert len(assert_log_and_belief_agree(empty_database, [*range(160), 500])) == 161

    job = job_reaches(
        clients[1], ok(clients[1].post("/v1/models/rgf/solves", json={"seed": 1})), "succeeded"
    )
    assert [ok(c.get("/v1/filters/F1"))["policy_id"] for c in clients] == [
        job["result"]["policy_id"]
    ] * 2


def endless_job(api):
    """It takes minutes, since each of its filters decides every day."""
    policy_id = ok(api.get("/v1/models/rgf-daily"))["policy_id"]
    return ok(api.post(f"/v1/policies/{policy_id}/simulations", json={"runs": 30_000}))


def test_another_worker_takes_over_from_a_killed_one(api, database, processes):
    first = processes.worker(database, worker_timeout=2)
    job = ok(
        api.post(
            "/v1/models/rgf/solves", json={"time_limit": 3, "beliefs": 50_000, "tolerance": 1e-8}
        )
    )
    first.said("started")
    first.kill()
    second = processes.worker(database, worker_timeout=2)
    assert job_reaches(api, job, "succeeded", "failed")["result"]["policy_id"] == api.policy_id()
    assert "taking over" in second.log


def test_serve_restarts_its_worker_and_a_job_that_keeps_killing_it_fails(database, processes):
    server = processes.serve(database)
    client = processes.client(server)
    job = endless_job(client)
    for attempt in range(1, 4):
        eventually(lambda attempt=attempt: server.log.count("started, for model") == attempt)
        [worker] = server.children()
        worker.kill()
    assert "died or went silent 3 times" in job_reaches(client, job, "failed")["error"]

    [worker] = server.children()
    server.kill()
    eventually(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def test_a_cancel_frees_the_worker_and_sigterm_hands_its_job_back(api, database, processes):
    worker = processes.worker(database)
    cancelled, handed_back = endless_job(api), endless_job(api)
    job_reaches(api, cancelled, "running")
    ok(api.post(f"/v1/jobs/{cancelled['id']}/cancel"))
    job_reaches(api, handed_back, "running")
    worker.send_signal(signal.SIGTERM)
    assert worker.wait(60) == 0
    assert [job["status"] for job in api.everything("/v1/jobs", kind="simulation")] == [
        "queued",
        "cancelled",
    ]
    assert "Traceback" not in worker.log
    processes.worker(database)
    job_reaches(api, handed_back, "running")


def test_sigterm_drains_serve_and_leaves_nothing(sqlite_database, processes):
    server = processes.serve(sqlite_database)
    address = httpx.URL(server.url)
    server.said("is ready")
    [worker] = server.children()
    body = json.dumps({"model": "rgf"}).encode()
    with socket.create_connection((address.host, address.port)) as slow:
        head = (
            "PUT /v1/filters/F1 HTTP/1.1\r\nHost: localhost\r\nExpect: "
            f"100-continue\r\nContent-Length: {len(body)}\r\n\r\n"
        )
        slow.sendall(head.encode())
        assert b" 100 " in slow.recv(1000)
        server.terminate()
        server.said("has stopped")
        slow.sendall(body)
        assert b" 201 " in slow.recv(1000)
    assert server.wait(60) == 0
    assert not worker.is_running()
    assert {"time", "level", "message"} <= set.intersection(
        *(set(json.loads(line)) for line in server.log.splitlines())
    )
    assert "request_id" in server.log


def test_a_full_disk_refuses_writes_and_damages_nothing(sqlite_database, processes):
    server = processes.serve(sqlite_database, "--no-worker", log_level="info")
    client, process = processes.client(server), psutil.Process(server.pid)
    ok(client.put("/v1/filters/F1", json={"model": "rgf"}))
    process.rlimit(
        resource.RLIMIT_FSIZE, (400_000, resource.RLIM_INFINITY)
    )  # no file can grow past this
    acknowledged = []
    for number in range(500):
        if (response := client.post(OBSERVE, json=numbered(number))).status_code != 200:
            break
        acknowledged.append(number)
    refused(response, 507, "disk space", "nothing was changed")
    ok(client.get("/v1/filters/F1"))
    process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    ok(client.post(OBSERVE, json=numbered(900)))
    assert assert_log_and_belief_agree(sqlite_database, []) == [*acknowledged, 900]


def test_a_backup_of_a_busy_database_restores(sqlite_database, processes, tmp_path):
    client = processes.client(processes.serve(sqlite_database, "--no-worker"))
    ok(client.put("/v1/filters/F1", json={"model": "rgf"}))
    acknowledged, done = [], threading.Event()

    def write():
        for number in range(20_000):
            ok(client.post(OBSERVE, json=numbered(number)))
            acknowledged.append(number)
            if done.wait(0.005):
                return

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        try:
            before = list(eventually(lambda: acknowledged))
            posmdp("backup", tmp_path / "copy.db", database_url=sqlite_database)
        finally:
            done.set()
        writer.result()
    restored = f"sqlite:///{tmp_path}/copy.db"
    assert_log_and_belief_agree(restored, before)
    ok(processes.client(processes.serve(restored, "--no-worker")).post(OBSERVE, json=numbered(1)))


def test_endless_bodies_are_refused_under_a_memory_cap(sqlite_database, processes):
    server = processes.serve(sqlite_database, "--no-worker", max_upload_mb=64)
    client, process = processes.client(server), psutil.Process(server.pid)
    ok(client.put("/v1/filters/F1", json={"model": "rgf"}))
    cap = process.memory_info().vms + 2**29
    process.rlimit(resource.RLIMIT_AS, (cap, cap))
    for path in (OBSERVE, "/v1/readings"):
        refused(client.post(path, content=(b"[" * 2**20 for _ in range(700))), 413, "POSMDP_MAX_")
    refused(client.post(OBSERVE, content=b"[" * 2**23), 422, "nested")
    huge = "discount: 0.9\nstates: 9000\nactions: 9000\nobservations: 2\nT: * uniform"
    refused(client.put("/v1/models/huge", content=huge), 422, "line 3", "limit is 100")
    dense = huge.replace("actions: 9000", "actions: 90")
    refused(client.put("/v1/models/huge", content=dense), 422, "line 5", "limit")
    ok(client.post(OBSERVE, json=numbered(1)))


@pytest.fixture
def own_postgres():
    """Starts and stops a server of this test's own: `control("start")`, and its URL."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl")), shutil.which("pg_ctl")]
    if not os.environ.get("POSMDP_TEST_POSTGRES_URL") or not any(found):
        pytest.skip("needs POSMDP_TEST_POSTGRES_URL and PostgreSQL's own programs")
    user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        if user:
            os.chown(folder, pwd.getpwnam(user).pw_uid, -1)

        def control(*arguments, check=True):
            command = [
                next(filter(None, found)),
                "-s",
                "-D",
                f"{folder}/data",
                "-l",
                f"{folder}/log",
                *arguments,
            ]
            subprocess.run(command, user=user, cwd=folder, check=check, timeout=120)

        control("init", "-o", "-U posmdp -A trust -N -E UTF8")
        options = ["-o", f"-p {port} -h 127.0.0.1 -k {folder}"]
        control("start", *options)
        try:
            yield control, options, f"postgresql://posmdp@127.0.0.1:{port}/postgres"
        finally:
            control("stop", "-m", "immediate", check=False)


def test_a_restart_of_postgresql_needs_none_of_ours(own_postgres, processes):
    control, options, url = own_postgres
    server = processes.serve(url)
    client = processes.client(server)
    server.said("policy for rgf-ageing is ready")
    [worker] = server.children()
    ok(client.put("/v1/filters/F1", json={"model": "rgf"}))
    ok(client.post(OBSERVE, json=numbered(1)))
    running = ok(
        client.post(
            "/v1/models/rgf/solves", json={"time_limit": 2, "beliefs": 50_000, "tolerance": 1e-8}
        )
    )
    job_reaches(client, running, "running")

    control("stop", "-m", "immediate")
    for response in (client.post(OBSERVE, json=numbered(2)), client.get("/ready")):
        refused(response, 503, "not available")
        assert int(response.headers["retry-after"]) > 0
    ok(client.get("/health"))
    server.said("heartbeat: ")
    control("start", *options)

    ok(client.post(OBSERVE, json=numbered(3)))
    assert assert_log_and_belief_agree(url, []) == [1, 3]
    for job in (running, ok(client.post("/v1/models/rgf/solves"))):
        assert job_reaches(client, job, "succeeded", "failed")["status"] == "succeeded"
    assert server.children() == [worker]
