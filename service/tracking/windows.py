"""From samples to one reading a window. Samples minutes apart are not independent evidence."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from heapq import merge

import numpy as np

from service.core.clock import DAY, MINUTE
from service.readers.samples import NO_SAMPLES, Samples, label_code
from service.tracking.entries import Work
from service.tracking.settings import FilterSettings, Limits
from solver import Model
from solver.core import Bools, Floats, Ints, Notice
from solver.model import Reading


@dataclass(frozen=True)
class Span:
    fields: Mapping[str, Samples]
    writers: Mapping[int, str | None]  # by day: the key that last added to it


@dataclass(frozen=True)
class Window:
    time: int  # of its last sample
    samples: int  # behind the reading
    medians: Mapping[str, float]  # by field
    alarms: Sequence[Notice] | None  # None if the outlet was not sampled
    written_by: str | None

    def reading(self, model: Model) -> Reading:
        medians = self.medians
        if "observation" in medians:
            return medians["observation"]
        if "label" in medians:
            labels = {label_code(label): label for label in model.actions[0].sensor.labels}
            return labels.get(medians["label"], "a label that this model does not have")
        if any(field.startswith("observation.") for field in medians):
            return [medians.get(f"observation.{i}") for i in range(model.actions[0].sensor.width)]
        if model.document.reading == "outlet":
            return medians.get("turbidity_out")
        if "turbidity_ratio" in medians:
            return medians["turbidity_ratio"]
        if "turbidity_out" in medians and medians.get("turbidity_in"):
            return medians["turbidity_out"] / medians["turbidity_in"]
        return None


def in_order(windows: Iterable[Window], work: Iterable[Work]) -> Iterator[Window | Work]:
    """A window that ends at the very time of some work was sampled before it."""
    streams: list[Iterable[Window | Work]] = [windows, work]
    return iter(merge(*streams, key=lambda event: event.time))


def windows_of(
    span: Span, work: Sequence[Work], model: Model, settings: FilterSettings, origin: int
) -> Iterator[Window]:
    """The windows that have a usable sample. `span` holds whole windows, counted from `origin`."""
    length = settings.window_length(model)
    done = [entry for entry in work if entry.counts]
    usable = {
        field: samples[~_masked(samples["time"], span, done, settings, origin, length)]
        for field, samples in span.fields.items()
        if field != "flow"
    }
    # A median across an intervention would mix two machines, so only the later one is read.
    changes = np.array([e.time for e in done if model.is_intervention(e.action)], np.int64)
    times = np.unique(np.concatenate([NO_SAMPLES, *usable.values()])["time"])
    if not len(times):
        return
    numbers = (times - origin) // length
    lasts = times[np.append(numbers[1:] != numbers[:-1], True)]
    openings = origin + np.unique(numbers) * length
    latest_change = np.append(0, changes)[np.searchsorted(changes, lasts, side="left")]
    firsts = np.maximum(openings, latest_change)

    summaries = {
        field: _medians(s, firsts, lasts, lower=field == "label") for field, s in usable.items()
    }
    outlet = usable.get("turbidity_out", NO_SAMPLES)
    alarms = _alarms(outlet, openings, lasts, settings.limits)
    for index, last in enumerate(lasts.tolist()):
        found = {f: (m[index], n[index]) for f, (m, n) in summaries.items() if n[index]}
        medians = {field: median for field, (median, _) in found.items()}
        samples = min(count for _, count in found.values())
        yield Window(last, samples, medians, alarms[index], span.writers.get(last // DAY))


def _masked(
    times: Ints,
    span: Span,
    work: Sequence[Work],
    settings: FilterSettings,
    origin: int,
    length: int,
) -> Bools:
    masked = np.zeros(len(times), bool)
    if work:
        starts = np.array([entry.time for entry in work])
        latest = np.searchsorted(starts, times, side="right") - 1
        masked |= (latest >= 0) & (times - starts[latest] < settings.settle_minutes * MINUTE)
    if len(flow := span.fields.get("flow", NO_SAMPLES)):
        # A flow holds until the next one, or the end of its window.
        latest = np.searchsorted(flow["time"], times, side="right") - 1
        same_window = (flow["time"][latest] - origin) // length == (times - origin) // length
        masked |= (latest >= 0) & same_window & (flow["value"][latest] <= 0)
    return masked


def _ranges(samples: Samples, firsts: Ints, lasts: Ints) -> tuple[Ints, Ints]:
    times = samples["time"]
    return np.searchsorted(times, firsts), np.searchsorted(times, lasts, side="right")


def _medians(
    samples: Samples, firsts: Ints, lasts: Ints, *, lower: bool
) -> tuple[list[float], list[int]]:
    """The median and the count of the samples in each of the disjoint, rising ranges.

    The `lower` median is always one of the samples, and is the majority's if there is one.
    """
    starts, ends = _ranges(samples, firsts, lasts)
    groups = np.searchsorted(np.sort(np.append(starts, ends)), np.arange(len(samples)), "right")
    ordered = np.append(samples["value"][np.lexsort((samples["value"], groups))], 0.0)
    middle = (ordered[(starts + ends - 1) // 2] + ordered[(starts + ends - lower) // 2]) / 2
    return middle.tolist(), (ends - starts).tolist()


def _alarms(
    outlet: Samples, firsts: Ints, lasts: Ints, limits: Limits
) -> list[list[Notice] | None]:
    starts, ends = _ranges(outlet, firsts, lasts)
    values: Floats = outlet["value"]
    sizes = (ends - starts).tolist()
    alarms: list[list[Notice] | None] = [[] if size else None for size in sizes]
    for code, limit, allowed in (
        ("outlet_max", limits.outlet_max, 0),
        ("outlet_95", limits.outlet_95, 0.05),
    ):
        above = np.append(0, np.cumsum(values > (limit or np.inf)))
        for found, count, size in zip(
            alarms, (above[ends] - above[starts]).tolist(), sizes, strict=True
        ):
            if found is not None and count > allowed * size:
                message = (
                    f"the outlet was above {limit:g} NTU in {count} of the window's {size} samples"
                )
                found.append(Notice(code, message))
    return alarms
