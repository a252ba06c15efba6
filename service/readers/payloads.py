"""Readings in JSON and JSON Lines. A dialect is one function here, and one entry in `_DIALECTS`."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from service.core.errors import TooLargeError
from service.core.settings import MEGABYTE
from service.readers.layout import Layout, as_text
from service.readers.quality import quality_fault
from service.readers.records import Cell, NamedColumns, Record, Source
from service.readers.text import parse_json
from solver import InputError
from solver.core import format_value

Object = dict[str, Any]


def _kepware(payload: Object) -> Iterator[Record]:
    for item in payload["values"]:
        if isinstance(item, dict) and "id" in item:
            cell = ((None, as_text(item["id"])), item.get("v"), quality_fault(item.get("q")))
            yield Record(0, item.get("t", payload.get("timestamp")), [cell])
        else:
            yield _stray(item)


def _telegraf(payload: Object) -> Iterator[Record]:
    for metric in payload["metrics"] if isinstance(payload.get("metrics"), list) else [payload]:
        if isinstance(metric, dict) and isinstance(fields := metric.get("fields"), dict):
            tags = metric["tags"] if isinstance(metric.get("tags"), dict) else {}
            owner = as_text(tags.get("filter")) or None
            fault = quality_fault(fields.get("Quality", tags.get("Quality")), "opc_ua")
            cells = [
                ((owner, name), raw, fault) for name, raw in fields.items() if name != "Quality"
            ]
            yield Record(0, metric.get("timestamp"), cells)
        else:
            yield _stray(metric)


def _pi_web_api(payload: Object, name: str = "") -> Iterator[Record]:
    name = as_text(payload.get("Name")) or name
    if "Timestamp" in payload:
        value, fault = payload.get("Value"), None
        if isinstance(value, dict):
            fault = f"bad quality {format_value(value.get('Name'))}"
        elif payload.get("Good") is False or payload.get("Questionable") is True:
            fault = "bad quality: not Good, or Questionable"
        missing = None if name else "the stream has no Name; ask PI Web API for a stream set"
        yield Record(0, payload["Timestamp"], [((None, name), value, fault)], missing)
        return
    for item in (
        payload["Items"] if isinstance(payload.get("Items"), list) else [payload.get("Value")]
    ):
        yield from _pi_web_api(item, name) if isinstance(item, dict) else [_stray(item)]


def _plain(row: Object, named: NamedColumns) -> Iterator[Record]:
    """Our own rows, and any other object that is laid out like a row of a table."""
    record = _layout(tuple(row), named).record(0, list(row.values()))
    cells: list[Cell] = []
    for (owner, name), raw, fault in record.cells:
        if name == "observation" and isinstance(raw, list):
            cells += [((owner, f"observation.{i}"), part, fault) for i, part in enumerate(raw)]
        else:
            cells.append(((owner, name), raw, fault))
    yield record._replace(cells=cells)


@lru_cache(maxsize=64)
def _layout(keys: tuple[str, ...], named: NamedColumns) -> Layout:
    return Layout(keys, set(), named)


def _stray(item: object) -> Record:
    return Record(
        0, fault=f"{format_value(item)} is not a reading; give an object with a time and a value"
    )


# Each has a name, the key that gives the dialect away, the type of its value, and the reader.
_DIALECTS: list[tuple[str, str, type, Callable[[Object], Iterator[Record]]]] = [
    ("Kepware", "values", list, _kepware),
    ("Telegraf", "metrics", list, _telegraf),
    ("Telegraf", "fields", dict, _telegraf),
    ("PI Web API", "Items", list, _pi_web_api),
]
_PUSHED = ("Kepware", "Telegraf")


def _dialect(item: object, named: NamedColumns) -> tuple[str, Iterator[Record]]:
    if not isinstance(item, dict):
        return "rows", iter([_stray(item)])
    for name, key, kind, read in _DIALECTS:
        if isinstance(item.get(key), kind):
            return name, read(item)
    return "rows", _plain(item, named)


def json_source(path: Path, encoding: str, megabytes: float, named: NamedColumns) -> Source:
    """A document is read whole, so it has a size limit. JSON Lines are read a line at a time."""
    most = int(megabytes * MEGABYTE)
    with path.open(encoding=encoding) as file:
        lines = (line for line in iter(lambda: file.readline(most), "") if line.strip())
        first, second = next(lines), next(lines, None)
    if second is not None and _is_whole(first):
        name = _dialect(parse_json(first), named)[0]
        records = partial(_line_records, path, encoding, most, named)
        return Source(records, [f"JSON Lines: {name}"], is_json=True, is_pushed=name in _PUSHED)

    if path.stat().st_size > most:
        fix = "send JSON Lines or CSV, which may be larger, or raise POSMDP_MAX_BODY_MB"
        raise TooLargeError(f"this JSON document is over {megabytes:g} MB; {fix}")
    document = parse_json(path.read_text(encoding))
    if isinstance(document, dict) and isinstance(document.get("readings"), list):
        document = document["readings"]
    return items_source(document if isinstance(document, list) else [document], named)


def items_source(items: Sequence[object], named: NamedColumns) -> Source:
    """Readings that are in memory already, as JSON would give them."""
    name = _dialect(items[0], named)[0] if items else "rows"

    def numbered() -> Iterator[Record]:
        found = (record for item in items for record in _dialect(item, named)[1])
        return (record._replace(row=row) for row, record in enumerate(found, start=1))

    return Source(numbered, [f"JSON: {name}"], is_json=True, is_pushed=name in _PUSHED)


def _is_whole(line: str) -> bool:
    try:
        return isinstance(parse_json(line), dict | list)
    except InputError:
        return False


def _line_records(path: Path, encoding: str, most: int, named: NamedColumns) -> Iterator[Record]:
    with path.open(encoding=encoding) as file:
        for number, line in enumerate(iter(lambda: file.readline(most), ""), start=1):
            try:
                parsed = parse_json(line) if line.strip() else []
            except InputError as error:
                yield Record(number, fault=f"the line {error.problem}")
                continue
            for item in parsed if isinstance(parsed, list) else [parsed]:
                yield from (record._replace(row=number) for record in _dialect(item, named)[1])
