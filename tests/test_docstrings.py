"""Every public name in the source says what it is."""

import ast
import importlib

import pytest

from tests.support import ROOT

DEFINITIONS = ast.FunctionDef | ast.ClassDef


def documented(node):
    return bool(ast.get_docstring(node))


def public(body):
    return [node for node in body if isinstance(node, DEFINITIONS) and node.name[0] != "_"]


def inherits_a_docstring(cls, name):
    return any(vars(base)[name].__doc__ for base in cls.__mro__[1:] if name in vars(base))


def undocumented(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    tree = ast.parse(path.read_text())
    if not documented(tree):
        yield name
    for node in public(tree.body):
        if not documented(node):
            yield f"{name}.{node.name}"
        if isinstance(node, ast.ClassDef):
            cls = getattr(importlib.import_module(name), node.name)
            for member in public(node.body):
                if not documented(member) and not inherits_a_docstring(cls, member.name):
                    yield f"{name}.{node.name}.{member.name}"


@pytest.mark.parametrize("package", ["solver", "service"])
def test_every_public_name_has_a_docstring(package):
    paths = sorted((ROOT / package).rglob("*.py"))
    assert len(paths) > 40
    assert [name for path in paths for name in undocumented(path)] == []
