"""A plant on real processes: the worker solves, keeps the plan, and passes load on."""

from datetime import UTC, datetime, timedelta

from tests.support.api import codes, ok
from tests.support.processes import eventually, job_reaches
from tests.support.works import FAILED, WORN, jobs_by_filter, put_plant, small_filter


def test_a_worker_keeps_a_plant_up_to_date(sqlite_database, processes):
    processes.worker(sqlite_database)
    client = processes.client(processes.serve(sqlite_database, "--no-worker"))

    def solve(path):
        job = ok(client.post(path, json={"tolerance": 0.01}))
        assert job_reaches(client, job, "succeeded", "failed")["error"] is None

    def shown(name):
        return ok(client.get(f"/v1/filters/{name}"))

    def read(name, days_ago, **values):
        time = (datetime.now(UTC) - timedelta(days=days_ago)).isoformat()
        ok(client.post("/v1/readings", json=[{"filter": name, "time": time} | values]))

    ok(client.put("/v1/models/small", json=small_filter()))
    solve("/v1/models/small/solves")
    for name, belief in (("A", FAILED), ("B", WORN)):
        ok(client.put(f"/v1/filters/{name}", json={"model": "small", "belief": belief}))
    put_plant(client, "AB", crews=1, load_exponent=0.2)
    solve("/v1/plants/works/solves")
    assert jobs_by_filter(client)["A"]["status"] == "now"

    for days_ago in (9, 0):
        read("B", days_ago, turbidity_ratio=0.5)
    before = shown("B")["belief"]["failed"]
    read("A", 8, flow=0)
    eventually(lambda: "catching_up" not in codes(shown("B")["warnings"]))
    assert shown("B")["belief"]["failed"] > before
    eventually(lambda: shown("A")["plant"]["job"] is None)
