"""What happened to a filter, as JSON or as a spreadsheet."""

import csv
import io
from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from service.clock import as_datetime
from service.context import Context
from service.filters.store import Filter, load_filter
from service.storage.paging import Page, Paging, fetch_page
from service.storage.tables import events, steps
from solver import Decision
from solver.belief import Notice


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


def history_csv(
    context: Context, unit: Filter, order: Literal["oldest", "newest"]
) -> Iterator[str]:
    """With a byte-order mark, without which Excel takes UTF-8 for a code page."""
    plain = ["kind", "action", "elapsed", "observation", "turbidity_in", "turbidity_out", "samples"]
    decided = ["action", "duration", "ecd_value", "upper_bound"]
    rest = ["retracted", "model", "model_version", "written_by"]
    believed = [f"belief_{state}" for state in unit.model.states]
    header = ["filter", "time", *plain, *believed, *(f"decision_{key}" for key in decided)]
    yield "\ufeff" + _lines([[*header, *rest, "warnings"]])

    selection = HistorySelection(limit=1000, order=order)
    while True:
        with context.database.read() as connection:
            page = history(connection, load_filter(connection, context.catalog, unit.id), selection)
        yield _lines(
            [
                [
                    unit.id,
                    event["time"],
                    *(event[key] for key in plain),
                    *(event["belief"].get(state) for state in unit.model.states),
                    *((event["decision"] or {}).get(key) for key in decided),
                    *(event[key] for key in rest),
                    " ".join(warning["code"] for warning in event["warnings"]),
                ]
                for event in page.model_dump(mode="json")["items"]
            ]
        )
        if page.next is None:
            return
        selection.cursor = page.next


def _lines(rows: list[list[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_MINIMAL).writerows([map(_inert, row) for row in rows])
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe.

    So does any part after a semicolon, where a European spreadsheet would start a new cell.
    """
    if isinstance(cell, list):
        cell = str(cell)
    if not isinstance(cell, str):
        return cell
    risky = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(risky) else p for p in cell.split(";"))
