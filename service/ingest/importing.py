"""Importing readings: check them all, store them in batches, and replay the filters they touched.

Storing is idempotent, so an import that fails part of the way can simply be sent again.
"""

from collections.abc import Callable, Iterable
from datetime import tzinfo
from typing import Annotated, Literal

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from service.context import Context
from service.core.errors import ConflictError, NotFoundError, ServiceError
from service.core.logs import log
from service.filters.changes import finish_change, finish_replay
from service.filters.replay import ReplayError, note_entry
from service.filters.samples import add_samples
from service.filters.store import Filter, load_filter
from service.ingest.report import MOST_LISTED, FieldSummary, Report, Skipped
from service.ingest.routing import FilterRouter
from service.readers.batches import Batch, Part
from service.readers.conventions import Conventions
from service.readers.pipeline import Input, read_inputs
from service.readers.quality import QualityOption
from service.readers.times import DateOrder
from service.readers.zones import named_zone, zone_in_cell
from solver import InputError
from solver.core import Bools, Ints, format_value, listed

_SKIPPED, _DUPLICATE, _ACCEPTED = range(3)


class ImportOptions(BaseModel):
    """What a file may leave open, and whether to store it."""

    date_order: DateOrder | None = Field(default=None, description="For 03/04/2026 or 26/03/13.")
    decimal: Literal["point", "comma"] | None = Field(default=None, description="For 1,234.")
    filter: Annotated[str, Field(min_length=1, max_length=200)] | None = Field(
        default=None, description="The one filter that rows are for, if they name none."
    )
    dry_run: bool = Field(default=False, description="Report, and store nothing.")
    time_column: Annotated[str, Field(min_length=1, max_length=200)] | None = Field(
        default=None, description="The column or key that holds the times."
    )
    timezone: Annotated[str, Field(min_length=1, max_length=100)] | None = Field(
        default=None, description="For times with no offset, such as Europe/Berlin or UTC-05:00."
    )
    quality: QualityOption | None = Field(
        default=None, description="Whose quality codes the file holds."
    )

    def conventions(self) -> Conventions:
        """What the readers take from these options. Raises `InputError` for an unknown zone."""
        return Conventions(self.date_order, self.decimal, zone=self._zone(), quality=self.quality)

    def _zone(self) -> tzinfo | None:
        if self.timezone is None:
            return None
        zone = named_zone(self.timezone) or zone_in_cell(self.timezone)
        if isinstance(zone, str):
            fix = "give a name such as Europe/Berlin, or an offset such as UTC-05:00"
            raise InputError("timezone", f"got {format_value(zone)}; {fix}")
        return zone


def import_readings(
    context: Context,
    inputs: Iterable[Input],
    options: ImportOptions,
    written_by: str | None,
    progress: Callable[[str], None] = lambda message: None,
) -> Report:
    """Store what is usable and report on the rest. Input that is refused changes nothing."""
    router = FilterRouter(context, options.filter, options.time_column)
    given = options.conventions()
    importer = _Importer(context, options.dry_run, written_by)
    with read_inputs(inputs, router, given, context.settings, progress) as checked:
        try:
            for batch in checked.batches():
                importer.store(batch)
                if not (options.dry_run or batch.is_whole):
                    progress(f"{importer.report.rows:,} rows stored")
        finally:
            importer.replay(progress)

    report = importer.report
    report.understood = checked.understood
    report.warnings = list(dict.fromkeys(checked.warnings))[:MOST_LISTED]
    report.unbound_tags = list(router.unbound)[:MOST_LISTED]
    report.fields = list(importer.summaries.values())
    if report.accepted or report.duplicates:
        return report
    if importer.refusal:
        raise importer.refusal
    if checked.accept_empty:
        return report
    raise _nothing_usable(report)


def _nothing_usable(report: Report) -> InputError:
    reasons = [f"row {skipped.row}: {skipped.reason}" for skipped in report.skipped[:3]]
    if report.unbound_tags:
        reasons.append(f"unbound tags: {listed(report.unbound_tags)}")
    return InputError(
        "", ". ".join([f"nothing usable in {report.rows} rows", *report.warnings[:3], *reasons])
    )


class _Importer:
    """Stores batches, a filter at a time, so that trouble with one filter stays with it."""

    def __init__(self, context: Context, dry_run: bool, written_by: str | None) -> None:
        self.context = context
        self.dry_run = dry_run
        self.written_by = written_by
        self.report = Report(dry_run=dry_run)
        self.summaries: dict[tuple[str, str], FieldSummary] = {}
        self.behind: dict[str, None] = {}  # filters with more to replay
        self.refusal: ConflictError | None = None

    def store(self, batch: Batch) -> None:
        outcomes = np.full(len(batch.rows), _SKIPPED)
        for filter_id, parts in batch.parts.items():
            try:
                added = self._store_for(filter_id, parts, replays=batch.is_whole)
            except (ConflictError, NotFoundError, InputError) as error:
                if isinstance(error, ConflictError):
                    self.refusal = error
                for part in parts:
                    batch.faults |= dict.fromkeys(part.records.tolist(), str(error))
                continue
            for part, (is_new, conflicts) in zip(parts, added, strict=True):
                np.maximum.at(outcomes, part.records, np.where(is_new, _ACCEPTED, _DUPLICATE))
                self.report.conflicts += conflicts
                self._summarise(part)
        self._count(batch, outcomes)

    def replay(self, progress: Callable[[str], None]) -> None:
        for done, filter_id in enumerate(self.behind):
            progress(f"updating filter {done + 1} of {len(self.behind)}")
            try:
                finish_replay(self.context, filter_id)
            except ServiceError as error:  # it is deleted, or a worker will try again
                log.warning("filter %s was not replayed: %s", format_value(filter_id), error)

    def _store_for(
        self, filter_id: str, parts: list[Part], *, replays: bool
    ) -> list[tuple[Bools, int]]:
        """What `add_samples` says of each part."""
        database = self.context.database
        try:
            with database.read() if self.dry_run else database.write() as connection:
                asset = load_filter(
                    connection, self.context.catalog, filter_id, lock=not self.dry_run
                )
                asset.drive_by("timestamps")
                added = [self._add(connection, asset, part) for part in parts]
                if self.dry_run or asset.replay_from is None:
                    return added
                finish_change(connection, asset, replays=replays)
        except ReplayError:
            # The samples are sound, and another model may take them.
            return self._store_for(filter_id, parts, replays=False)
        if asset.replay_from is not None:
            self.behind[filter_id] = None
        return added

    def _add(self, connection: sa.Connection, asset: Filter, part: Part) -> tuple[Bools, int]:
        is_new, conflicts = add_samples(
            connection,
            asset.key,
            part.target.field,
            part.samples,
            self.written_by,
            dry_run=self.dry_run,
        )
        if is_new.any():
            note_entry(asset, int(part.samples["time"][is_new].min()))
        return is_new, conflicts

    def _summarise(self, part: Part) -> None:
        summary = FieldSummary.of(part)
        key = (summary.filter, summary.field)
        if key in self.summaries:
            self.summaries[key].include(summary)
        else:
            self.summaries[key] = summary

    def _count(self, batch: Batch, outcomes: Ints) -> None:
        report = self.report
        skipped, duplicates, accepted = np.bincount(outcomes, minlength=3).tolist()
        report.rows += len(outcomes)
        report.accepted += accepted
        report.duplicates += duplicates
        report.skipped_rows += skipped
        for record in sorted(batch.faults)[: MOST_LISTED - len(report.skipped)]:
            fault = Skipped(
                row=batch.rows[record],
                reason=batch.faults[record],
                partial=bool(outcomes[record] != _SKIPPED),
                file=batch.file,
            )
            report.skipped.append(fault)
