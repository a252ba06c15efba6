"""Waiting for a turn, so that what is stuck holds up only those who need it.

A thread that waits is a thread that serves nobody else. So one whose line has stopped moving must
find a seat in a waiting room that all lines share, and is refused at once if there is none.
"""

import threading
import time
from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

SEATS = 24
_STUCK_SECONDS = 1.0
_GLANCE_SECONDS = 0.25  # which is also as long as one may stand while the room is full


class WaitedOutError(Exception):
    """The time for a wait has run out, or too many are waiting."""


class WaitingRoom:
    """The waits of one process that have got nowhere for a while."""

    def __init__(self) -> None:
        self._seated: set[Wait] = set()
        self._lock = threading.Lock()

    @property
    def is_full(self) -> bool:
        """Whether another wait would be turned away."""
        return len(self._seated) >= SEATS

    def seat(self, wait: "Wait") -> bool:
        """Give a wait a seat if one is free, and say whether it has one."""
        with self._lock:
            if not self.is_full:
                self._seated.add(wait)
            return wait in self._seated

    def leave(self, wait: "Wait") -> None:
        """Free a wait's seat, if it has one."""
        self._seated.discard(wait)


class Wait:
    """One limit for all that must be waited for before some work can begin."""

    def __init__(self, room: WaitingRoom, seconds: float) -> None:
        self.began = time.monotonic()
        self._deadline = self.began + seconds
        self._room = room

    @property
    def seconds_left(self) -> float:
        """How long it may still wait; 0 once the time has run out."""
        return max(self._deadline - time.monotonic(), 0.0)

    def check(self, stuck_since: float) -> None:
        """Raise `WaitedOutError` unless it may go on waiting for what has not moved since then."""
        grace = _GLANCE_SECONDS if self._room.is_full else _STUCK_SECONDS
        is_stuck = time.monotonic() - stuck_since >= grace
        if not self.seconds_left or (is_stuck and not self._room.seat(self)):
            raise WaitedOutError

    def end(self) -> None:
        """It waits no longer, whether or not it got what it waited for."""
        self._room.leave(self)


@dataclass
class _Line:
    moved_at: float = field(default_factory=time.monotonic)
    holders: int = 0
    waiting: deque[threading.Event] = field(default_factory=deque)


class Turns:
    """Lines by name, each served in the order of arrival."""

    def __init__(self) -> None:
        self._lines: dict[Hashable, _Line] = {}
        self._lock = threading.Lock()

    @contextmanager
    def turn(self, name: Hashable, width: int, wait: Wait) -> Iterator[None]:
        """Be one of at most `width` in the block. Raises `WaitedOutError` if no turn comes."""
        called = None
        with self._lock:
            if name not in self._lines:
                self._lines[name] = _Line()
            line = self._lines[name]
            if line.holders < width:
                line.holders += 1
            else:
                called = threading.Event()
                line.waiting.append(called)
        try:
            if called is not None:
                wait.check(line.moved_at)
                while not called.wait(min(_GLANCE_SECONDS, wait.seconds_left)):
                    wait.check(line.moved_at)
            yield
            line.moved_at = time.monotonic()
        finally:
            self._leave(name, line, called)

    def _leave(self, name: Hashable, line: _Line, called: threading.Event | None) -> None:
        with self._lock:
            if called is not None and not called.is_set():
                line.waiting.remove(called)
            elif line.waiting:
                line.waiting.popleft().set()
            else:
                line.holders -= 1
                if not line.holders:
                    del self._lines[name]
