"""What the columns of a table, or the keys of an object, stand for.

A *tall* row has one value and names its tag. A *wide* row has a column for each tag or field.
"""

from collections.abc import Sequence, Set
from datetime import datetime, time

from service.readers.names import fold, role_of, squeezed
from service.readers.quality import Scheme, quality_fault
from service.readers.records import NO_NAMES, Cell, NamedColumns, Record

_SCHEMES: dict[str, Scheme] = {
    "validity": "flag",
    "good": "flag",
    "statuscode": "opc_ua",
    "status": "opc_ua",
}
_LONGEST_CLOCK = 15  # "12:00:00.000 AM"; longer text holds its date too


class Layout:
    """The place of each role among some names. A role that no column has is None."""

    def __init__(
        self,
        names: Sequence[str],
        bound: Set[str],
        named: NamedColumns = NO_NAMES,
        time_column: int | None = None,
    ) -> None:
        """`bound` holds folded tags, which are readings whatever else their names may mean.

        `time_column` stands in where no name gives the time away.
        """
        self.names = names
        columns = {fold(name): column for column, name in enumerate(names)}
        roles = _roles(names, bound | named.values)
        if named.unit in columns:
            roles["filter"] = columns[named.unit]
        self._date_leads = False
        if named.time in columns:
            self._date_leads = role_of(named.time) == "date"
            roles["date" if self._date_leads else "time"] = columns[named.time]

        has_named_values = not named.values.isdisjoint(columns)
        self.is_tall = "tag" in roles and "value" in roles and not has_named_values
        self.time = roles.get("time", roles.get("date", time_column))
        self.date = roles.get("date") if "time" in roles else None
        self.filter = roles.get("filter")
        self.tag = roles.get("tag")
        self.value = roles.get("value")
        self.quality = roles.get("quality", roles.get("status") if self.is_tall else None)
        self.scheme = self._quality_scheme()
        self.in_utc = self.time is not None and "utc" in fold(names[self.time])

        flags = {
            column: columns[flag]
            for column, name in enumerate(names)
            for joint in " ._"
            if (flag := f"{fold(name)}{joint}quality") in columns and flag not in named.values
        }
        taken = {self.time, self.date, self.filter, self.quality, *flags.values()}
        # For a wide row: each reading's column, its name, and the column of its own quality flag.
        self.readings = [
            (column, name.strip(), flags.get(column))
            for column, name in enumerate(names)
            if name.strip() and column not in taken
        ]

    def record(self, row: int, cells: Sequence[object]) -> Record:
        """`cells` has one entry for each name."""
        owner = None
        if self.filter is not None:
            owner = as_text(cells[self.filter]) or None
            if owner is None and not self.is_tall:
                return Record(row, fault=f"the row names no {fold(self.names[self.filter])}")
        fault = None if self.quality is None else quality_fault(cells[self.quality], self.scheme)
        found: list[Cell]
        if self.is_tall and self.tag is not None and self.value is not None:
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
        return Record(row, self._time_of(cells), found, in_utc=self.in_utc)

    def _time_of(self, cells: Sequence[object]) -> object:
        """A date and a time of day in two columns are joined."""
        when = None if self.time is None else cells[self.time]
        if self.date is None:
            return when
        day = cells[self.date]
        clock = as_text(when)
        is_clock = isinstance(when, time) or (":" in clock and len(clock) <= _LONGEST_CLOCK)
        if self._date_leads and (not is_clock or (isinstance(day, str) and ":" in day)):
            return day
        if is_clock or not clock:
            day = day.date() if isinstance(day, datetime) else day
            return f"{as_text(day)} {clock}".strip()
        return when

    def _quality_scheme(self) -> Scheme:
        if self.tag is not None and squeezed(self.names[self.tag]) in ("path", "tagpath"):
            return "ignition"
        if self.quality is not None:
            return _SCHEMES.get(squeezed(self.names[self.quality]), "any")
        return "any"


def _roles(names: Sequence[str], readings: Set[str]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for column, name in enumerate(names):
        role = None if fold(name) in readings else role_of(name)
        # Of several names for the tag, `id` and `name` are the least telling.
        if role and (role not in roles or squeezed(names[roles[role]]) in ("id", "name")):
            roles[role] = column
    return roles


def as_text(cell: object) -> str:
    """A spreadsheet turns the name 7 into the number 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()
