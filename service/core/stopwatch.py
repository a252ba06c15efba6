"""Timing work without the compiling that it happens to set off.

A kernel is compiled when it is first needed. That takes seconds, once for each installation, and
must not use up the time limit of the solve that met it.
"""

import threading
import time

from numba.core import event


class _CompileTimer(event.Listener):  # type: ignore[misc]
    """Adds up how long each thread has held Numba's lock, which it takes again while it has it."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._held = threading.local()

    def on_start(self, _: event.Event) -> None:
        vars(self._held).setdefault("since", []).append(time.monotonic())

    def on_end(self, _: event.Event) -> None:
        since = self._held.since.pop()
        if not self._held.since:
            self.seconds += time.monotonic() - since


_COMPILING = _CompileTimer()
event.register("numba:compiler_lock", _COMPILING)


class Stopwatch:
    """A timer that starts when it is made, and stands still while kernels compile or load."""

    def __init__(self) -> None:
        self._began = time.monotonic() - _COMPILING.seconds

    @property
    def seconds(self) -> float:
        """The seconds since the start."""
        return max(time.monotonic() - _COMPILING.seconds - self._began, 0.0)
