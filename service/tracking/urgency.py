"""Whether a filter needs somebody, and from when. The fleet is sorted by this."""

from dataclasses import dataclass

from service.core.clock import NEVER, unit_of
from service.tracking.meters import INLET, flat_lines, stale_from
from service.tracking.settings import FilterSettings
from service.tracking.state import TimelineState
from solver import Decision, Model


@dataclass(frozen=True)
class Urgency:
    """Times are `NEVER` where nothing is in sight."""

    due: bool  # somebody should act now
    due_at: int  # since when, or when the next decision is needed
    alarmed_from: int  # 0 while an alarm stands; otherwise when its data will go stale
    stale_at: int  # when its data went stale, or will


def urgency_of(
    model: Model,
    settings: FilterSettings,
    state: TimelineState | None,
    decision: Decision | None,
    updated_at: int,
    *,
    is_observed: bool,
) -> Urgency:
    """For a filter with this decision. `state` is None unless timestamps drive it."""
    stale = NEVER if is_observed else stale_from(model, settings, state, updated_at)
    if state is None:
        due, due_at = _due_by_decision(model, decision, updated_at)
        return Urgency(due, due_at, stale, stale)
    due, due_at = _due_on_timeline(model, decision, state)
    has_stuck_meter = any(field != INLET for field in flat_lines(model, settings, state))
    return Urgency(due, due_at, 0 if state.alarms or has_stuck_meter else stale, stale)


def _due_on_timeline(
    model: Model, decision: Decision | None, state: TimelineState
) -> tuple[bool, int]:
    if state.logged and model.is_intervention(state.action):
        return False, state.ends
    if decision and model.is_intervention(decision.action):
        return True, state.time
    # After an action has run its time, carrying on with the default action needs nobody.
    carries_on = decision is not None and decision.action == model.default_action.name
    if state.overdue and not carries_on:
        return True, state.overdue
    if state.stopped_at is not None:  # nothing changes until flow returns
        return False, NEVER
    if decision and model.document.ageing:
        return _due_by_decision(model, decision, state.time)
    return False, state.ends


def _due_by_decision(model: Model, decision: Decision | None, decided_at: int) -> tuple[bool, int]:
    if decision is None:
        return False, NEVER
    if model.is_intervention(decision.action):
        return True, decided_at
    if model.document.time_unit == "step":
        return False, NEVER
    return False, min(decided_at + round(decision.duration * unit_of(model)), NEVER)
