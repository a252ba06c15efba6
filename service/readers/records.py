"""What every format is read into."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

Series = tuple[str | None, str]  # the filter, if the row names one, and the tag or field
Cell = tuple[Series, object, str | None]  # the value as written, and why it is bad if it is


class UnreadableError(Exception):
    """One value or row cannot be used. The rest of the file still can."""


class Record(NamedTuple):
    """One row or message, as it was written. Nothing in it is checked yet."""

    row: int
    time: object = None  # as written
    cells: Sequence[Cell] = ()
    fault: str | None = None
    in_utc: bool = False  # the header says so, though the time itself may not


@dataclass(frozen=True)
class Source:
    """A payload, a text table or one sheet. It can be read more than once."""

    records: Callable[[], Iterator[Record]]
    understood: Sequence[str]
    is_json: bool = False
    is_pushed: bool = False  # by a gateway that retries whatever is refused
    usual_date_order: Literal["dmy"] | None = None  # where the format itself settles it


@dataclass(frozen=True)
class NamedColumns:
    """Columns that a caller names, by their folded names. The others are found as usual."""

    time: str | None = None
    unit: str | None = None  # says which machine a row is about, as a `filter` column does
    values: frozenset[str] = frozenset()


NO_NAMES = NamedColumns()
