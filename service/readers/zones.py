"""From wall clocks to UTC, and which times an event can have."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from service.core.clock import DAY, as_datetime, iso, now
from solver.core import Bools, Ints

_EARLIEST = 3652 * DAY  # 1980; a device whose clock was never set reports 1970


def plausible_range() -> tuple[int, int]:
    """A day ahead is allowed, which covers any wrong zone."""
    return _EARLIEST, now() + DAY


def why_implausible(time: int) -> str:
    """The reason to give for a time outside `plausible_range`."""
    when = "before 1980" if time < _EARLIEST else "in the future"
    return f"{iso(time)} is {when}; check the sender's clock and the order of day and month"


class Localiser:
    """Converts one series of wall-clock times, in the order of its file.

    When clocks go back an hour is passed twice. A time in it belongs to the second pass once the
    series has repeated a time or stepped back.
    """

    def __init__(self, zone: ZoneInfo) -> None:
        self.zone = zone
        self.notes: set[str] = set()
        self._furthest: dict[int, int] = {}  # by day: how far into the repeated hour the series got
        self._direction = 0

    def __call__(self, walls: Ints) -> tuple[Ints, Bools]:
        """The instants, and whether each wall time exists at all."""
        exists = np.ones(len(walls), bool)
        if self.zone.key == "UTC" or not len(walls):
            return walls, exists
        self._direction = self._direction or int(np.sign(walls[-1] - walls[0]))
        days, which = np.unique(walls // DAY, return_inverse=True)
        edges = [(self._offset(d * DAY, 0), self._offset((d + 1) * DAY, 1)) for d in days.tolist()]
        opening, closing = np.array(edges)[which].T
        times = walls - opening
        for row in np.flatnonzero(opening != closing).tolist():
            wall = int(walls[row])
            before, after = self._offset(wall, 0), self._offset(wall, 1)
            exists[row] = before >= after
            times[row] = wall - (after if before > after and self._is_later_pass(wall) else before)
        return times, exists

    def why_missing(self, wall: int) -> str:
        """The reason to give for a wall time that the clocks skipped."""
        fix = "the clocks went forward over it; check the filter's timezone"
        return f"{iso(wall).removesuffix('Z')} does not exist in {self.zone.key}: {fix}"

    def _offset(self, wall: int, fold: int) -> int:
        offset = as_datetime(wall).replace(tzinfo=self.zone, fold=fold).utcoffset()
        return (offset or timedelta()) // timedelta(microseconds=1)

    def _is_later_pass(self, wall: int) -> bool:
        day, backwards = wall // DAY, self._direction < 0
        along = -wall if backwards else wall
        furthest = self._furthest.get(day)
        again = furthest is not None and along <= furthest
        stepped_back = furthest is not None and along < furthest
        self._furthest[day] = 2**62 if stepped_back else along
        self.notes.add(
            f"clocks went back on {iso(wall)[:10]} in {self.zone.key}: "
            "times in the repeated hour were placed by the order of the rows"
        )
        return again != backwards
