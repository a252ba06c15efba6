"""The entries of a filter's log, from which its belief follows.

A filter that is driven by observations has finished actions, in the order of their arrival. One
that is driven by timestamps has windows, changes of flow and work, in the order of their times.
Times are instants as in `core.clock`, and durations are in the time unit of the model that is to
take the entry.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from heapq import merge
from typing import Literal

from service.tracking.episodes import Finding
from service.tracking.feed import Feed
from service.tracking.observations import Observation
from service.tracking.readings import Measured
from solver.core import Notice
from solver.model import Reading


@dataclass(frozen=True)
class FinishedAction:
    """An action that a client says has ended, with what was read at its end."""

    time: int  # when it was recorded
    action: str
    elapsed: float
    elapsed_is_evidence: bool  # false if nobody measured it, and `elapsed` is only the mean
    sent: Observation


@dataclass(frozen=True)
class Window:
    """The samples of one window, summed up into one value for each field.

    One with no `samples` is not read. It only brings the `feed`, after samples that do not count.
    """

    time: int  # of its last sample
    samples: int  # the fewest behind any of the values
    measured: Measured
    alarms: Sequence[Notice] | None  # None if the outlet was not sampled
    written_by: str | None
    is_brief: bool = False  # its samples span only a small part of it
    stuck: Sequence[str] = ()  # fields whose meters do not move, and so are no evidence
    feed: Feed | None = None  # None if later samples of the same window bring it
    findings: Sequence[Finding] = ()  # what raises and clears alarm records
    length: int = 0

    @property
    def evidence(self) -> Measured:
        """What was measured by meters that move."""
        return {field: value for field, value in self.measured.items() if field not in self.stuck}


@dataclass(frozen=True)
class FlowChange:
    """Flow has stopped, or returned."""

    time: int
    running: bool


@dataclass(frozen=True)
class Work:
    """An action that began at a time, or the taking back of such an entry."""

    kind: Literal["work", "retraction"]
    time: int
    written_by: str | None
    action: str
    duration: float | None = None
    observation: Reading = None
    retracted: bool = False

    @property
    def counts(self) -> bool:
        """Whether this is work that was done, as far as the log knows."""
        return self.kind == "work" and not self.retracted


Entry = FinishedAction | Window | FlowChange | Work


def in_order(windows: Iterable[Window | FlowChange], work: Iterable[Work]) -> Iterator[Entry]:
    """Both by time. A window that ends at the very time of some work was sampled before it."""
    streams: list[Iterable[Entry]] = [windows, work]
    return iter(merge(*streams, key=lambda entry: entry.time))
