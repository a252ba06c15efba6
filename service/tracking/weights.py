"""How much each value of a field counts in a window.

A value stands until the next, so it counts for the usable time that it stood. Evenly polled
samples each stand for one interval, so they count alike, wherever the window's border cuts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.readers.samples import Samples
from service.tracking.feed import Standing
from service.tracking.spells import Service
from solver.core import Bools, Floats, Ints

_EVEN = 1.5  # gaps within this factor of each other are those of one polling interval
_ENOUGH_GAPS = 6  # fewer must be within `_PUNCTUAL` of each other
_PUNCTUAL = 1.05


class Series(NamedTuple):
    """Samples of one field in the order of their times, with what `Standing` says of each."""

    times: Ints
    values: Floats
    ran: Ints
    masked: Bools

    @classmethod
    def of(cls, samples: Samples, service: Service, idle_offset: int) -> "Series":
        """`idle_offset` turns the clock that stops without flow into running time."""
        times = samples["time"].copy()
        ran = service.idle.time_outside(times) + idle_offset
        return cls(times, samples["value"].copy(), ran, service.unread.contain(times))

    def between(self, start: int, end: int) -> "Series":
        """Those from `start` to before `end`."""
        part = slice(self.times.searchsorted(start), self.times.searchsorted(end))
        return Series(self.times[part], self.values[part], self.ran[part], self.masked[part])

    def standing_after(self, before: Standing | None) -> Standing:
        """The last of these samples, of which there must be one."""
        time, value = int(self.times[-1]), float(self.values[-1])
        earlier = int(self.times.searchsorted(time))
        previous = int(self.times[earlier - 1]) if earlier else before.time if before else time
        others = (self.values != value).nonzero()[0]
        if before and before.value == value and not len(others):
            run = (before.moved_at, before.moved_ran, before.repeats + len(self.values))
        else:
            first = int(others[-1]) + 1 if len(others) else 0
            run = (int(self.times[first]), int(self.ran[first]), len(self.values) - first - 1)
        ran, masked = int(self.ran[-1]), bool(self.masked[-1])
        return Standing(time, value, ran, time - previous, masked, *run)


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
        """With equal weights, this is the usual median."""
        order = self.values.argsort()
        so_far = self.weights[order].cumsum()
        lower = order[so_far.searchsorted(so_far[-1] / 2, "left")]
        upper = order[so_far.searchsorted(so_far[-1] / 2, "right")]
        return float((self.values[lower] + self.values[upper]) / 2)

    def commonest(self) -> float:
        """Of labels that stood equally long, the one seen last."""
        _, labels = np.unique(self.values, return_inverse=True)
        totals = np.bincount(labels, self.weights)[labels]
        return float(self.values[::-1][totals[::-1].argmax()])


def weigh(own: Series, before: Standing | None, frame: Frame, *, is_inlet: bool) -> Weighted | None:
    """A field's samples within the frame, after the one that stood before. None if none counts."""
    if before and frame.ran - before.ran >= frame.patience:
        before = None
    if _is_polled(own.times, before, frame):
        usable = ~own.masked
        values = own.values[usable]
        if not len(values):
            return None
        return Weighted(values, np.ones(len(values)), int(own.times[usable][0]), is_polled=True)

    series = own
    if before:
        carried = (before.time, before.value, before.ran, before.masked)
        series = Series(*(np.append(*pair) for pair in zip(carried, own, strict=True)))
    if not len(series.times):
        return None
    weights = _time_stood(series, before, frame, is_inlet=is_inlet)
    counts = weights > 0
    if not counts.any():
        return None
    since = max(int(series.times[counts][0]), frame.start)
    is_carried = before is not None and bool(counts[0])
    return Weighted(series.values[counts], weights[counts], since, is_carried=is_carried)


def _is_polled(times: Ints, before: Standing | None, frame: Frame) -> bool:
    """Whether the samples came at one interval, from the one before until the frame's end."""
    if not len(times):
        return False
    is_single = times[0] == times[-1]
    if is_single and (frame.is_spot or before is None):
        return True
    gaps = np.diff(times)
    if before:
        gaps = np.append(gaps, [times[0] - before.time, before.gap if is_single else 0])
    gaps = gaps[gaps > 0]
    if is_single and len(gaps) < 2:
        return False
    if not is_single and len(gaps) < _ENOUGH_GAPS:
        # A few changes often lie about evenly by chance, so they must keep a clock's time.
        gaps = np.append(gaps, before.gap) if before and before.gap else gaps
        if gaps.max() > _PUNCTUAL * gaps.min():
            return False
    return bool(max(gaps.max(), frame.known_until - times[-1]) <= _EVEN * gaps.min())


def _time_stood(series: Series, before: Standing | None, frame: Frame, *, is_inlet: bool) -> Floats:
    """The usable time of each value. Values that share a time share that too."""
    times, firsts, sharers = np.unique(series.times, return_index=True, return_counts=True)
    own_gaps = np.diff(times[1:] if before else times)
    # In an open window, the last value is taken to stand for as long as the others typically did.
    typical = int(np.median(own_gaps)) if len(own_gaps) else 0
    last_end = min(max(frame.known_until, int(times[-1]) + typical), frame.end)
    borders = np.append(times, last_end)
    stood = np.diff(frame.service.unread.time_outside(np.maximum(borders, frame.start)))
    used_up = np.maximum(frame.ran - series.ran[firsts], 0)
    stood = np.minimum(stood, frame.patience - used_up)

    if not is_inlet:
        # What was read without flow or while settling says nothing of the time after, unless the
        # tag then fell silent, as one does that is sent on change and has come to rest.
        silences = np.diff(np.append(times, frame.known_until))
        gaps = np.append(before.gap if before else 0, np.diff(times))
        usual = np.where(gaps > 0, np.minimum(gaps, frame.window), frame.window)
        stood[series.masked[firsts] & (silences <= _EVEN * usual)] = 0
    return np.repeat(stood / sharers, sharers)
