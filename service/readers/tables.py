"""Tables of readings: finding the header among titles and notes, and reading the rows below it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice

from service.readers.grids import Grid, Row
from service.readers.layout import Layout, as_text
from service.readers.names import fold, is_field, role_of, squeezed
from service.readers.records import NamedColumns, Record, Source, UnreadableError
from service.readers.times import parse_time
from solver import InputError
from solver.core import format_value, listed

Known = Callable[[set[str]], set[str]]  # which of some folded names are wanted

_HEAD_ROWS = 60


@dataclass(frozen=True)
class Table:
    """A grid, and the header that was found in it."""

    grid: Grid
    header_row: int
    names: list[str]
    known: set[str]
    score: int  # how many of its names mean something
    sample: Sequence[Row]  # the first rows below the header

    def body(self) -> Iterator[tuple[int, Sequence[object], str | None]]:
        """Each row that is not blank, cut or padded to the header's width, and its fault if any."""
        width, after_types = len(self.names), False
        for number, cells in self.grid.rows():
            if number <= self.header_row or all(cell == "" for cell in cells):
                continue
            # Ignition describes its columns, and WinCC its own running, in rows among the data.
            first = cells[0] if isinstance(cells[0], str) else ""
            marker, after_types = after_types, first == "#TYPES"
            if marker or first.startswith(("#TYPES", "#ROWS", "$RT_")):
                continue
            if len(cells) == width:
                yield number, cells, None
            elif all(cell == "" for cell in cells[width:]):
                yield number, [*cells[:width], *[""] * (width - len(cells))], None
            else:
                fix = "quote values that hold the delimiter, such as decimal commas"
                yield number, cells, f"the row has {len(cells)} cells and the header {width}; {fix}"


def find_table(grids: Sequence[Grid], known: Known) -> Table | None:
    """Among the ways to read a file, and its first rows, the header with the most known names."""
    heads, failure = [], None
    for grid in grids:
        head: list[Row] = []
        try:
            head.extend(islice(grid.rows(), _HEAD_ROWS))
        except InputError as error:  # which may only mean that this is the wrong delimiter
            failure = failure or error
        heads.append([(number, cells) for number, cells in head])
    texts = {c for head in heads for _, cells in head for c in map(as_text, cells) if len(c) <= 200}
    wanted = known({fold(text) for text in texts})
    worth = {
        t: 2 if fold(t) in wanted or is_field(t) else int(role_of(t) is not None) for t in texts
    }

    tables = []
    for grid, head in zip(grids, heads, strict=True):
        for index, (number, cells) in enumerate(head):
            names = [as_text(cell) for cell in cells]
            score = sum(worth.get(name, 0) for name in set(names))
            filled = [name for name in names if name]
            worded = score >= 2 or 2 * sum(map(_is_word, filled)) > len(filled)
            # A tall row names a tag too, but beside a time, which a header has not.
            if len(filled) >= 2 and worded and not any(map(_is_time, cells)):
                while not names[-1]:
                    names.pop()
                tables.append(Table(grid, number, names, wanted, score, head[index + 1 :]))
    if not tables and failure:
        raise failure
    return max(tables, key=lambda table: (table.score, len(table.names)), default=None)


def missing_columns(table: Table, named: NamedColumns) -> list[str]:
    """The named time and unit columns that it lacks. One called "time" is looked for as usual."""
    names = [fold(name) for name in table.names]
    required = [name for name in (named.time, named.unit) if name and name != "time"]
    return [name for name in required if names.count(name) != 1]


def table_source(table: Table, named: NamedColumns) -> Source:
    """The table's rows as records. Raises `InputError` if its columns cannot be told apart."""
    if missing := missing_columns(table, named):
        known = listed(map(format_value, table.names))
        raise InputError(
            "", f"{format_value(missing[0])} must head one column; the file has {known}"
        )
    layout = Layout(table.names, table.known, named)
    if layout.time is None:
        layout = Layout(table.names, table.known, named, _time_column(table))
    used = [
        fold(name) for _, name, _ in layout.readings if fold(name) in table.known or is_field(name)
    ]
    if repeated := [name for name in used if used.count(name) > 1]:
        raise InputError(
            f"row {table.header_row}", f"{format_value(repeated[0])} heads two columns; rename one"
        )
    assert layout.time is not None
    shape = "a tall table" if layout.is_tall else "a wide table"
    understood = [
        f"{shape}: {table.grid.description}",
        f"the header in row {table.header_row}, with times in column {layout.time + 1}",
    ]
    wincc = squeezed(table.names[layout.time]) == "timestring" and any(
        as_text(cells[layout.time]).count(".") >= 2
        for _, cells in table.sample
        if len(cells) > layout.time
    )
    records = partial(_records, table, layout)
    return Source(records, understood, usual_date_order="dmy" if wincc else None)


def _records(table: Table, layout: Layout) -> Iterator[Record]:
    for number, cells, fault in table.body():
        yield Record(number, fault=fault) if fault else layout.record(number, cells)


def _time_column(table: Table) -> int:
    for column, name in enumerate(table.names):
        cells = [cells[column] for _, cells in table.sample if column < len(cells)]
        if fold(name) not in table.known and sum(map(_is_time, cells)) > len(cells) / 3:
            return column
    problem = f"none of the columns {listed(map(format_value, table.names))} holds times"
    raise InputError(f"row {table.header_row}", f'{problem}; add one and name it "time"')


def _is_word(name: str) -> bool:
    return any(map(str.isalpha, name))


def _is_time(cell: object) -> bool:
    for order in ("dmy", "mdy"):
        with suppress(UnreadableError):
            parse_time(cell, order)
            return True
    return False
