import hashlib
import json
import logging

import pytest
from prometheus_client.parser import text_string_to_metric_families

from service.access import gate
from service.access.keys import create_key, list_keys, note_environment_key, reopen, revoke_key
from service.core.errors import ConflictError, UnavailableError
from tests.support.api import Api, context_for, ok, refused

SECRET = "the administrator's key"


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def make_key(api, scope):
    with api.context.database.write() as connection:
        return create_key(connection, f"{scope} key", scope)


@pytest.fixture
def locked(database, monkeypatch):
    monkeypatch.setattr(gate, "_FRESH_SECONDS", 0)
    with Api(context_for(database, api_key=SECRET)) as api:
        yield api


def test_every_route_but_the_probes_needs_a_key_of_its_scope(locked):
    keys = {scope: make_key(locked, scope) for scope in ("read", "write")} | {"admin": SECRET}
    for path, operations in ok(locked.get("/openapi.json"))["paths"].items():
        for method, operation in operations.items():
            url = path.format(id="x", name="x")
            if path in ("/health", "/ready"):
                ok(locked.request(method, url))
                continue
            for wrong in ({}, bearer("guess"), {"X-API-Key": ""}):
                refused(response := locked.request(method, url, headers=wrong), 401, "API key")
                assert response.headers["www-authenticate"] == "Bearer"
            allowed = [
                locked.request(method, url, headers=bearer(key)).status_code != 403
                for key in keys.values()
            ]
            assert allowed == [rank >= list(keys).index(operation["x-scope"]) for rank in range(3)]
            assert operation["x-scope"] != "read" or method == "get" or path.endswith("/decide")


def test_history_names_the_key_and_nothing_keeps_its_secret(locked, caplog):
    key = make_key(locked, "write")
    locked.headers["X-API-Key"] = key
    with caplog.at_level(logging.INFO, "posmdp"):
        locked.put_filter()
        locked.observe(turbidity_ratio=0.2)
    assert locked.history()[0]["written_by"] == "write key"
    with locked.context.database.write() as connection:
        [stored] = list_keys(connection)
        revoke_key(connection, "write key")
    assert stored["digest"] == hashlib.sha256(key.encode()).hexdigest()
    assert caplog.records
    assert key not in repr([stored, *map(vars, caplog.records)])
    refused(locked.get("/v1/filters"), 401, "revoked")


def test_the_first_key_closes_the_service_for_good(api, monkeypatch):
    monkeypatch.setattr(gate, "_FRESH_SECONDS", 0)
    ok(api.get("/v1/filters"))
    make_key(api, "read")
    refused(api.get("/v1/filters"), 401)
    with api.context.database.write() as connection:
        revoke_key(connection, "read key")
    refused(api.get("/v1/filters"), 401)


@pytest.mark.parametrize(
    "host", ["plant.example", "localhost.plant.example:8000", "127.0.0.1.plant.example", "["]
)
def test_without_keys_other_host_names_are_refused(lite, host):
    refused(lite.get("/v1/filters", headers={"Host": host}), 400, "POSMDP_ALLOWED_HOSTS")
    assert lite.get("/", headers={"Host": host}).status_code == 400


def test_allowed_hosts(sqlite_database):
    with Api(context_for(sqlite_database, allowed_hosts="Plant.example, other.example")) as api:
        for host in ("plant.example:8443", "[::1]:8000", "127.0.0.1"):
            ok(api.get("/v1/filters", headers={"Host": host}))


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://plant.example"},
        {"Origin": "null"},
        {"Origin": "http://localhost:9"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_another_sites_page_cannot_write(lite, headers):
    refused(lite.put("/v1/filters/F1", json={"model": "rgf"}, headers=headers), 403, "Origin")
    ok(
        lite.put("/v1/filters/F1", json={"model": "rgf"}, headers={"Origin": "http://localhost"}),
        201,
    )


def test_bodies_past_the_limit(sqlite_database):
    with Api(context_for(sqlite_database, max_body_mb=0.01, max_upload_mb=0.02)) as api:
        for content in (b" " * 30_000, iter([b" " * 1000] * 30)):
            refused(api.put("/v1/filters/F1", content=content), 413, "POSMDP_MAX_BODY_MB")
        refused(
            api.post("/v1/readings", files={"file": b" " * 30_000}), 413, "POSMDP_MAX_UPLOAD_MB"
        )
        refused(api.post("/v1/readings", content=json.dumps([{}] * 3000)), 413, "JSON Lines")


def test_metrics_and_request_ids(api):
    api.put_filter(model="rgf", belief={"awful": 1})
    assert (
        api.get("/v1/filters/F1", headers={"X-Request-ID": "scada-7"}).headers["x-request-id"]
        == "scada-7"
    )
    assert (
        api.get("/v1/filters/F2", headers={"X-Request-ID": "a b"}).headers["x-request-id"].isalnum()
    )
    families = text_string_to_metric_families(api.get("/metrics").text)
    samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert (
        samples["posmdp_http_request_duration_seconds_count", "GET", "/v1/filters/{id}", "404"] == 1
    )
    assert samples["posmdp_jobs", "succeeded"] == 3
    assert samples["posmdp_filters_due",] == 1


def test_reopening_needs_every_key_revoked_and_lasts_until_the_next_key(api, monkeypatch):
    monkeypatch.setattr(gate, "_FRESH_SECONDS", 0)
    database = api.context.database
    make_key(api, "read")
    with pytest.raises(ConflictError, match="read key"), database.write() as connection:
        reopen(connection)
    for close in (note_environment_key, lambda connection: create_key(connection, "new", "read")):
        with database.write() as connection:
            revoke_key(connection, "read key")
            reopen(connection)
            assert [key["name"] for key in list_keys(connection)] == ["read key"]
        ok(api.get("/v1/filters"))
        with database.write() as connection:
            close(connection)
        refused(api.get("/v1/filters"), 401)


def test_with_the_database_away_a_stored_key_opens_the_metrics_alone(locked, monkeypatch):
    key = bearer(make_key(locked, "read"))
    assert "posmdp_database_up 1.0" in locked.get("/metrics", headers=key).text

    def away():
        raise UnavailableError("the database is not available")

    monkeypatch.setattr(locked.context.database, "read", away)
    assert "posmdp_database_up 0.0" in locked.get("/metrics", headers=key).text
    for wrong in ({}, bearer("guess")):
        refused(locked.get("/metrics", headers=wrong), 503)
    refused(locked.post("/v1/policies/x/decide", headers=key), 503)
