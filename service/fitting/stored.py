"""A stored filter's past, as a fit needs it."""

import sqlalchemy as sa

from service.filters.replay import origin_of, stretch
from service.filters.store import Filter, observations_since_belief_was_set
from service.fitting.study import Record
from service.tracking.timeline import Leg, Timeline
from service.tracking.windows import Window
from solver import InputError, Model
from solver.core import format_value


def record_of(connection: sa.Connection, unit: Filter, model: Model) -> Record:
    """`model` is the template. The filter may be following another, in the same time unit."""
    if unit.model.document.time_unit != model.document.time_unit:
        problem = f"{format_value(unit.id)} counts time in another unit than the template"
        raise InputError("filters", f"{problem}; use a template with the same time_unit")
    belief = unit.settings.belief if unit.model.states == model.states else None
    if unit.driver != "timestamps":
        events = observations_since_belief_was_set(connection, unit)
        return Record([_leg(event) for event in events], belief)

    timeline = Timeline(model, origin_of(unit), model.initial_belief, None)
    since: int | None = timeline.origin
    while since is not None:
        _, found, since = stretch(connection, unit, since)
        for event in found:
            timeline.take(event)
        timeline.steps.clear()
    return Record(timeline.legs, belief)


def _leg(event: sa.RowMapping) -> Leg:
    details, time = event["details"], event["recorded_at"]
    sent = {k: v for k, v in details["sent"].items() if k.startswith("turbidity") and v is not None}
    window = Window(time, 1, sent, None, None) if sent else None
    return Leg(time, details["action"], details["elapsed"], details["observation"], window)
