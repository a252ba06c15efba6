"""Quality flags, whose numbers mean different things in different systems."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Literal

from service.readers.names import fold
from service.readers.numbers import parse_number
from service.readers.records import UnreadableError
from solver.core import format_value

Scheme = Literal["any", "flag", "ignition", "opc_ua"]

_GOOD_CODES: dict[Scheme, Callable[[float], bool]] = {
    "any": lambda code: code == 1 or 192 <= code <= 219,
    "flag": lambda code: code == 1,
    "ignition": lambda code: code in (0, 192, 200, 201, 202, 203),
    "opc_ua": lambda code: 0 <= code < 2**30,
}
_STATUS = re.compile(r"\b0x[0-9a-f]{1,8}\b")
_GOOD = re.compile(r"(status)?good|(ok|true|valid|yes|gut|wahr)\b")


def quality_fault(flag: object, scheme: Scheme = "any") -> str | None:
    """Why a sample with this flag is left out; None if it is good or has no flag."""
    return None if flag is None else _fault(fold(str(flag))[:100], scheme)


@lru_cache(maxsize=1024)
def _fault(text: str, scheme: Scheme) -> str | None:
    try:
        code = parse_number(text)
    except UnreadableError:
        status = _STATUS.search(text)
        good = int(status[0], 16) >> 30 == 0 if status else not text or bool(_GOOD.match(text))
    else:
        if code == 0 and scheme == "any":
            return "quality 0 is bad in OPC DA; if this is OPC UA, name the column StatusCode"
        if not code.is_integer():
            return f"{format_value(text)} is no quality flag; rename a column that holds none"
        good = _GOOD_CODES[scheme](code)
    return None if good else f"bad quality {format_value(text)}"
