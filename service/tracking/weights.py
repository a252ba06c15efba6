"""How much each value of a field counts in a window.

A value stands until the next, so it counts for the usable time that it stood. Evenly polled
samples each stand for one interval, so they count alike, wherever the window's border cuts.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.core.clock import MINUTE
from service.readers.samples import Samples
from service.tracking.feed import Standing
from service.tracking.spells import Service
from solver.core import Bools, Floats, Ints

_POLLS_IN_AN_OUTAGE = 5
_LONGEST_UNPROVEN_POLL = 60 * MINUTE
_EVEN = 1.5  # gaps within this factor of each other are those of one polling interval
_ENOUGH_GAPS = 6  # fewer must be within `_PUNCTUAL` of each other
_PUNCTUAL = 1.05
_PROVEN_POLLS = 12  # so many punctual samples in a row are not changes that came so by chance


class Series(NamedTuple):
    """Samples of one field in the order of their times, with what `Standing` says of each."""

    times: Ints
    values: Floats
    ran: Ints
    masked: Bools

    @classmethod
    def of(cls, samples: Samples, service: Service, idle_offset: int) -> "Series":
        """The series of some samples. `idle_offset` turns `service`'s clock into running time."""
        times = samples["time"].copy()
        ran = service.idle.time_outside(times) + idle_offset
        return cls(times, samples["value"].copy(), ran, service.unread.contain(times))

    def between(self, start: int, end: int) -> "Series":
        """The samples from `start` to before `end`."""
        if len(self.times) and start <= self.times[0] and self.times[-1] < end:
            return self
        part = slice(self.times.searchsorted(start), self.times.searchsorted(end))
        return Series(self.times[part], self.values[part], self.ran[part], self.masked[part])

    def standing_after(self, before: Standing | None) -> Standing:
        """The last of these samples, of which there must be one."""
        time = int(self.times[-1])
        value = float(self.values[-1])
        earlier = int(self.times.searchsorted(time))
        if earlier:
            gap = time - int(self.times[earlier - 1])
        elif before:
            gap = time - before.time
        else:
            gap = 0

        (others,) = (self.values != value).nonzero()
        if before and before.value == value and not len(others):
            moved_at = before.moved_at
            moved_ran = before.moved_ran
            repeats = before.repeats + len(self.values)
        else:
            first = int(others[-1]) + 1 if len(others) else 0
            moved_at = int(self.times[first])
            moved_ran = int(self.ran[first])
            repeats = len(self.values) - first - 1
        return Standing(
            time=time,
            value=value,
            ran=int(self.ran[-1]),
            gap=gap,
            masked=bool(self.masked[-1]),
            moved_at=moved_at,
            moved_ran=moved_ran,
            repeats=repeats,
            punctual=self._punctual(before),
        )

    def _punctual(self, before: Standing | None) -> int:
        gaps = _gaps(_prepended(before.time, self.times) if before else self.times)
        gaps = _prepended(before.gap if before else 0, gaps[gaps > 0])
        (breaks,) = np.nonzero(~_is_alike(gaps[1:], gaps[:-1]))
        if len(breaks):
            return len(gaps) - 2 - int(breaks[-1])
        return len(gaps) - 1 + (before.punctual if before else 0)


@dataclass(frozen=True)
class Frame:
    """The part of a window that is to be summed up, and the rules for it."""

    start: int
    end: int  # of the window, or the intervention that ends this part of it
    known_until: int  # the same, unless the window is open: then just past its latest sample
    ran: int  # the running time at `start`
    window: int  # its whole length
    patience: int  # the running time for which a value may stand
    is_spot: bool  # no field was sampled at more than one time in the window
    service: Service


class Weighted(NamedTuple):
    """The values that count, in the order of their times."""

    times: Ints  # from when each counts
    values: Floats
    weights: Floats
    since: int  # when the first began to count
    is_polled: bool = False  # they count alike
    is_carried: bool = False  # the first is from before the frame

    @property
    def sampled(self) -> Floats:
        """The values that were sent within the frame, or else the one that stood through it."""
        return self.values[1:] if self.is_carried and len(self.values) > 1 else self.values

    def median(self) -> float:
        """The weighted median, which with equal weights is the usual one."""
        if self.is_polled:
            middle = [(len(self.values) - 1) // 2, len(self.values) // 2]
            ordered = np.partition(self.values, middle)
            return float((ordered[middle[0]] + ordered[middle[1]]) / 2)
        order = self.values.argsort()
        so_far = self.weights[order].cumsum()
        lower = order[so_far.searchsorted(so_far[-1] / 2, "left")]
        upper = order[so_far.searchsorted(so_far[-1] / 2, "right")]
        return float((self.values[lower] + self.values[upper]) / 2)

    def commonest(self) -> float:
        """The label that stood longest. Of those that stood equally long, the one seen last."""
        _, labels = np.unique(self.values, return_inverse=True)
        totals = np.bincount(labels, self.weights)[labels]
        return float(self.values[::-1][totals[::-1].argmax()])


def outage_times(lapses: Ints, sound: Ints, frame: Frame) -> Ints:
    """Of the times of bad quality, those in the frame at which a poll kept finding it so.

    A bad sample here and there is as one that was never sent. An outage that the frame begins in
    begins at its start.
    """
    if len(lapses) < _POLLS_IN_AN_OUTAGE:
        return lapses[:0]
    lapses = lapses[(lapses >= frame.start) & (lapses < frame.end)]
    outages = [lapses[:0]]
    for run in np.split(lapses, np.flatnonzero(np.diff(sound.searchsorted(lapses))) + 1):
        gaps = _gaps(run)
        if len(run) >= _POLLS_IN_AN_OUTAGE and _is_alike(gaps[1:], gaps[:-1]).mean() > 0.5:
            is_first = not len(sound) or run[0] < sound[0]
            is_under_way = is_first and run[0] - frame.start < gaps[0]
            outages.append(_prepended(frame.start, run[1:]) if is_under_way else run)
    return np.concatenate(outages)


def weigh(
    own: Series, before: Standing | None, outages: Ints, frame: Frame, *, is_outside: bool
) -> Weighted | None:
    """A field's samples within the frame, after the one that stood before. None if none counts.

    No value stands past one of the `outages`, which `outage_times` gives.
    """
    if before and frame.ran - before.ran >= frame.patience:
        before = None
    if before and before.punctual >= _PROVEN_POLLS and not (is_outside or len(own.times)):
        return None  # a polled meter's silence is missing data, and its last value was read already
    sent = np.union1d(own.times, outages) if len(outages) else own.times
    if len(own.times) and _is_polled(sent, before, frame):
        usable = ~own.masked
        values = own.values[usable]
        if not len(values):
            return None
        times = own.times[usable]
        return Weighted(times, values, np.ones(len(values)), int(times[0]), is_polled=True)

    series = own
    if before:
        carried = (before.time, before.value, before.ran, before.masked)
        series = Series(*(_prepended(*pair) for pair in zip(carried, own, strict=True)))
    if not len(series.times):
        return None
    weights = _time_stood(series, before, outages, frame, is_outside=is_outside)
    counts = weights > 0
    if not counts.any():
        return None
    times = frame.service.unread.first_outside(np.maximum(series.times[counts], frame.start))
    since = int(times[0])
    is_carried = before is not None and bool(counts[0])
    return Weighted(times, series.values[counts], weights[counts], since, is_carried=is_carried)


def _is_polled(times: Ints, before: Standing | None, frame: Frame) -> bool:
    """Whether the samples came at one interval, from the one before until the frame's end."""
    if not len(times):
        return False
    is_single = times[0] == times[-1]
    if is_single and (frame.is_spot or before is None):
        return True
    gaps = _gaps(_prepended(before.time, times) if before else times)
    if before and is_single:
        gaps = _prepended(before.gap, gaps)
    gaps = gaps[gaps > 0]
    if is_single and len(gaps) < 2:
        return False
    if not is_single and len(gaps) < _ENOUGH_GAPS:
        # A few changes often lie about evenly by chance, so they must keep a clock's time.
        if before and before.gap:
            gaps = _prepended(before.gap, gaps)
        if gaps.max() > _PUNCTUAL * gaps.min():
            return False
    return max(int(gaps.max()), frame.known_until - int(times[-1])) <= _EVEN * int(gaps.min())


def _time_stood(
    series: Series, before: Standing | None, outages: Ints, frame: Frame, *, is_outside: bool
) -> Floats:
    """The usable time of each value. Values that share a time share that too."""
    (firsts,) = _prepended(1, _gaps(series.times)).nonzero()
    sharers = _gaps(firsts, until=len(series.times))
    times = series.times[firsts]
    own_gaps = np.sort(_gaps(times[1:] if before else times))
    # In an open window, the last value is taken to stand for as long as the others typically did.
    typical = 0
    count = len(own_gaps)
    if count:
        typical = int(own_gaps[(count - 1) // 2] + own_gaps[count // 2]) // 2
    last_end = min(max(frame.known_until, int(times[-1]) + typical), frame.end)
    ends = np.concatenate([times[1:], [last_end]])
    if len(outages):
        ends = np.minimum(ends, np.append(outages, last_end)[outages.searchsorted(times, "right")])
    clock = frame.service.unread.time_outside
    stood = clock(np.maximum(ends, frame.start)) - clock(np.maximum(times, frame.start))
    used_up = np.maximum(frame.ran - series.ran[firsts], 0)
    stood = np.minimum(stood, frame.patience - used_up)

    if not is_outside and series.masked.any():
        # What was read without flow or while settling says nothing of the time after, unless the
        # tag then fell silent, as one does that is sent on change and has come to rest.
        stood[series.masked[firsts] & _awaits_a_poll(times, before, frame)] = 0
    return np.repeat(stood / sharers, sharers)


def _awaits_a_poll(times: Ints, before: Standing | None, frame: Frame) -> Bools:
    """Which samples are followed, or may yet be, by the next poll, and not by silence."""
    silences = _gaps(times, until=frame.known_until)
    gaps = _prepended(before.gap if before else 0, _gaps(times))
    usual = np.where(gaps > 0, np.minimum(gaps, frame.window), frame.window)
    earlier = _prepended(0, gaps[:-1])
    # One long gap shows no polling. Two of a length do, and so does a gap that is the window.
    keeps_time = (
        _is_alike(gaps, earlier) | _is_alike(gaps, silences) | (_EVEN * usual >= frame.window)
    )
    interval = np.where(keeps_time, usual, np.minimum(usual, _LONGEST_UNPROVEN_POLL))
    return silences <= _EVEN * interval


def _is_alike(one: Ints, other: Ints) -> Bools:
    return np.asarray(np.maximum(one, other) <= _PUNCTUAL * np.minimum(one, other))


def _gaps(rising: Ints, until: int | None = None) -> Ints:
    """`np.diff`, without the overhead that is most of its cost on a window's few samples."""
    if until is not None:
        rising = np.concatenate([rising, [until]])
    return rising[1:] - rising[:-1]


def _prepended(first: float, rest: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([[first], rest])
