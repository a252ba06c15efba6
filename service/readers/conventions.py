"""Finding a file's order of day and month, and its decimal mark, from what it holds."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain, islice
from typing import Literal, TypeVar

from service.readers.numbers import Mark, mark_shown_by, parse_number
from service.readers.records import Source
from service.readers.times import DateOrder, is_year_last, order_shown_by, parse_time
from solver import InputError
from solver.core import format_value

T = TypeVar("T", DateOrder, Mark)

_ENOUGH_PROOF = 200


def parsers_for(
    source: Source, order: DateOrder | None, mark: Mark | None
) -> tuple[Callable[[object], tuple[int, bool]], Callable[[object], float], list[str]]:
    """Parsers for the source's times and numbers, and what was found out on the way."""
    order = order or find_date_order(
        ((record.row, record.time) for record in source.records()), source.usual_date_order
    )
    if mark is None and not source.is_json:
        mark = find_mark((r.row, raw) for r in source.records() for _, raw, _ in r.cells)
    found = [f"dates with the {'day' if order == 'dmy' else 'month'} first"] * bool(order)
    found += ["decimal commas"] * (mark == "comma")
    return partial(parse_time, order=order), partial(parse_number, mark=mark), found


def find_date_order(
    times: Iterable[tuple[int, object]], usual: DateOrder | None = None
) -> DateOrder | None:
    rest = iter(times)
    head = list(islice(rest, _ENOUGH_PROOF))
    if not any(is_year_last(raw) for _, raw in head):
        return None
    proofs = ((row, raw, order_shown_by(raw)) for row, raw in chain(head, rest))
    question = "could have the day or the month first; set date_order to dmy or mdy"
    return _settle(proofs, usual, question)


def find_mark(cells: Iterable[tuple[int, object]]) -> Mark | None:
    proofs = ((row, raw, mark_shown_by(raw)) for row, raw in cells if isinstance(raw, str))
    return _settle(proofs, None, "could be a decimal or thousands; set decimal to comma or point")


def _settle(
    proofs: Iterable[tuple[int, object, T | Literal["either"] | None]],
    usual: T | None,
    question: str,
) -> T | None:
    """The one convention that the values prove. It is an error to need one and not have it."""
    proven: set[T] = set()
    doubt, count = None, 0
    for row, raw, proof in proofs:
        if proof == "either":
            doubt = doubt or (row, raw)
        elif proof is not None:
            proven.add(proof)
            if (count := count + 1) > _ENOUGH_PROOF:
                break
    if len(proven) == 1:
        return proven.pop()
    if doubt and (proven or not usual):
        raise InputError(f"row {doubt[0]}", f"{format_value(doubt[1])} {question}")
    return usual if doubt else None
