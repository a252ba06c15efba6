"""Quality flags, whose numbers mean different things in different systems."""

import re
from functools import lru_cache
from typing import Literal

from service.readers.names import fold
from solver.errors import shown

Scheme = Literal["any", "flag", "ignition", "opc_ua"]

_CODE = re.compile(r"\b0x[0-9a-f]{1,8}\b")
_GOOD = re.compile(r"(status)?good|(ok|true|valid|yes|gut|wahr)\b")


def quality_fault(flag: object, scheme: Scheme = "any") -> str | None:
    """Why a sample with this flag is left out; None if it is good or has no flag."""
    return None if flag is None else _fault(fold(str(flag))[:100], scheme)


@lru_cache(maxsize=1024)
def _fault(text: str, scheme: Scheme) -> str | None:
    if match := _CODE.search(text):
        good = int(match[0], 16) >> 30 == 0
    elif not (match := re.fullmatch(r"(-?[0-9]+)([.,]0+)?", text)):
        good = not text or bool(_GOOD.match(text))
    elif scheme == "opc_ua":
        good = 0 <= int(match[1]) < 2**30
    elif scheme == "ignition":
        good = int(match[1]) in (0, 192, 200, 201, 202, 203)
    elif int(match[1]) == 0 and scheme == "any":
        return "quality 0 is bad in OPC DA; if this is OPC UA, name the column StatusCode"
    else:
        good = int(match[1]) == 1 or (scheme == "any" and 192 <= int(match[1]) <= 219)
    return None if good else f"bad quality {shown(text)}"
