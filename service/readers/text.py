"""The one place where users' bytes become text, and text becomes JSON."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from solver import InputError
from solver.core import check_distinct, format_value

MOST_NESTING = 32
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_BRACKETS = re.compile(r'(?:"(?:[^"\\]|\\.)*+"?|[^\[\]{}"]+)++', re.DOTALL)
_BLOCK = 2**20


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        high = head[offset:400:2]
        if high and high.count(0) > len(high) / 2 and head[1 - offset : 400 : 2].count(0) < 2:
            return encoding
    return None


def decode(data: bytes) -> str:
    """A document in Unicode. A code page is refused, as a guess could change a name unnoticed."""
    encoding = marked_encoding(data) or "utf-8"
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"byte 0x{data[error.start]:02X} is not {encoding.removesuffix('-sig').upper()}"
        raise InputError(f"line {line}", f"{problem}; save the text as UTF-8") from None


def blocks(file: IO[bytes]) -> Iterator[bytes]:
    """A whole file from its start, a megabyte at a time."""
    file.seek(0)
    return iter(lambda: file.read(_BLOCK), b"")


def decodes_as(file: IO[bytes], encoding: str) -> bool:
    """Whether every byte of the file is valid in this encoding."""
    try:
        for _ in codecs.iterdecode(blocks(file), encoding):
            pass
    except UnicodeError:
        return False
    return True


def parse_json(text: str) -> Any:
    """JSON with no repeated keys. NaN and Infinity pass, so that a schema can name their field."""
    if text.count("[") + text.count("{") > MOST_NESTING:
        brackets = np.frombuffer(_NOT_BRACKETS.sub("", text).encode(), np.uint8)
        steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
        if np.cumsum(steps, dtype=np.int32).max(initial=0) > MOST_NESTING:
            raise InputError("body", f"is nested over {MOST_NESTING} levels deep; flatten it")
    try:
        return _decoder.decode(text)
    except json.JSONDecodeError as error:
        near = format_value(text[max(error.pos - 15, 0) : error.pos + 15])
        problem = f"is not valid JSON near {near} ({error.msg}); correct it"
        raise InputError(f"line {error.lineno}, column {error.colno}", problem) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("body", "holds a number with thousands of digits; shorten it") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(result := dict(pairs)) < len(pairs):
        check_distinct("key", [key for key, _ in pairs])
    return result


_decoder = json.JSONDecoder(object_pairs_hook=_object)
