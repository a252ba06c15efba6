"""What the advice earns on works that are not the model, beside the best simple rules.

It takes a user's path through the API, with default settings: import three years of six filters and
their work, fit, solve, and then send new filters' readings daily and do the work that is `due`. The
rules are tuned on other filters, and then meet the very same luck. Name works to run only those.
"""

import itertools
import sys
import tempfile
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.works import (
    ACTIONS,
    DOSE,
    JUMPY,
    REPLACE,
    RUN,
    SMOOTH,
    Fleet,
    Rule,
    Works,
    calendar,
    earnings,
    haphazard,
    threshold,
)
from service.storage.migration import migrate
from solver.model import example_document
from tests.support.api import Api, context_for, ok

START = datetime(2020, 1, 1, tzinfo=UTC)
PAST_FILTERS, PAST_DAYS = 6, 1095
FILTERS, DAYS = 50, 730
TUNING_FILTERS = 400
SURE = 0.9


def evening(day: int, minutes: int = 0) -> str:
    return (START + timedelta(days=day, hours=23, minutes=minutes)).isoformat()


def fit_and_solve(api: Api, works: Works) -> dict:
    """From the works' past to a solved model called `fitted`. Returns the fit's report."""
    template = example_document("rgf-ageing")
    template["actions"] = [each for each in template["actions"] if each["name"] in ACTIONS]
    ok(api.put("/v1/models/template", json=template))
    names = [f"past{number}" for number in range(PAST_FILTERS)]
    for name in names:
        tags = {"turbidity_in": "Inlet", "turbidity_out": name}
        api.put_filter(name, model="template", tags=tags, started_at=START.isoformat())

    fleet = Fleet(works, PAST_FILTERS, PAST_DAYS, seed=1)
    rule = haphazard(seed=1)
    readings = [",".join(["time", "Inlet", *names])]
    work = ["filter,action,time"]
    for day, ratios in fleet.run():
        inlet = np.exp(fleet.log_inlet[day])
        outlets = ["" if np.isnan(ratio) else f"{ratio * inlet:.4f}" for ratio in ratios]
        readings.append(",".join([evening(day), f"{inlet:.4f}", *outlets]))
        actions = np.where(fleet.is_running, rule(fleet, day, ratios), RUN)
        for number in np.flatnonzero(actions):
            work.append(f"{names[number]},{ACTIONS[actions[number]]},{evening(day, 30)}")
        fleet.begin(day, actions)
    ok(api.post("/v1/readings", content="\n".join(readings)))
    ok(api.post("/v1/work", content="\n".join(work)))

    report = api.result("/v1/models/template/fits", filters=names, save_as="fitted")["report"]
    api.result("/v1/models/fitted/solves")
    return report


def advised(api: Api, chances: list[tuple[float, bool]]) -> Rule:
    """The service's advice. `chances` gets each belief in being past good, and the truth."""
    names = [f"live{number:03}" for number in range(FILTERS)]
    for name in names:
        api.put_filter(name, model="fitted", started_at=START.isoformat())

    def rule(fleet: Fleet, day: int, ratios: np.ndarray) -> np.ndarray:
        inlet = float(np.exp(fleet.log_inlet[day]))
        running = np.flatnonzero(~np.isnan(ratios))
        common = {"time": evening(day), "turbidity_in": inlet}
        rows = [common | {"filter": names[n], "turbidity_out": ratios[n] * inlet} for n in running]
        ok(api.post("/v1/readings", json=rows))

        views = api.everything("/v1/filters", search="live")
        actions = np.full(FILTERS, RUN)
        for number in running:
            view = views[number]
            chances.append((1 - view["belief"]["good"], fleet.wear[number] >= 1))
            if view["due"]:
                entry = {"action": view["decision"]["action"], "time": evening(day, 30)}
                ok(api.post(f"/v1/filters/{view['id']}/work", json=entry))
                actions[number] = ACTIONS.index(entry["action"])
        return actions

    return rule


def calendars(works: Works) -> Iterator[Callable[[], Rule]]:
    periods = np.unique(np.round(works.life * np.geomspace(0.25, 2, 22)))
    for action, days in itertools.product((DOSE, REPLACE), periods):
        yield partial(calendar, action, days)


def thresholds(*, knows_inlet: bool) -> Iterator[Callable[[], Rule]]:
    limits = np.arange(-2.2, -1.05, 0.07)
    for limit, weight in itertools.product(limits, (0.03, 0.06, 0.12, 0.25, 0.5)):
        yield partial(threshold, DOSE, limit, weight, knows_inlet=knows_inlet)


def best_of(works: Works, rules: Iterator[Callable[[], Rule]]) -> Rule:
    fleet = Fleet(works, TUNING_FILTERS, DAYS, seed=2)
    return max(rules, key=lambda make: earnings(fleet.renewed(), make()).mean())()


def calibration(chances: list[tuple[float, bool]]) -> str:
    believed, true = np.array(chances).T
    is_sure = np.maximum(believed, 1 - believed) >= SURE
    wrong = ((believed > 0.5) != true)[is_sure].mean()
    return (
        f"past good: believed {believed.mean():.1%} of days, true {true.mean():.1%}; "
        f"wrong {wrong:.1%} of the time when {SURE:.0%} sure or more"
    )


def measure(works: Works) -> None:
    fleet = Fleet(works, FILTERS, DAYS, seed=3)
    chances: list[tuple[float, bool]] = []
    with tempfile.TemporaryDirectory() as folder:
        context = context_for(f"sqlite:///{Path(folder) / 'works.db'}")
        migrate(context.database)
        with Api(context) as api:
            report = fit_and_solve(api, works)
            ours = earnings(fleet.renewed(), advised(api, chances))

    kept = [term["name"] for term in report["terms"] if term["kept"]]
    print(f"{works}\n  kept: {', '.join(kept)}\n  {calibration(chances)}")
    print(f"  the advice earns {ours.mean():.1f} a day")
    rivals = {
        "calendar": calendars(works),
        "threshold": thresholds(knows_inlet=False),
        "threshold told the inlet's effect": thresholds(knows_inlet=True),
    }
    for name, rules in rivals.items():
        theirs = earnings(fleet.renewed(), best_of(works, rules))
        lead = ours - theirs
        error = lead.std(ddof=1) / np.sqrt(FILTERS)
        print(
            f"  best {name}: {theirs.mean():.1f}; lead {lead.mean():+.1f} ± {error:.1f}", flush=True
        )


if __name__ == "__main__":
    for each in (SMOOTH, JUMPY, *map(Works.drawn, range(6))):
        if not sys.argv[1:] or each.name in sys.argv[1:]:
            measure(each)
