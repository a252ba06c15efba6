"""Whether a filter needs somebody, and from when. The fleet is sorted by this."""

from service.core.clock import NEVER, SECOND
from service.filters.store import Filter
from service.tracking.timeline import Moment
from solver import Decision
from solver.model import SECONDS


def assess(unit: Filter) -> Decision | None:
    """Decide, and bring up to date what the fleet is sorted by."""
    decision = unit.decide(unit.belief, unit.clock)
    moment = unit.moment
    unit.due, unit.due_at = _due(unit, decision, moment)
    unit.alarmed_from = 0 if moment and moment.alarms else stale_from(unit, moment)
    return decision


def _due(unit: Filter, decision: Decision | None, moment: Moment | None) -> tuple[bool, int]:
    model = unit.model
    at = moment.time if moment else unit.updated_at
    if moment and moment.logged and model.is_intervention(moment.action):
        return False, moment.ends
    if decision and model.is_intervention(decision.action):
        return True, at
    # After an action has run its time, carrying on with the first action needs nobody.
    if moment and moment.overdue and not (decision and decision.action == model.action_names[0]):
        return True, moment.overdue
    if moment and not (decision and model.document.ageing):
        return False, moment.ends
    if decision and (seconds := SECONDS.get(model.document.time_unit)):
        return False, min(at + round(decision.duration * seconds * SECOND), NEVER)
    return False, NEVER


def stale_from(unit: Filter, moment: Moment | None) -> int:
    windows = unit.settings.limits.stale_windows
    if moment is None or windows is None:
        return NEVER
    patience = round(windows * unit.settings.window_length(unit.model))
    return min((moment.last_reading or moment.began) + patience, NEVER)
