"""What the columns of a table, or the keys of an object, stand for.

A *tall* row has one value and names its tag. A *wide* row has a column for each tag or field.
"""

from collections.abc import Sequence
from datetime import datetime, time

from service.readers.names import fold, role_of, squeezed
from service.readers.quality import Scheme, quality_fault
from service.readers.records import Cell, Record

_SCHEMES: dict[str, Scheme] = {
    "validity": "flag",
    "good": "flag",
    "statuscode": "opc_ua",
    "status": "opc_ua",
}


class Layout:
    def __init__(
        self, names: Sequence[str], bound: set[str], time_column: int | None = None
    ) -> None:
        """`bound` holds folded tags, which are readings whatever else their names may mean."""
        self.names = names
        roles: dict[str, int] = {}
        for column, name in enumerate(names):
            role = None if fold(name) in bound else role_of(name)
            # Of several names for the tag, `id` and `name` are the least telling.
            if role and (role not in roles or squeezed(names[roles[role]]) in ("id", "name")):
                roles[role] = column
        self.is_tall = "tag" in roles and "value" in roles
        self.time = roles.get("time", roles.get("date", time_column))
        self.date = roles.get("date") if "time" in roles else None
        self.filter, self.tag, self.value = (roles.get(role) for role in ("filter", "tag", "value"))
        self.quality = roles.get("quality", roles.get("status") if self.is_tall else None)
        self.scheme: Scheme = "any"
        if self.tag is not None and squeezed(names[self.tag]) in ("path", "tagpath"):
            self.scheme = "ignition"
        elif self.quality is not None:
            self.scheme = _SCHEMES.get(squeezed(names[self.quality]), "any")
        self.in_utc = self.time is not None and "utc" in fold(names[self.time])

        folded = {fold(name): column for column, name in enumerate(names)}
        flags = {
            column: folded[flag]
            for column, name in enumerate(names)
            for joint in " ._"
            if (flag := f"{fold(name)}{joint}quality") in folded
        }
        taken = {self.time, self.date, self.filter, self.quality, *flags.values()}
        self.readings = [
            (column, name.strip(), flags.get(column))
            for column, name in enumerate(names)
            if name.strip() and column not in taken
        ]

    def record(self, row: int, cells: Sequence[object]) -> Record:
        """`cells` has one entry for each name."""
        owner = None if self.filter is None else as_text(cells[self.filter]) or None
        if self.filter is not None and owner is None and not self.is_tall:
            return Record(row, fault="the row names no filter")
        fault = None if self.quality is None else quality_fault(cells[self.quality], self.scheme)
        found: list[Cell]
        if self.tag is not None and self.value is not None:
            found = [((owner, as_text(cells[self.tag])), cells[self.value], fault)]
        else:
            found = [
                (
                    (owner, name),
                    cells[column],
                    fault if flag is None else quality_fault(cells[flag]),
                )
                for column, name, flag in self.readings
            ]
        return Record(row, self.time_of(cells), found, in_utc=self.in_utc)

    def time_of(self, cells: Sequence[object]) -> object:
        when = None if self.time is None else cells[self.time]
        if self.date is not None and (isinstance(when, time) or len(as_text(when)) < 16):
            day = cells[self.date]
            if isinstance(when, time) or ":" in as_text(when) or when in (None, ""):
                day = day.date() if isinstance(day, datetime) else day
                when = f"{as_text(day)} {as_text(when)}".strip()
        return when


def as_text(cell: object) -> str:
    """A spreadsheet turns the name 7 into the number 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()
