"""What happened to a filter."""

from datetime import datetime
from typing import Literal

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from service.core.clock import as_datetime
from service.filters.changes import SETTING_EVENTS
from service.filters.store import Filter
from service.storage.paging import Listing, Page, Paging, fetch_merged_page
from service.storage.tables import events, steps
from service.tracking.state import UNREAD
from solver import Decision
from solver.core import Notice


class Event(BaseModel):
    """One thing that happened to a filter, with the belief after it."""

    kind: Literal[
        "observation", "belief_set", "moved", "window", "work", "retraction", "action_end"
    ]
    time: datetime
    written_by: str | None = Field(default=None, description="The name of the API key.")
    action: str | None = None
    elapsed: float | None = None
    observation: float | str | list[float | str | None] | None = None
    turbidity_in: float | None = None
    turbidity_out: float | None = None
    samples: int | None = Field(default=None, description="In a window, after masking.")
    retracted: bool = False
    belief: dict[str, float]
    decision: Decision | None = Field(
        description="The one given then; for data that came late or in bulk, today's policy's."
    )
    warnings: list[Notice] = []
    model: str
    model_version: int
    policy_id: str | None


class HistorySelection(Paging):
    """Which events to list, and in what form."""

    order: Literal["oldest", "newest"] = "oldest"
    format: Literal["json", "csv"] = Field(default="json", description="CSV holds all events.")


def history(connection: sa.Connection, asset: Filter, selection: HistorySelection) -> Page[Event]:
    """A page of events. Among timestamped ones, a change of settings stands when it was made."""
    logged = events.select().where(events.c.filter_key == asset.key)
    sources = [Listing(logged, [events.c.id])]
    if asset.is_timed:
        stepped = steps.select().where(
            steps.c.filter_key == asset.key, steps.c.details["kind"].as_string() != UNREAD
        )
        after_any_step = events.c.id + sa.literal(2**31, sa.BigInteger)
        sources = [
            Listing(stepped, [steps.c.position, steps.c.sequence]),
            Listing(
                logged.where(events.c.kind.in_(SETTING_EVENTS)),
                [events.c.recorded_at, after_any_step],
            ),
        ]
    descending = selection.order == "newest"
    rows, cursor = fetch_merged_page(connection, sources, selection, descending=descending)
    items = [_step(asset, row) if "position" in row else _event(row) for row in rows]
    return Page(items=items, next=cursor)


def _event(row: sa.RowMapping) -> Event:
    sent = row["details"].get("sent", {})
    common = {"kind": row["kind"], "written_by": row["written_by"]}
    return Event(**sent | row["details"] | common, time=as_datetime(row["recorded_at"]))


def _step(asset: Filter, row: sa.RowMapping) -> Event:
    details = row["details"]
    belief = np.frombuffer(row["belief"], "<f8")
    if "decision" not in details:
        decision = asset.decide(belief, details["clock"])
        details = details | {"decision": decision, "policy_id": asset.binding.policy_id}
    shown = {"time": as_datetime(details["time"]), "belief": asset.model.by_name(belief)}
    return Event(**details | shown)
