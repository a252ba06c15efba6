"""From samples to one reading a window. Samples minutes apart are not independent evidence."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import mode
from typing import NamedTuple

import numpy as np

from service.core.clock import DAY, MINUTE
from service.readers.samples import NO_SAMPLES, Samples, label_code
from service.tracking.alarms import outlet_alarms
from service.tracking.entries import Window, Work
from service.tracking.readings import Measured
from service.tracking.settings import FilterSettings
from solver import Model
from solver.core import Bools, Floats, Ints
from solver.model import Reading


@dataclass(frozen=True)
class Span:
    """A filter's samples over some time, by field, each in the order of its times."""

    fields: Mapping[str, Samples]
    writers: Mapping[int, str | None]  # by day: the key that last added to it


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
    times = np.unique(np.concatenate([NO_SAMPLES, *usable.values()])["time"])
    if not len(times):
        return
    numbers = (times - origin) // length
    lasts = times[np.append(numbers[1:] != numbers[:-1], True)]
    openings = origin + np.unique(numbers) * length

    # A median across an intervention would mix two machines, so only the later one is read.
    changes = np.array([e.time for e in done if model.is_intervention(e.action)], np.int64)
    latest_change = np.append(0, changes)[np.searchsorted(changes, lasts, side="left")]
    firsts = np.maximum(openings, latest_change)

    summaries = {
        field: _summarise(field, samples, firsts, lasts) for field, samples in usable.items()
    }
    outlet = usable.get("turbidity_out", NO_SAMPLES)
    alarms = outlet_alarms(outlet, openings, lasts, settings.limits)
    for index, last in enumerate(lasts.tolist()):
        sampled = {field: each for field, each in summaries.items() if each.counts[index]}
        values = {field: each.values[index] for field, each in sampled.items()}
        samples = min(each.counts[index] for each in sampled.values())
        written_by = span.writers.get(last // DAY)
        yield Window(last, samples, _measured(values, model), alarms[index], written_by)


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


class _Summary(NamedTuple):
    values: list[float]  # one for each window
    counts: list[int]  # of the samples behind each


def _summarise(field: str, samples: Samples, firsts: Ints, lasts: Ints) -> _Summary:
    """The median number, or the commonest label, in each of the disjoint, rising ranges."""
    starts = np.searchsorted(samples["time"], firsts)
    ends = np.searchsorted(samples["time"], lasts, side="right")
    summary = _commonest if field.startswith("label") else _medians
    return _Summary(summary(samples["value"], starts, ends), (ends - starts).tolist())


def _medians(values: Floats, starts: Ints, ends: Ints) -> list[float]:
    groups = np.searchsorted(np.sort(np.append(starts, ends)), np.arange(len(values)), "right")
    ordered = np.append(values[np.lexsort((values, groups))], 0.0)
    middles = (ordered[(starts + ends - 1) // 2] + ordered[(starts + ends) // 2]) / 2
    return list(middles.tolist())


def _commonest(codes: Floats, starts: Ints, ends: Ints) -> list[float]:
    """Of labels that are equally common, the one seen last."""
    ranges = zip(starts.tolist(), ends.tolist(), strict=True)
    return [mode(codes[start:end][::-1].tolist() or [0.0]) for start, end in ranges]


def _measured(values: Mapping[str, float], model: Model) -> Measured:
    """With labels spelled out, and the parts of an observation put together."""
    sensor = model.default_action.sensor

    def part(suffix: str, index: int) -> float | str | None:
        if f"observation{suffix}" in values or f"label{suffix}" not in values:
            return values.get(f"observation{suffix}")
        labels = {label_code(label): label for label in sensor.labels_of(index)}
        return labels.get(values[f"label{suffix}"], "a label that this model does not have")

    measured: dict[str, Reading] = {
        field: value for field, value in values.items() if field.startswith("turbidity")
    }
    if "observation" in values or "label" in values:
        measured["observation"] = part("", 0)
    elif len(measured) < len(values):
        measured["observation"] = [part(f".{index}", index) for index in range(sensor.width)]
    return measured
