"""Importing readings: parse a batch, store it, and at the end replay the filters it touched.

Storing is idempotent, so an import that fails part of the way can simply be sent again.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field

from service.context import Context
from service.core.clock import as_datetime
from service.core.errors import ConflictError, NotFoundError, ServiceError
from service.filters.replay import catch_up, finish_replay, note_event
from service.filters.samples import add_samples
from service.filters.store import load_filter, save_filter
from service.ingest.report import MOST_LISTED, FieldSummary, Report, Skipped
from service.ingest.routing import Router, Target
from service.readers import open_sources
from service.readers.batches import Batch, BatchReader, Part
from service.readers.records import Source
from service.readers.samples import Samples
from solver import InputError
from solver.core import Ints, listed

_SKIPPED, _DUPLICATE, _ACCEPTED = range(3)


class ImportOptions(BaseModel):
    date_order: Literal["dmy", "mdy"] | None = Field(default=None, description="For 03/04/2026.")
    decimal: Literal["point", "comma"] | None = Field(default=None, description="For 1,234.")
    filter: Annotated[str, Field(min_length=1, max_length=200)] | None = Field(
        default=None, description="The one filter that rows are for, if they name none."
    )
    dry_run: bool = Field(default=False, description="Report, and store nothing.")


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
        self.behind: dict[str, None] = {}
        self.refusal: ConflictError | None = None
        self.excused = False  # from being an error when nothing is usable

    def read(self, source: Source, name: str | None) -> None:
        reader = BatchReader(source, self.router, self.options.date_order, self.options.decimal)
        for batch in reader.batches():
            outcomes = np.full(len(batch.rows), _SKIPPED)
            for filter_id, parts in batch.parts.items():
                try:
                    for records, outcome in self._write(filter_id, parts, replay=batch.is_whole):
                        np.maximum.at(outcomes, records, outcome)
                except (ConflictError, NotFoundError, InputError) as error:
                    self.refusal = error if isinstance(error, ConflictError) else self.refusal
                    batch.faults |= {int(r): str(error) for part in parts for r in part.records}
            self._count(batch, outcomes, name)
        self.report.understood += reader.understood()
        # A gateway that is refused sends the same again for ever, and holds back all that follows.
        self.excused |= source.is_pushed or (source.is_json and reader.met_a_filter)

    def _write(self, filter_id: str, parts: list[Part], *, replay: bool) -> list[tuple[Ints, Ints]]:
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

    def _count(self, batch: Batch, outcomes: Ints, name: str | None) -> None:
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
