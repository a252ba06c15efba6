import pytest
import sqlalchemy as sa

from service.job_kinds import runner_for
from service.storage.queue import Producer
from service.storage.tables import jobs, policies
from solver.model.bundled import example_document
from tests.support.api import Api, context_for, ok, refused
from tests.support.models import changed

SOLVES = "/v1/models/rgf/solves"


def count(api, table):
    with api.context.database.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(table))


def test_a_stored_policy_decides_as_the_library_does(api, solved):
    policy, path = solved("rgf").policy, f"/v1/policies/{api.policy_id()}"
    expected = vars(policy.decide(policy.model.belief([0.2, 0.8, 0, 0])))
    for belief in ([0.2, 0.8, 0, 0], {"acceptable": 0.8, "good": 0.2}):
        assert ok(api.post(f"{path}/decide", json={"belief": belief})) == expected
    described = ok(api.get(path))
    assert (described["stopped"], described["settings"]["seed"]) == ("converged", 0)
    assert described["trace"][-1]["change"] < described["trace"][0]["change"]
    vectors = ok(api.get(f"{path}/alpha-vectors"))["items"]
    assert [list(v["values"].values()) for v in vectors] == policy.vector_sets[0].vectors.tolist()


def test_users_see_named_states_only(lite):
    path = f"/v1/policies/{lite.policy_id('rgf-ageing')}"
    best = max(
        vector["values"]["poor"] for vector in ok(lite.get(f"{path}/alpha-vectors"))["items"]
    )
    assert ok(lite.post(f"{path}/decide", json={"belief": {"poor": 1}}))[
        "ecd_value"
    ] == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('{"belief": {"fine": 1}}', ['"fine"', "good, acceptable, poor, awful"]),
        ('{"belief": [0.5, 0.4, 0, 0]}', ["belief", "sums to 0.9"]),
        ('{"belief": [1, 0]}', ["give 4"]),
        ('{"belief": [NaN, 0, 0, 0]}', ["belief[0]", "NaN"]),
        ('{"belief": [1.5, -0.5, 0, 0]}', ["belief[1]", "-0.5"]),
        ("", ["belief", "missing"]),
        ("null", ["null", "an object"]),
    ],
)
def test_a_bad_belief(lite, body, words):
    refused(lite.post(f"/v1/policies/{lite.policy_id()}/decide", content=body), 422, *words)


def test_a_finite_horizon(api):
    ok(api.put("/v1/models/finite", json=example_document("rgf-finite")))
    path = f"/v1/policies/{api.result('/v1/models/finite/solves', horizon=30)['policy_id']}/decide"
    decision = ok(api.post(path, json={"belief": {"poor": 1}, "time": 26}))
    assert (decision["action"], decision["upper_bound"]) == ("dose_chemicals", None)
    assert decision["ecd_value"] == pytest.approx(-220.35, abs=0.01)
    refused(
        api.post(path, json={"belief": {"poor": 1}, "time": 30}), 422, "time", "below the horizon"
    )
    assert api.policy_id("finite") is None


def test_a_job_from_queued_to_succeeded(api):
    response = api.post(SOLVES)
    queued = ok(response, 202)
    assert (queued["kind"], queued["status"], queued["result"]) == ("solve", "queued", None)
    api.run_jobs()
    done = ok(api.get(response.headers["location"]))
    assert (done["status"], done["progress"], done["error"]) == ("succeeded", 1, None)
    assert done["seconds"] > 0
    assert done["result"]["policy_id"] == api.policy_id()
    assert api.everything("/v1/jobs", limit=2)[0] == done
    refused(api.post(f"/v1/jobs/{done['id']}/cancel"), 409, "already succeeded")
    runner_for(api.context, "another").run(done["id"])
    assert count(api, policies) == 4, "running a job again stores nothing"


def test_a_job_and_its_queue_entry_are_written_together(api, monkeypatch):
    monkeypatch.setattr(Producer, "enqueue", lambda *_: 1 / 0)
    refused(api.post(SOLVES), 500, "internal error")
    assert count(api, jobs) == 3


def test_a_cancelled_job_never_runs(api):
    job = ok(api.post(SOLVES))
    assert ok(api.post(f"/v1/jobs/{job['id']}/cancel"))["status"] == "cancelled"
    runner_for(api.context, "test").run(job["id"])
    assert api.everything("/v1/jobs", status="cancelled") == [job | {"status": "cancelled"}]
    assert count(api, policies) == 3


def test_a_time_limit_stores_the_best_policy_so_far(api):
    result = api.result(SOLVES, time_limit=0.05, tolerance=1e-8, beliefs=50_000)
    assert result["stopped"] == "time_limit"
    assert result["decision"]["ecd_value"] < 46358.73 < result["decision"]["upper_bound"]


def test_a_job_that_fails_says_why(api):
    job = api.job(SOLVES, horizon=50_000, time_limit=0.001)
    assert job["status"] == "failed"
    assert "time_limit: ran out" in job["error"]


def test_limits_are_refused_before_anything_is_queued(database):
    with Api(context_for(database, max_queued_jobs=1)) as api:
        refused(api.post(SOLVES, json={"horizon": 1e7}), 422, "horizon", "100,000")
        refused(api.post(SOLVES, json={"beliefs": 10**7}), 422, "beliefs")
        refused(api.post(SOLVES, json={"time_limit": 1e6}), 422, "POSMDP_MAX_JOB_SECONDS")
        refused(api.post(SOLVES, json={"horzion": 5}), 422, '"horzion"', "horizon")
        ok(api.put("/v1/models/flat", json=changed("rgf", discount_rate=0)))
        refused(api.post("/v1/models/flat/solves"), 422, "give a horizon")
        ok(api.post(SOLVES), 202)
        refused(response := api.post(SOLVES), 429, "POSMDP_MAX_QUEUED_JOBS")
        assert response.headers["retry-after"]


def test_a_simulation(api):
    path = f"/v1/policies/{api.policy_id()}/simulations"
    result = api.result(path, runs=2000, seed=1, belief={"poor": 1})
    assert result["mean"] == pytest.approx(result["claimed"], abs=4 * result["standard_error"])
    assert result["interval"][0] < result["mean"] < result["interval"][1]
    assert sum(result["time_in_state"].values()) == pytest.approx(1)
    assert result["action_counts"]["backwash_and_watch"] > 10
    refused(api.post(path, json={"belief": {"fine": 1}}), 422, '"fine"')


def test_a_comparison(lite):
    rows = lite.result(f"/v1/policies/{lite.policy_id()}/simulations", runs=500, compare=True)[
        "comparison"
    ]
    assert [row["strategy"] for row in rows] == [
        "policy",
        "calendar",
        "threshold",
        "run_to_failure",
    ]
    assert rows[0]["mean"] < rows[1]["mean"] < rows[0]["claimed"]
