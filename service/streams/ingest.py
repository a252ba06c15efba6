"""Importing readings: parse a batch, store it, and at the end replay the filters it touched.

Storing is idempotent, so an import that fails part of the way can simply be sent again.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, Field

from service.clock import as_datetime
from service.context import Context
from service.errors import ConflictError, NotFoundError, ServiceError
from service.filters.store import load_filter, save_filter
from service.readers import open_sources
from service.readers.conventions import parsers_for
from service.readers.records import Record, Series, Source, UnreadableError
from service.readers.zones import Localiser, plausible_range, why_implausible
from service.streams.replay import catch_up, finish_replay, note_event
from service.streams.report import MOST_LISTED, FieldSummary, Report, Skipped
from service.streams.routing import Router, Target
from service.streams.samples import SAMPLE, Samples, add_samples, label_code
from solver import InputError
from solver.arrays import Ints
from solver.errors import listed, shown

_BATCH_VALUES = 200_000
_SKIPPED, _DUPLICATE, _ACCEPTED = range(3)


class ImportOptions(BaseModel):
    date_order: Literal["dmy", "mdy"] | None = Field(default=None, description="For 03/04/2026.")
    decimal: Literal["point", "comma"] | None = Field(default=None, description="For 1,234.")
    filter: Annotated[str, Field(min_length=1, max_length=200)] | None = Field(
        default=None, description="The one filter that rows are for, if they name none."
    )
    dry_run: bool = Field(default=False, description="Report, and store nothing.")


@dataclass
class _Batch:
    rows: list[int] = field(default_factory=list)  # each record's row, as users count
    faults: dict[int, str] = field(default_factory=dict)  # by record
    # By series: record, time, whether that is on a wall clock, value.
    values: dict[Series, list[tuple[int, int, bool, float]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    size: int = 0


def import_files(
    context: Context,
    files: Iterable[tuple[str | None, Path]],
    options: ImportOptions,
    written_by: str | None,
    progress: Callable[[str], None] = lambda message: None,
) -> Report:
    """Import files, each with the name to report it by."""
    importer = _Importer(context, options, written_by, progress)
    try:
        for name, path in files:
            with open_sources(path, importer.router.bound, context.settings) as sources:
                for source in sources:
                    importer.read(source, name)
    finally:
        importer.replay()
    return importer.finished()


class _Importer:
    def __init__(
        self,
        context: Context,
        options: ImportOptions,
        written_by: str | None,
        progress: Callable[[str], None],
    ) -> None:
        self.context, self.options, self.written_by = context, options, written_by
        self.progress = progress
        self.router = Router(context.database, options.filter)
        self.report = Report(dry_run=options.dry_run)
        self.summaries: dict[tuple[str, str], FieldSummary] = {}
        self.localisers: dict[tuple[Series, ZoneInfo], Localiser] = {}
        self.behind: dict[str, None] = {}
        self.refusal: ConflictError | None = None
        self.excused = False  # from being an error when nothing is usable

    def read(self, source: Source, name: str | None) -> None:
        times, numbers, found = parsers_for(source, self.options.date_order, self.options.decimal)
        self.report.understood += [*source.understood, *found]
        self.localisers.clear()
        batch, whole = _Batch(), True
        for record in source.records():
            self._parse(record, batch, times, numbers, source)
            if batch.size >= _BATCH_VALUES:
                self._store(batch, name, replay=False)
                batch, whole = _Batch(), False
        self._store(batch, name, replay=whole)
        # A gateway that is refused sends the same again for ever, and holds back all that follows.
        self.excused |= source.is_pushed

    def _parse(
        self,
        record: Record,
        batch: _Batch,
        times: Callable[[object], tuple[int, bool]],
        numbers: Callable[[object], float],
        source: Source,
    ) -> None:
        index = len(batch.rows)
        batch.rows.append(record.row)
        batch.size += len(record.cells) or 1
        try:
            if record.fault:
                raise UnreadableError(record.fault)
            time, local = times(record.time)
        except UnreadableError as error:
            batch.faults[index] = str(error)
            return
        used, nowhere = False, "the row has no value"
        for series, raw, fault in record.cells:
            if isinstance(targets := self.router.targets(series), str):
                nowhere = targets if raw not in (None, "") else nowhere
                continue
            self.excused |= source.is_json
            if raw is None or raw == "":
                continue
            try:
                if fault:
                    raise UnreadableError(fault)
                value = label_code(str(raw)) if series[1] == "label" else numbers(raw)
                batch.values[series].append((index, time, local and not record.in_utc, value))
                used = True
            except UnreadableError as error:
                batch.faults.setdefault(index, f"{shown(series[1])}: {error}")
        if not used:
            batch.faults.setdefault(index, nowhere)

    def _store(self, batch: _Batch, name: str | None, *, replay: bool) -> None:
        by_filter: dict[str, list[tuple[Target, str, Ints, Samples]]] = defaultdict(list)
        for series, values in batch.values.items():
            columns = np.array(
                values, [("record", "i8"), ("time", "i8"), ("local", "?"), ("value", "f8")]
            )
            targets = self.router.targets(series)
            assert not isinstance(targets, str)
            zones = {target.zone for target in targets}
            timed = {zone: self._timed(series, zone, columns, batch.faults) for zone in zones}
            for target in targets:
                records, samples = timed[target.zone]
                if (
                    target.field.startswith("turbidity")
                    and (negative := samples["value"] < 0).any()
                ):
                    for record, value in zip(
                        records[negative], samples["value"][negative], strict=True
                    ):
                        fault = f"{shown(series[1])}: got {value:g}; turbidity cannot be negative"
                        batch.faults.setdefault(int(record), fault)
                    records, samples = records[~negative], samples[~negative]
                if len(samples):
                    by_filter[target.filter_id].append((target, series[1], records, samples))

        outcomes = np.full(len(batch.rows), _SKIPPED)
        for filter_id, parts in by_filter.items():
            try:
                for records, outcome in self._write(filter_id, parts, replay=replay):
                    np.maximum.at(outcomes, records, outcome)
            except (ConflictError, NotFoundError, InputError) as error:
                self.refusal = error if isinstance(error, ConflictError) else self.refusal
                batch.faults |= {int(r): str(error) for _, _, records, _ in parts for r in records}
        self._count(batch, outcomes, name)

    def _timed(
        self, series: Series, zone: ZoneInfo, columns: Samples, faults: dict[int, str]
    ) -> tuple[Ints, Samples]:
        """The series in UTC, without the samples whose time cannot be right."""
        localiser = self.localisers.setdefault((series, zone), Localiser(zone))
        samples = np.empty(len(columns), SAMPLE)
        samples["time"], samples["value"] = columns["time"], columns["value"] + 0.0
        exists = np.ones(len(columns), bool)
        local = columns["local"]
        samples["time"][local], exists[local] = localiser(columns["time"][local])
        earliest, latest = plausible_range()
        good = exists & (samples["time"] >= earliest) & (samples["time"] <= latest)
        for bad in np.flatnonzero(~good):
            fault = localiser.why_missing(int(columns["time"][bad]))
            fault = why_implausible(int(samples["time"][bad])) if exists[bad] else fault
            faults.setdefault(int(columns["record"][bad]), fault)
        return columns["record"][good], samples[good]

    def _write(
        self, filter_id: str, parts: list[tuple[Target, str, Ints, Samples]], *, replay: bool
    ) -> list[tuple[Ints, Ints]]:
        database, dry_run, outcomes = self.context.database, self.options.dry_run, []
        with database.read() if dry_run else database.write() as connection:
            unit = load_filter(connection, self.context.catalog, filter_id, lock=not dry_run)
            unit.drive_by("timestamps")
            unit.settings.window_length(unit.model)
            for target, tag, records, samples in parts:
                is_new, conflicts = add_samples(
                    connection, unit.key, target.field, samples, self.written_by, dry_run=dry_run
                )
                if is_new.any():
                    note_event(unit, int(samples["time"][is_new].min()))
                outcomes.append((records, np.where(is_new, _ACCEPTED, _DUPLICATE)))
                self.report.conflicts += conflicts
                self._summarise(target, tag, samples)
            if not dry_run and unit.replay_from is not None:
                if replay:
                    catch_up(connection, unit)
                save_filter(connection, unit)
        if not dry_run and unit.replay_from is not None:
            self.behind[filter_id] = None
        return outcomes

    def _summarise(self, target: Target, tag: str, samples: Samples) -> None:
        times, values = samples["time"], samples["value"]
        new = FieldSummary(
            filter=target.filter_id,
            field=target.field,
            tag=tag.strip(),
            values=len(samples),
            first=as_datetime(int(times.min())),
            last=as_datetime(int(times.max())),
            lowest=values.min(),
            highest=values.max(),
        )
        if (old := self.summaries.setdefault((target.filter_id, target.field), new)) is not new:
            old.values += new.values
            old.first, old.last = min(old.first, new.first), max(old.last, new.last)
            old.lowest, old.highest = min(old.lowest, new.lowest), max(old.highest, new.highest)

    def _count(self, batch: _Batch, outcomes: Ints, name: str | None) -> None:
        report = self.report
        skipped, duplicates, accepted = np.bincount(outcomes, minlength=3).tolist()
        report.rows += len(outcomes)
        report.accepted += accepted
        report.duplicates += duplicates
        report.skipped_rows += skipped
        for record in sorted(batch.faults)[: MOST_LISTED - len(report.skipped)]:
            row, partial = batch.rows[record], bool(outcomes[record] != _SKIPPED)
            report.skipped.append(
                Skipped(row=row, reason=batch.faults[record], partial=partial, file=name)
            )
        self.progress(f"{report.rows:,} rows read")

    def replay(self) -> None:
        for done, filter_id in enumerate(self.behind):
            self.progress(f"updating filter {done + 1} of {len(self.behind)}")
            with suppress(ServiceError):  # it is deleted, or a worker will finish the replay
                finish_replay(self.context, filter_id)

    def finished(self) -> Report:
        report = self.report
        report.unbound_tags = list(self.router.unbound)[:MOST_LISTED]
        report.fields = list(self.summaries.values())
        report.understood += sorted(
            {note for one in self.localisers.values() for note in one.notes}
        )
        if report.accepted or report.duplicates:
            return report
        if self.refusal:
            raise self.refusal
        if self.excused:
            return report
        reasons = [f"row {skipped.row}: {skipped.reason}" for skipped in report.skipped[:3]]
        if report.unbound_tags:
            reasons.append(f"unbound tags: {listed(report.unbound_tags)}")
        raise InputError("", ". ".join([f"nothing usable in {report.rows} rows", *reasons]))
