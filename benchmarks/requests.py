"""Observations and decisions beside their floors, in a small fleet and a large one."""

import os
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import httpx
import sqlalchemy as sa

from benchmarks.plant import KINDS, alternating, load, running
from benchmarks.timing import peak_megabytes, timed
from service.storage.database import Database
from service.storage.tables import events, filters
from tests.support.processes import free_port, job_reaches


def observation(fleet: int, number: int) -> tuple[str, object]:
    """Ratios and elapsed times vary, so that no cache can answer."""
    body = {
        "action": "do_nothing",
        "elapsed": 40 + number % 997 / 25,
        "turbidity_ratio": 0.15 + number % 89 / 800,
    }
    if number // fleet % 2:
        body = {"action": "replace", "turbidity_ratio": 0.1}
    return f"/v1/filters/F{number * 7919 % fleet}/observations", body


def grow(url: str, fleet: int, each: int) -> None:
    """Copies of the first filter and of its first event."""
    with closing(Database(url)) as database, database.write() as connection:
        unit = dict(connection.execute(filters.select().limit(1)).mappings().one())
        del unit["key"]
        connection.execute(filters.insert(), [unit | {"id": f"F{n}"} for n in range(10, fleet)])
        first = events.select().limit(1).subquery()
        names = ["kind", "recorded_at", "details"]
        copies = sa.select(filters.c.key, *(first.c[name] for name in names)).join(first, sa.true())
        for _ in range(each):
            connection.execute(events.insert().from_select(["filter_key", *names], copies))


def measure(kind: str) -> None:
    with running(kind) as (processes, server, url), running(kind) as (_, large, large_url):
        client = processes.client(server)
        floor_port = free_port()
        env = os.environ | {"PYTHONPATH": str(Path.cwd())}
        processes.run([sys.executable, "-m", "benchmarks.floor", url, str(floor_port)], env)
        for each in (client, processes.client(large)):
            for number in range(10):
                each.put(f"/v1/filters/F{number}", json={"model": "rgf"})
            each.post("/v1/filters/F0/observations", json={"turbidity_ratio": 0.2})
        grow(large_url, 10_000, 100)
        port, large_port = httpx.URL(server.url).port, httpx.URL(large.url).port
        path = f"/v1/policies/{client.get('/v1/models/rgf').json()['policy_id']}/decide"

        def decide(number: int) -> tuple[str, object]:
            share = number % 101 / 100
            return path, {"belief": [0.9 * share, 0.9 * (1 - share), 0.09, 0.01]}

        empty, decided, durable, observed, crowded = alternating(
            partial(load, floor_port, lambda number: ("/empty", {})),
            partial(load, port, decide),
            partial(load, floor_port, lambda number: (f"/durable/{number % 10}", {})),
            partial(load, port, partial(observation, 10)),
            partial(load, large_port, partial(observation, 10_000)),
        )
        print(
            f"{kind}\n  empty endpoint: {empty}\n  decide: {decided}, "
            f"{decided.rate / empty.rate:.0%}"
        )
        print(
            f"  durable endpoint: {durable}\n  observations: {observed}, "
            f"{observed.rate / durable.rate:.0%}"
        )
        print(
            f"  with 10,000 filters and a million events: {crowded}, "
            f"{crowded.rate / observed.rate:.0%} of that"
        )
        seconds, _ = timed(partial(processes.client(large).get, "/"), 5)
        print(f"  its fleet page: {1000 * seconds:.0f} ms")
        print(
            f"  worker after both default solves: {peak_megabytes(server.children()[0].pid):.0f} MB"
        )

        job = client.post(
            "/v1/models/rgf/solves", json={"beliefs": 50_000, "tolerance": 1e-8, "time_limit": 60}
        ).json()
        job_reaches(client, job, "running")
        print(
            f"  while a solve runs: decide {load(port, decide, 3)}; "
            f"observations {load(port, partial(observation, 10), 3)}"
        )
        following = client.post("/v1/models/rgf/solves").json()
        client.post(f"/v1/jobs/{job['id']}/cancel")
        seconds, _ = timed(partial(job_reaches, client, following, "running", "succeeded"))
        print(f"  from a cancel to the next job: {seconds:.2f} s")


if __name__ == "__main__":
    for each_kind in KINDS:
        measure(each_kind)
