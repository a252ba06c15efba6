"""What follows from a filter's belief under its present policy. Working it out changes nothing."""

from dataclasses import dataclass

from service.filters.store import Filter
from service.tracking.urgency import Urgency, urgency_of
from solver import Decision


@dataclass(frozen=True)
class Status:
    """The one decision that an answer, the fleet's order and history all rest on."""

    decision: Decision | None
    urgency: Urgency


def status_of(asset: Filter) -> Status:
    """Decide, and say how pressing that is."""
    decision = asset.decide(asset.belief, asset.clock)
    urgency = urgency_of(
        asset.model,
        asset.settings,
        asset.state,
        decision,
        asset.updated_at,
        is_observed=asset.driver == "observations",
    )
    return Status(decision, urgency)
