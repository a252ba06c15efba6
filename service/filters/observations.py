"""One finished action and its reading, applied by Equation (2)."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from service.core.clock import now
from service.core.errors import ConflictError
from service.filters.store import Filter, load_filter, record_event, save_filter
from service.filters.view import FilterView, present_filter
from service.models.catalog import Catalog
from service.models.versions import digest
from service.storage.tables import events
from service.tracking.observations import Observation
from service.tracking.surprise import updated_surprise
from solver import InputError, update_belief
from solver.core import Notice, format_value
from solver.model import Reading
from solver.probability import Fixed

_ANSWERED = sa.select(events.c.request_digest, events.c.answer).where(
    events.c.filter_key == sa.bindparam("filter"), events.c.idempotency_key == sa.bindparam("key")
)


class Observed(FilterView):
    applied_action: str
    applied_elapsed: float


def observe(
    connection: sa.Connection,
    catalog: Catalog,
    filter_id: str,
    observation: Observation,
    idempotency_key: str | None,
    written_by: str | None,
) -> Observed:
    unit = load_filter(connection, catalog, filter_id, lock=True)
    sent = observation.model_dump(exclude_unset=True)
    if idempotency_key is not None:
        first = connection.execute(_ANSWERED, {"filter": unit.key, "key": idempotency_key}).first()
        if first and first.request_digest != digest(sent):
            problem = f"{format_value(idempotency_key)} was used with another body"
            raise InputError("Idempotency-Key", f"{problem}; use a new key for each observation")
        if first:
            return Observed.model_validate(first.answer)

    unit.drive_by("observations")
    action, elapsed, notices = _what_was_done(unit, observation)
    before = unit.clock
    reading, warnings = apply(unit, observation, action, elapsed)
    lasted = unit.clock - before if elapsed is None else elapsed
    unit.updated_at = now()
    view = present_filter(unit, *notices, *warnings)
    answer = Observed(**vars(view), applied_action=action, applied_elapsed=lasted)

    details = {"action": action, "elapsed": lasted, "observation": reading, "sent": sent}
    details |= {"elapsed_is_evidence": elapsed is not None, **outcome(unit, view)}
    once: dict[str, Any] = {}
    if idempotency_key is not None:
        once = {"idempotency_key": idempotency_key, "request_digest": digest(sent)}
        once["answer"] = answer.model_dump(mode="json")
    record_event(connection, unit, "observation", details, written_by, **once)
    save_filter(connection, unit)
    return answer


def apply(
    unit: Filter, observation: Observation, action: str, elapsed: float | None
) -> tuple[Reading, tuple[Notice, ...]]:
    model, before = unit.model, unit.belief
    field, reading = observation.reading(model, action)
    update = update_belief(model, before, action, elapsed, reading, field=field)
    unit.belief = update.belief
    unit.clock += model.variants(action)[0].mean_duration(before) if elapsed is None else elapsed
    if reading is not None:
        unit.surprise = updated_surprise(unit.surprise, update)
    return reading, update.warnings


def reapply(unit: Filter, details: Mapping[str, Any]) -> None:
    """Apply a logged observation again, under the filter's present model."""
    elapsed = details["elapsed"] if details["elapsed_is_evidence"] else None
    if elapsed is None and len(unit.model.variants(details["action"])) > 1:
        elapsed = details["elapsed"]
    apply(unit, Observation.model_validate(details["sent"]), details["action"], elapsed)


def outcome(unit: Filter, view: FilterView) -> dict[str, Any]:
    """What history keeps of an answer. Its decision becomes the one last recommended."""
    if view.decision:
        unit.recommended = {"action": view.decision.action, "duration": view.decision.duration}
    return {
        "belief": view.belief,
        "decision": view.decision and vars(view.decision),
        "warnings": [vars(warning) for warning in view.warnings],
        "model": view.model,
        "model_version": view.model_version,
        "policy_id": view.policy_id,
    }


def _what_was_done(
    unit: Filter, observation: Observation
) -> tuple[str, float | None, list[Notice]]:
    """The action and its duration, with defaults filled in. A random one stays unknown."""
    model, action, elapsed = unit.model, observation.action, observation.elapsed
    if action is not None and elapsed is not None:
        return action, elapsed, []
    plan = unit.recommended
    if plan is None or plan["action"] not in model.action_names:
        decision = unit.decide(unit.belief, unit.clock)
        plan = vars(decision) if decision else None
    if action is None and plan is None:
        if elapsed is None:
            problem = f"filter {format_value(unit.id)} has no recommendation"
            fix = "send them, or wait for a policy"
            raise ConflictError(f"{problem} to take action and elapsed from; {fix}")
        first = model.action_names[0]
        message = f"nothing was recommended, so {format_value(first)} is taken as done; send action"
        return first, elapsed, [Notice("action_assumed", message)]

    action = action or str(plan and plan["action"])
    if elapsed is None:
        variants = model.variants(action)
        sojourn, *others = variants[0].sojourns
        if len(variants) > 1 and plan and plan["action"] == action:
            elapsed = plan["duration"]
        elif len(variants) == 1 and not others and isinstance(sojourn.distribution, Fixed):
            elapsed = sojourn.distribution.value
    return action, elapsed, []
