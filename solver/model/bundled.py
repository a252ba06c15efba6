"""The models that come with the package."""

from importlib import resources
from json import loads
from typing import Any

from solver.core.errors import position

_EXAMPLES = resources.files("solver") / "examples"


def example_bytes(name: str) -> bytes:
    position("model", "example", name, example_names())
    return (_EXAMPLES / f"{name}.json").read_bytes()


def example_document(name: str) -> dict[str, Any]:
    return dict(loads(example_bytes(name)))


def example_names() -> list[str]:
    return sorted(entry.name.removesuffix(".json") for entry in _EXAMPLES.iterdir())
