"""Units' pasts from a table, through the same windows and timeline as stored readings."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from heapq import merge
from itertools import islice
from pathlib import Path

import numpy as np

from service.core.clock import unit_of
from service.core.settings import Settings
from service.fitting.study import Record
from service.readers import tables_in, unpacked
from service.readers.conventions import find_date_order, find_mark
from service.readers.layout import as_text
from service.readers.names import fold
from service.readers.numbers import Mark, parse_number
from service.readers.records import UnreadableError
from service.readers.samples import SAMPLE
from service.readers.tables import Table
from service.readers.times import DateOrder, parse_time
from service.readers.zones import Localiser
from service.tracking.entries import Work
from service.tracking.settings import FilterSettings
from service.tracking.timeline import Timeline
from service.tracking.windows import Span, in_order, windows_of
from solver import InputError, Model
from solver.core import format_value, listed

# Numeric times start below this, and spreadsheet dates and epoch times above.
_FIRST_DATE_NUMBER = 20_000
_YES = ("1", "true", "yes", "y", "x", "failed", "failure")


@dataclass(frozen=True)
class Columns:
    """With no `unit` column, each of several readings or outlets is a unit."""

    time: str
    unit: str | None = None
    readings: Sequence[str] = ()
    outlets: Sequence[str] = ()
    inlet: str | None = None
    flows: Sequence[str] = ()
    action: str | None = None
    state: str | None = None
    failure: str | None = None

    def named(self) -> list[str]:
        single = (self.time, self.unit, self.inlet, self.action, self.state, self.failure)
        return [*filter(None, single), *self.readings, *self.outlets, *self.flows]


@dataclass
class _Unit:
    samples: dict[str, list[tuple[int, float]]] = field(default_factory=lambda: defaultdict(list))
    work: list[Work] = field(default_factory=list)
    states: list[tuple[int, str]] = field(default_factory=list)
    failed: bool = False


@dataclass(frozen=True)
class FileRecords:
    records: list[Record]
    time_of: Callable[[object], int]  # reads a time as the file writes them
    skipped: list[str]


def read_records(
    path: Path,
    columns: Columns,
    model: Model,
    stream: FilterSettings,
    order: DateOrder | None,
    mark: Mark | None,
    *,
    all_failed: bool,
) -> FileRecords:
    wanted = {fold(name) for name in columns.named()}
    with unpacked(path, Settings()) as plain:
        table = max(tables_in(plain, wanted.intersection, Settings()), key=lambda each: each.score)
        reader = _Reader(table, columns, model, stream, order, mark)
        for row, cells, fault in table.body():
            try:
                if fault:
                    raise UnreadableError(fault)
                reader.take(cells)
            except UnreadableError as error:
                reader.skipped.append(f"row {row}: {error}")
    records = [reader.record(unit, all_failed) for unit in reader.units.values() if unit.samples]
    if not records:
        raise InputError("", ". ".join(["no row has a time and a reading", *reader.skipped[:3]]))
    return FileRecords(records, reader.time_of, reader.skipped)


class _Reader:
    def __init__(
        self,
        table: Table,
        columns: Columns,
        model: Model,
        stream: FilterSettings,
        order: DateOrder | None,
        mark: Mark | None,
    ) -> None:
        self.columns, self.model, self.stream = columns, model, stream
        names = [fold(name) for name in table.names]
        for name in columns.named():
            if names.count(fold(name)) != 1:
                known = listed(map(format_value, table.names))
                raise InputError(
                    "", f"{format_value(name)} must head one column; the file has {known}"
                )
        self.place = {name: names.index(fold(name)) for name in columns.named()}
        self.series = self._series()

        rows = [(row, cells) for row, cells, fault in table.body() if not fault]
        times = [(row, cells[self.place[columns.time]]) for row, cells in rows]
        numeric = [self.place[name] for _, fields in self.series for name in fields.values()]
        values = ((row, cells[column]) for row, cells in rows for column in numeric)
        self.mark = mark or find_mark(merge(values, times, key=lambda pair: pair[0]))
        self.order = order or find_date_order(times)
        self.is_numeric = (
            sum(self._is_count(raw) for _, raw in islice(times, 20)) > min(len(times), 20) / 2
        )
        self.localisers: dict[str, Localiser] = defaultdict(lambda: Localiser(stream.zone))
        self.units: dict[tuple[str, str], _Unit] = defaultdict(_Unit)
        self.skipped: list[str] = []

    def _series(self) -> list[tuple[str, dict[str, str]]]:
        """For each unit that a row holds: its name, and the column of each field."""
        columns, width = self.columns, self.model.sensor.width
        if bool(columns.readings) == bool(columns.outlets):
            raise InputError("--reading", "give either --reading or --outlet")
        if width > 1:
            if len(columns.readings) != width:
                raise InputError(
                    "--reading", f"the template has {width} sensors; name a column for each"
                )
            return [("", {f"observation.{i}": name for i, name in enumerate(columns.readings)})]
        if columns.outlets and not columns.inlet and self.model.document.reading == "ratio":
            raise InputError(
                "--inlet", "the template reads a ratio; give --inlet, or use --reading"
            )
        values = columns.readings or columns.outlets
        if columns.flows and len(columns.flows) != len(values):
            raise InputError(
                "--flow", f"got {len(columns.flows)}; give one for each of {listed(values)}"
            )
        return [
            (
                name,
                {"observation" if columns.readings else "turbidity_out": name}
                | ({"turbidity_in": columns.inlet} if columns.inlet else {})
                | ({"flow": columns.flows[index]} if columns.flows else {}),
            )
            for index, name in enumerate(values)
        ]

    def _is_count(self, raw: object) -> bool:
        try:
            return parse_number(raw, self.mark) < _FIRST_DATE_NUMBER
        except UnreadableError:
            return False

    def time_of(self, raw: object, owner: str = "") -> int:
        if self.is_numeric:
            time = parse_number(raw, self.mark) * unit_of(self.model)
            if not 0 <= time < 2**57:
                raise UnreadableError(f"{format_value(raw)} is not a time from 0 to 4,000 years")
            return round(time)
        time, local = parse_time(raw, self.order)
        return int(self.localisers[owner](np.array([time]))[0][0]) if local else time

    def take(self, cells: Sequence[object]) -> None:
        def text(name: str | None) -> str:
            return as_text(cells[self.place[name]]) if name else ""

        columns, owner = self.columns, text(self.columns.unit)
        if columns.unit and not owner:
            raise UnreadableError("the row names no unit")
        time = self.time_of(cells[self.place[columns.time]], owner)
        action = _one_of("action", text(columns.action), self.model.action_names)
        state = _one_of("state", text(columns.state), self.model.states)
        fault = None
        for name, fields in self.series:
            unit = self.units[fold(owner), name]
            unit.work += [Work("work", time, None, action)] if action else []
            unit.states += [(time, state)] if state else []
            unit.failed |= fold(text(columns.failure)) in _YES
            for kind, column in fields.items():
                try:
                    if text(column):
                        unit.samples[kind].append(
                            (time, parse_number(cells[self.place[column]], self.mark))
                        )
                except UnreadableError as error:
                    fault = error
        if fault:
            raise fault

    def record(self, unit: _Unit, failed: bool) -> Record:
        fields = {kind: np.unique(np.array(pairs, SAMPLE)) for kind, pairs in unit.samples.items()}
        work = sorted(set(unit.work), key=lambda entry: (entry.time, entry.action))
        times = np.unique(
            [*(t for f in fields.values() for t in f["time"]), *(w.time for w in work)]
        )
        origin = int(times[0])
        # Counted times that begin within a gap or two of zero are ages since the unit was new.
        if self.is_numeric and len(times) > 1 and origin <= 2 * np.median(np.diff(times)):
            origin = 0
        timeline = Timeline(self.model, origin, self.model.initial_belief, None)
        windows = windows_of(Span(fields, {}), work, self.model, self.stream, origin)
        for event in in_order(windows, work):
            timeline.take(event)
        return Record(timeline.legs, None, failed or unit.failed, unit.states)


def _one_of(kind: str, text: str, known: Sequence[str]) -> str | None:
    matches = [
        name for name in known if fold(name).replace("_", " ") == fold(text).replace("_", " ")
    ]
    if text and not matches:
        raise UnreadableError(f"unknown {kind} {format_value(text)}; use one of {listed(known)}")
    return matches[0] if text else None
