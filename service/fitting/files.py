"""Units' pasts from a file, through the same pipeline, windows and timeline as stored readings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from service.core.clock import DAY, unit_of
from service.core.settings import Settings
from service.fitting.columns import NOT_FAILED, NOT_NAMED, ColumnRouter, Columns
from service.fitting.study import Past
from service.readers.batches import Part
from service.readers.conventions import Conventions
from service.readers.names import fold
from service.readers.pipeline import Input, read_inputs
from service.readers.samples import Samples
from service.readers.zones import Localiser
from service.tracking.entries import Work, in_order
from service.tracking.settings import FilterSettings
from service.tracking.strays import count_stray_days
from service.tracking.timeline import transitions_of
from service.tracking.windows import Span, windows_of
from solver import InputError, Model
from solver.core import Ints, format_value, listed


@dataclass(frozen=True)
class FilePasts:
    """What a file holds for a fit."""

    pasts: list[Past]
    skipped: list[str]  # each row with a fault, and the reason
    conventions: Conventions
    warnings: list[str]  # what the reader guessed or left out

    def time_of(self, raw: object, zone: ZoneInfo) -> int:
        """Read a time as the file writes them. Raises `UnreadableError`."""
        time, is_local = self.conventions.time(raw)
        if is_local:
            instants, _ = Localiser(zone)(np.array([time]))
            return int(instants[0])
        return time


def read_pasts(
    path: Path,
    columns: Columns,
    model: Model,
    settings: FilterSettings,
    given: Conventions,
    *,
    all_failed: bool,
) -> FilePasts:
    """The past of each unit that has a reading. Times may be dates, or ages in the model's unit."""
    router = ColumnRouter(columns, model, settings.zone)
    given = replace(given, age_unit=unit_of(model))
    parts: dict[str, list[Part]] = defaultdict(list)
    skipped = []
    with read_inputs([Input(None, path)], router, given, Settings()) as checked:
        for batch in checked.batches():
            for unit, its_parts in batch.parts.items():
                parts[unit] += its_parts
            for record, fault in sorted(batch.faults.items()):
                if fault != NOT_NAMED:
                    skipped.append(f"row {batch.rows[record]}: {fault}")

    for name in columns.values():
        if router.met and fold(name) not in router.met:
            known = listed(map(format_value, router.met.values()))
            raise InputError("", f"{format_value(name)} is no column or tag; the file has {known}")
    conventions = checked.conventions[0]
    counts_ages = conventions.age_unit is not None
    pasts = [
        _past(its_parts, model, settings, counts_ages=counts_ages, failed=all_failed)
        for its_parts in parts.values()
        if any(part.target.is_measured for part in its_parts)
    ]
    if not pasts:
        reasons = [*checked.warnings[:3], *skipped[:3]]
        raise InputError("", ". ".join(["no row has a time and a reading", *reasons]))
    return FilePasts(pasts, skipped, conventions, list(dict.fromkeys(checked.warnings)))


def _past(
    parts: Sequence[Part],
    model: Model,
    settings: FilterSettings,
    *,
    counts_ages: bool,
    failed: bool,
) -> Past:
    chunks = defaultdict(list)
    for part in parts:
        if part.target.is_measured:
            chunks[part.target.field].append(part.samples)
    fields = {field: np.unique(np.concatenate(each)) for field, each in chunks.items()}
    work = [Work("work", time, None, action) for time, action in _noted(parts, "action")]
    failed = failed or any(mark != NOT_FAILED for _, mark in _noted(parts, "failure"))

    work_times = np.array([entry.time for entry in work], np.int64)
    if not counts_ages:
        fields = _without_strays(fields, work_times)
    times = np.unique(np.concatenate([work_times, *(each["time"] for each in fields.values())]))
    origin = int(times[0])
    # Ages that begin within a gap or two of zero are counted from when the unit was new.
    if counts_ages and len(times) > 1 and origin <= 2 * np.median(np.diff(times)):
        origin = 0
    windows = windows_of(Span(fields, {}), work, model, settings, origin)
    transitions = transitions_of(model, origin, in_order(windows, work))
    return Past(transitions, None, failed, _noted(parts, "state"))


def _without_strays(fields: dict[str, Samples], work_times: Ints) -> dict[str, Samples]:
    """As a stored filter leaves them out: unless some work is as early as they are."""
    times = np.concatenate([samples["time"] for samples in fields.values()])
    days = np.unique(times // DAY).tolist()
    count = count_stray_days(days)
    if not count:
        return fields
    last_stray = times[times < days[count] * DAY].max()
    if (work_times <= last_stray).any():
        return fields
    return {field: samples[samples["time"] > last_stray] for field, samples in fields.items()}


def _noted(parts: Sequence[Part], field: str) -> list[tuple[int, str]]:
    """The times and words of one field, in order and each pair once."""
    noted = set()
    for part in parts:
        if part.target.field == field and part.target.labels:
            noted |= {(time, part.target.labels.name(code)) for time, code in part.samples.tolist()}
    return sorted(noted)
