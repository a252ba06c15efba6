"""What happened to a filter."""

from datetime import datetime
from typing import Literal

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from service.core.clock import as_datetime
from service.filters.store import Filter
from service.storage.paging import Page, Paging, fetch_page
from service.storage.tables import events, steps
from solver import Decision
from solver.core import Notice


class Event(BaseModel):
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
    order: Literal["oldest", "newest"] = "oldest"
    format: Literal["json", "csv"] = Field(default="json", description="CSV holds all events.")


def history(connection: sa.Connection, unit: Filter, selection: HistorySelection) -> Page[Event]:
    streamed = unit.driver == "timestamps"
    table = steps if streamed else events
    order = [steps.c.position, steps.c.sequence] if streamed else [events.c.id]
    query = table.select().where(table.c.filter_key == unit.key)
    descending = selection.order == "newest"
    rows, cursor = fetch_page(connection, query, order, selection, descending=descending)
    return Page(items=[_step(unit, row) if streamed else _event(row) for row in rows], next=cursor)


def _event(row: sa.RowMapping) -> Event:
    sent = row["details"].get("sent", {})
    common = {"kind": row["kind"], "written_by": row["written_by"]}
    return Event(**sent | row["details"] | common, time=as_datetime(row["recorded_at"]))


def _step(unit: Filter, row: sa.RowMapping) -> Event:
    details, belief = row["details"], np.frombuffer(row["belief"], "<f8")
    if "decision" not in details:
        policy = unit.binding.policy
        decision = unit.decide(belief, details["clock"])
        details = details | {"decision": decision, "policy_id": policy and policy.id}
    return Event(
        **details | {"time": as_datetime(details["time"]), "belief": unit.model.by_name(belief)}
    )
