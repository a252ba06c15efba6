"""A simulated works of eight filters with a year of history, in a database of its own."""

from collections.abc import Iterator

import numpy as np
from pydantic import SecretStr

from service.context import Context
from service.core.clock import DAY, iso, now
from service.core.logs import log
from service.core.settings import Settings
from service.filters.configuration import configure
from service.filters.fleet import count_filters
from service.filters.work import WorkEntry, log_work
from service.ingest.importing import ImportOptions, import_readings
from service.readers.pipeline import Input
from service.tracking.settings import FilterRequest
from solver import Model
from solver.simulation import PhysicalWorld

_MODEL = "rgf-daily"
_WRITER = "simulation"
_DAYS, _SAMPLES_A_DAY = 365, 4
# For each filter: how many days ago its crew last responded, and its feed last reported.
_NEGLECT = (0, 0, 75, 0, 150, 0, 20, 0)
_SILENCE = (0, 0, 0, 0, 0, 6, 0, 0)


def demo_settings(settings: Settings) -> Settings:
    """The same settings, but for a database that holds no real data."""
    url = SecretStr("sqlite:///posmdp-demo.db")
    return settings.model_copy(update={"database_url": url, "demo": True})


def fill_demo(context: Context) -> None:
    """Simulate the works, unless the database has filters already."""
    with context.database.read() as connection:
        if count_filters(connection)[0]:
            return
    log.info("simulating a year of a works with %d filters", len(_NEGLECT))
    start = now() - _DAYS * DAY
    rows: list[dict[str, object]] = []
    for number in range(len(_NEGLECT)):
        rows += _simulate_filter(context, number, start)
    import_readings(context, [Input(None, rows)], ImportOptions(), _WRITER)


def _simulate_filter(context: Context, number: int, start: int) -> Iterator[dict[str, object]]:
    """Creates the filter and logs its work. The crew doses after three high days in a row."""
    name = f"Simulated {number + 1}"
    model = Model.example(_MODEL)
    rng = np.random.default_rng(number)
    with context.database.write() as connection:
        configure(connection, context.catalog, name, FilterRequest(model=_MODEL), _WRITER)
    world = PhysicalWorld(model, model.hidden.by_name(model.initial_belief), 1, number)
    machine, time_left = np.zeros(1, np.int64), np.full(1, float(_DAYS))
    day, high_days = 0, 0
    while day < _DAYS - _SILENCE[number]:
        if high_days >= 3 and day < _DAYS - _NEGLECT[number]:
            action = model.action("dose_chemicals")
            log_work(
                context, name, WorkEntry(action=action.name, time=iso(start + day * DAY)), _WRITER
            )
            day, high_days = day + round(world.act(action, machine, time_left).elapsed[0]), 0
            continue
        ratio = world.act(model.default_action.lasting(1), machine, time_left).readings[0, 0]
        high_days = high_days + 1 if ratio > 0.2 else 0
        for sample in range(1, _SAMPLES_A_DAY + 1):
            inlet = (0.7 + 0.15 * np.sin(day / 58)) * rng.lognormal(0, 0.05)
            time = iso(start + day * DAY + sample * DAY // _SAMPLES_A_DAY - DAY // 24)
            outlet = inlet * ratio * rng.lognormal(0, 0.02)
            yield {
                "filter": name,
                "time": time,
                "turbidity_in": round(inlet, 3),
                "turbidity_out": round(outlet, 4),
            }
        day += 1
