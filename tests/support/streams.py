"""Timestamped readings and work, counted in days from one start."""

import itertools
from datetime import UTC, datetime, timedelta

import pytest

from solver import Model
from tests.support.api import ok
from tests.support.models import belief_after

START = datetime(2025, 1, 1, tzinfo=UTC)


NAMES = map("unit{}".format, itertools.count())


def at(days):
    return (START + timedelta(days=days)).isoformat()


def row(days, ratio, name="F1", **more):
    return {
        "filter": name,
        "time": at(days),
        "turbidity_in": 2.0,
        "turbidity_out": 2 * ratio,
    } | more


def post(api, rows):
    return ok(api.post("/v1/readings", json=rows))


def work(api, action, days, name="F1", **more):
    return ok(
        api.post(f"/v1/filters/{name}/work", json={"action": action, "time": at(days)} | more)
    )


def ageing(api, name="F1", **settings):
    return api.put_filter(name, **{"model": "rgf-ageing", "started_at": at(0)} | settings)


def after(name, *steps):
    model = Model.example(name)
    return pytest.approx(model.by_name(belief_after(model, *steps)), abs=1e-9)


def readings(api, name="F1"):
    """That of each window in a filter's history."""
    return [event["observation"] for event in api.history(name) if event["kind"] == "window"]
