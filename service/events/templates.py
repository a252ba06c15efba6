"""Body templates: JSON whose strings may hold placeholders, such as `{{data.filter}}`.

Values are put into the parsed JSON, in one pass, and that is then encoded. So no text of a user's
can end a string, add a key, or be taken for a placeholder itself.
"""

import html
import json
import re
from collections.abc import Mapping
from typing import Any

from service.events.outbox import DATA_KEYS, Announcement
from solver.core import format_value

_LARGEST = 16_384
_PLACEHOLDER = re.compile(r"\{\{([^{}]*)\}\}")
_NAMES = ("id", "type", "timestamp", "data", *(f"data.{key}" for key in DATA_KEYS))


def check_template(template: object) -> None:
    """Raise `ValueError` unless every event can be put into it."""
    if not isinstance(template, dict | list):
        raise ValueError('give the body as a JSON object or list, as {"text": "{{data.message}}"}')
    try:
        size = len(json.dumps(template, allow_nan=False, ensure_ascii=False).encode())
    except ValueError:
        raise ValueError("holds NaN, Infinity or broken Unicode; use plain JSON") from None
    if size > _LARGEST:
        raise ValueError(f"has {size:,} bytes; use at most {_LARGEST:,}")
    _filled(template, dict.fromkeys(_NAMES))


def body_of(event: Announcement, template: object | None) -> str:
    """The JSON to send. What the event does not have is null, or nothing within a text."""
    values = event.model_dump(mode="json")
    if template is None:
        return json.dumps({name: values[name] for name in ("type", "timestamp", "data")})
    values |= {f"data.{key}": values["data"].get(key) for key in DATA_KEYS}
    return json.dumps(_filled(template, values))


def _filled(part: object, values: Mapping[str, Any]) -> object:
    if isinstance(part, dict):
        if any(map(_PLACEHOLDER.search, part)):
            raise ValueError("has a placeholder in a key; use them in values only")
        return {key: _filled(value, values) for key, value in part.items()}
    if isinstance(part, list):
        return [_filled(value, values) for value in part]
    if not isinstance(part, str):
        return part
    if whole := _PLACEHOLDER.fullmatch(part):
        return _value(whole[1], values)
    return _PLACEHOLDER.sub(lambda match: _as_text(_value(match[1], values)), part)


def _value(placeholder: str, values: Mapping[str, Any]) -> object:
    name, _, escape = (piece.strip() for piece in placeholder.partition("|"))
    if name not in _NAMES:
        raise ValueError(f"{format_value(name)} is no placeholder; use one of {', '.join(_NAMES)}")
    if escape == "html":
        return html.escape(_as_text(values[name]))
    if escape:
        raise ValueError(f"{format_value(escape)} is no way of escaping; use html, or none")
    return values[name]


def _as_text(value: object) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value)
