"""`filter.due`: told once for each spell in which a filter needs somebody, and each action in it.

What was told is stored with the filter. It outlasts a replay, and advice that wavers within one
window, so neither opens a second work order.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import sqlalchemy as sa

from service.core.clock import NEVER, iso, now
from service.events.outbox import Announcement, new_event
from service.filters.recency import has_recent_data, may_show_the_present, shows_the_present
from service.filters.status import Status
from service.filters.store import Filter
from service.storage.tables import filters
from solver.core import format_value


@dataclass
class _Told:
    """Of the present spell. It is stored, so a new field needs a default."""

    actions: list[str | None] = field(default_factory=list)
    covers_review: bool = False  # the passing of `due_at` would be no news
    as_of: int | None = None  # how far the filter's data reached at the latest event


def notice_due(asset: Filter, status: Status) -> list[Announcement]:
    """The event that this status calls for, if any. The caller writes it and saves the filter."""
    if asset.replay_from is not None:
        return []
    urgency = status.urgency
    told = _Told(**asset.told_due or {})
    as_of = asset.state.time if asset.state else None
    action = status.decision.action if status.decision else None
    if urgency.due:
        is_untold = action not in told.actions
    else:
        if _is_a_window_later(asset, as_of, told):
            told.actions = []
        if urgency.due_at > now() and _is_a_window_later(asset, urgency.due_at, told):
            told.covers_review = False
        is_untold = urgency.due_at <= now() and not told.covers_review

    events = []
    if is_untold and shows_the_present(asset):
        was_past_on_arrival = urgency.due_at < asset.updated_at and not has_recent_data(asset)
        if urgency.due or not was_past_on_arrival:
            events.append(_event(asset, status))
        told = _Told([*told.actions, action] if urgency.due else told.actions, True, as_of)
        is_untold = False

    asset.told_due = asdict(told) if told.actions or told.covers_review else None
    if is_untold:
        asset.notice_at = 0
    else:
        asset.notice_at = NEVER if urgency.due or told.covers_review else urgency.due_at
    return events


def note_work(asset: Filter, at: int) -> None:
    """Work that answers the spell ends it. Work from long before it is only history."""
    as_of = _Told(**asset.told_due or {}).as_of
    if as_of is not None and at >= as_of - asset.settings.window_length(asset.model):
        asset.told_due = None


def filters_owing_due(connection: sa.Connection) -> Sequence[str]:
    """The ids of those that may have fallen due untold: by the clock, or during an import."""
    query = sa.select(filters.c.id).where(filters.c.notice_at <= now(), may_show_the_present())
    return connection.scalars(query).all()


def _is_a_window_later(asset: Filter, time: int | None, told: _Told) -> bool:
    """Than the latest event. Without timestamps there are no windows, and every change counts."""
    if time is None or told.as_of is None:
        return True
    return time >= told.as_of + asset.settings.window_length(asset.model)


def _event(asset: Filter, status: Status) -> Announcement:
    is_work = status.urgency.due
    decision = status.decision if is_work else None
    name = format_value(asset.id)
    message = f"filter {name} is due for a reading and a new decision"
    if decision:
        message = f"filter {name} is due for {format_value(decision.action)}"
    data = {
        "message": message,
        "filter": asset.id,
        "model": asset.binding.version.name,
        "reason": "work" if is_work else "review",
        "action": decision.action if decision else None,
        "duration": decision.duration if decision else None,
        "time_unit": asset.model.document.time_unit,
        "ecd_value": decision.ecd_value if decision else None,
        "due_at": iso(status.urgency.due_at),
        "as_of": iso(asset.state.time) if asset.state else None,
    }
    return new_event("filter.due", data)
