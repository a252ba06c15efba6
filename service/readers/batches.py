"""A source's rows as arrays of samples for each filter, a bounded number at a time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from service.ingest.routing import Router, Target
from service.readers.conventions import parsers_for
from service.readers.numbers import Mark
from service.readers.records import Record, Series, Source, UnreadableError
from service.readers.samples import SAMPLE, Samples, label_code
from service.readers.times import DateOrder
from service.readers.zones import Localiser, plausible_range, why_implausible
from solver.core import Ints, format_value

_BATCH_VALUES = 200_000
_VALUE = np.dtype([("record", "i8"), ("time", "i8"), ("local", "?"), ("value", "f8")])


class Part(NamedTuple):
    """One tag's samples for one field of one filter."""

    target: Target
    tag: str
    records: Ints  # the place in its batch of each sample's row
    samples: Samples


@dataclass
class Batch:
    rows: list[int] = field(default_factory=list)  # each record's row, as users count
    faults: dict[int, str] = field(default_factory=dict)  # by record
    parts: dict[str, list[Part]] = field(default_factory=lambda: defaultdict(list))  # by filter
    is_whole: bool = False  # the source has no other batch


class BatchReader:
    def __init__(
        self, source: Source, router: Router, order: DateOrder | None, mark: Mark | None
    ) -> None:
        self._source, self._router = source, router
        self._times, self._numbers, self._conventions = parsers_for(source, order, mark)
        self._localisers: dict[tuple[Series, ZoneInfo], Localiser] = {}
        self._values: dict[Series, list[tuple[int, int, bool, float]]] = defaultdict(list)
        self.met_a_filter = False

    def understood(self) -> list[str]:
        notes = {note for localiser in self._localisers.values() for note in localiser.notes}
        return [*self._source.understood, *self._conventions, *sorted(notes)]

    def batches(self) -> Iterator[Batch]:
        batch, size = Batch(is_whole=True), 0
        for record in self._source.records():
            self._parse(record, batch)
            if (size := size + (len(record.cells) or 1)) >= _BATCH_VALUES:
                batch.is_whole = False
                yield self._routed(batch)
                batch, size = Batch(), 0
        yield self._routed(batch)

    def _parse(self, record: Record, batch: Batch) -> None:
        index = len(batch.rows)
        batch.rows.append(record.row)
        try:
            if record.fault:
                raise UnreadableError(record.fault)
            time, local = self._times(record.time)
        except UnreadableError as error:
            batch.faults[index] = str(error)
            self.met_a_filter |= any(self._is_wanted(series) for series, _, _ in record.cells)
            return
        used, nowhere = False, "the row has no value"
        for series, raw, fault in record.cells:
            if isinstance(targets := self._router.targets(series), str):
                nowhere = targets if raw not in (None, "") else nowhere
                continue
            self.met_a_filter = True
            if raw is None or raw == "":
                continue
            try:
                if fault:
                    raise UnreadableError(fault)
                value = label_code(str(raw)) if series[1] == "label" else self._numbers(raw)
                self._values[series].append((index, time, local and not record.in_utc, value))
                used = True
            except UnreadableError as error:
                batch.faults.setdefault(index, f"{format_value(series[1])}: {error}")
        if not used:
            batch.faults.setdefault(index, nowhere)

    def _is_wanted(self, series: Series) -> bool:
        # A footer's cells are no tags, so only JSON's are looked up for a row without a time.
        return self._source.is_json and not isinstance(self._router.targets(series), str)

    def _routed(self, batch: Batch) -> Batch:
        for series, values in self._values.items():
            columns, targets, tag = (
                np.array(values, _VALUE),
                self._router.targets(series),
                series[1],
            )
            assert not isinstance(targets, str)
            zones = {target.zone for target in targets}
            timed = {zone: self._timed(series, zone, columns, batch.faults) for zone in zones}
            for target in targets:
                records, samples = timed[target.zone]
                bad = (samples["value"] < 0) & target.field.startswith("turbidity")
                for record, value in zip(records[bad].tolist(), samples["value"][bad], strict=True):
                    fault = f"{format_value(tag)}: got {value:g}; turbidity cannot be negative"
                    batch.faults.setdefault(record, fault)
                if not bad.all():
                    batch.parts[target.filter_id].append(
                        Part(target, tag, records[~bad], samples[~bad])
                    )
        self._values.clear()
        return batch

    def _timed(
        self, series: Series, zone: ZoneInfo, columns: Samples, faults: dict[int, str]
    ) -> tuple[Ints, Samples]:
        """The series in UTC, without the samples whose time cannot be right."""
        localiser = self._localisers.setdefault((series, zone), Localiser(zone))
        samples = np.empty(len(columns), SAMPLE)
        samples["time"], samples["value"] = columns["time"], columns["value"] + 0.0
        exists, local = np.ones(len(columns), bool), columns["local"]
        samples["time"][local], exists[local] = localiser(columns["time"][local])
        earliest, latest = plausible_range()
        good = exists & (samples["time"] >= earliest) & (samples["time"] <= latest)
        for bad in np.flatnonzero(~good):
            fault = localiser.why_missing(int(columns["time"][bad]))
            fault = why_implausible(int(samples["time"][bad])) if exists[bad] else fault
            faults.setdefault(int(columns["record"][bad]), fault)
        return columns["record"][good], samples[good]
