"""A filter's history as a spreadsheet, in which users' text stays text."""

import csv
import io
from collections.abc import Iterator
from typing import Any, Literal

from service.context import Context
from service.filters.history import HistorySelection, history
from service.filters.store import Filter, load_filter


def history_csv(
    context: Context, asset: Filter, order: Literal["oldest", "newest"]
) -> Iterator[str]:
    """With a byte-order mark, without which Excel takes UTF-8 for a code page."""
    plain = ["kind", "action", "elapsed", "observation", "turbidity_in", "turbidity_out", "samples"]
    decided = ["action", "duration", "ecd_value", "upper_bound"]
    rest = ["retracted", "model", "model_version", "written_by"]
    alarmed = ["id", "code", "worst", "message"]
    believed = [f"belief_{state}" for state in asset.model.states]
    header = ["filter", "time", *plain, *believed, *(f"decision_{key}" for key in decided)]
    yield "\ufeff" + _lines([[*header, *rest, "warnings", *(f"alarm_{key}" for key in alarmed)]])

    selection = HistorySelection(limit=1000, order=order)
    while True:
        with context.database.read() as connection:
            page = history(
                connection, load_filter(connection, context.catalog, asset.id), selection
            )
        yield _lines(
            [
                [
                    asset.id,
                    event["time"],
                    *(event[key] for key in plain),
                    *(event["belief"].get(state) for state in asset.model.states),
                    *((event["decision"] or {}).get(key) for key in decided),
                    *(event[key] for key in rest),
                    " ".join(warning["code"] for warning in event["warnings"]),
                    *((event["alarm"] or {}).get(key) for key in alarmed),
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
