"""Results on standard output, and progress on standard error."""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from service.core.stopwatch import Stopwatch
from solver import Watcher

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")]

errors = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)

_LINE_SECONDS = 5


def print_json(value: Any) -> None:
    """Print a value as indented JSON, on standard output."""
    print(json.dumps(value, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table whose cells are plain text, never markup. Numbers are set to the right."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column, name in enumerate(header):
        numeric = any(isinstance(row[column], int | float) for row in rows)
        table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(cell)) for cell in row))
    console = Console()
    Console(width=None if console.is_terminal else 200).print(table)


def figure(value: float) -> str:
    """A number with two decimals if it is large, and six digits if it is small."""
    return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.6g}"


def _cell(cell: object) -> str:
    if cell is None:
        return ""
    return figure(cell) if isinstance(cell, float) else str(cell)


@contextmanager
def watching(doing: str, time_limit: float | None = None) -> Iterator[Watcher]:
    """A watcher that shows progress: as a bar on a terminal, and elsewhere a line now and then."""
    stopwatch = Stopwatch()
    said = time.monotonic()
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(doing, total=1)
        if not errors.is_terminal:
            errors.print(doing)

        def progress(share: float) -> None:
            nonlocal said
            bar.update(task, completed=share)
            if not errors.is_terminal and time.monotonic() - said > _LINE_SECONDS:
                errors.print(f"{doing}: {share:.0%}")
                said = time.monotonic()

        yield Watcher(progress, lambda: stopwatch.seconds > (time_limit or float("inf")))
