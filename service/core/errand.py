"""What the transactions of one request, or of one import, know of each other."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple


class Subject(NamedTuple):
    """What a write is about. Writes about one subject wait in a line of their own."""

    kind: str
    filter_id: str | None = None

    @classmethod
    def of_filter(cls, filter_id: str) -> "Subject":
        """The subject of a write to this one filter."""
        return cls("filters", filter_id)


@dataclass
class Errand:
    """One piece of work, which may take several transactions."""

    subject: Subject | None = None
    has_stored: bool = False  # so a later failure must not say that nothing was changed
    has_waited_out: bool = False  # so its next wait is short, and the waits do not add up


current_errand: ContextVar[Errand | None] = ContextVar("errand", default=None)


@contextmanager
def one_errand() -> Iterator[Errand]:
    """The errand that is under way, or else a new one that lasts for the block."""
    errand = current_errand.get() or Errand()
    token = current_errand.set(errand)
    try:
        yield errand
    finally:
        current_errand.reset(token)


def outcome_so_far() -> str:
    """What is true of the errand under way, if it fails now."""
    errand = current_errand.get()
    if errand is not None and errand.has_stored:
        return "what was stored before that is kept, and is not stored twice if sent again"
    return "nothing was changed"
