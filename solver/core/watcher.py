"""How a caller follows, and stops, a long computation."""

from collections.abc import Callable
from dataclasses import dataclass

from solver.core.errors import InputError, format_value


@dataclass(frozen=True)
class Watcher:
    """The caller's view of a long computation. The solver has no clock of its own.

    Parameters
    ----------
    progress : function of a float
        Hears the share that is done, often. An exception from it abandons the work.
    out_of_time : function that returns a bool
        Once it is true, a solve for the infinite horizon returns the best policy that it has. Any
        other work has nothing true to return, and raises `InputError`.
    """

    progress: Callable[[float], None] = lambda share: None
    out_of_time: Callable[[], bool] = lambda: False

    def __post_init__(self) -> None:
        for field, value in vars(self).items():
            if not callable(value):
                raise InputError(field, f"got {format_value(value)}; give a function")

    def part(self, index: int, count: int) -> "Watcher":
        """A watcher for part `index`, from 0, of `count` equal parts of the work."""
        return Watcher(lambda share: self.progress((index + share) / count), self.out_of_time)


UNWATCHED = Watcher()
