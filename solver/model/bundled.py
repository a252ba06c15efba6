"""The models that come with the package."""

from importlib import resources
from json import loads
from typing import Any

from solver.core.errors import position

_EXAMPLES = resources.files("solver") / "examples"


def example_bytes(name: str) -> bytes:
    """A bundled model's JSON. An unknown name raises `InputError`."""
    position("model", "example", name, example_names())
    return (_EXAMPLES / f"{name}.json").read_bytes()


def example_document(name: str) -> dict[str, Any]:
    """A bundled model's document, as a new object that the caller may change."""
    return dict(loads(example_bytes(name)))


def example_names() -> list[str]:
    """The names of the bundled models, sorted."""
    return sorted(entry.name.removesuffix(".json") for entry in _EXAMPLES.iterdir())
