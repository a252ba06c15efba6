"""Every public name in the source says what it is."""

import importlib
import inspect
import pkgutil

import pytest


def undocumented(module):
    if not module.__doc__:
        yield module.__name__
    for name, member in vars(module).items():
        is_code = inspect.isclass(member) or inspect.isroutine(member)
        is_public = name.isidentifier() and not name.startswith("_")
        if not is_public or not is_code or member.__module__ != module.__name__:
            continue
        # A dataclass or named tuple with no docstring is given its signature for one.
        if not member.__doc__ or member.__doc__.startswith(f"{name}("):
            yield f"{module.__name__}.{name}"
        if inspect.isclass(member):
            yield from (f"{module.__name__}.{name}.{each}" for each in undocumented_methods(member))


def undocumented_methods(kind):
    """An override may rely on its base's docstring."""
    for name, attribute in vars(kind).items():
        is_code = inspect.isroutine(attribute) or isinstance(attribute, property)
        is_field = name in inspect.get_annotations(kind)
        if is_code and not is_field and not name.startswith(("_", "model_")):
            versions = [vars(base)[name] for base in kind.__mro__ if name in vars(base)]
            if not any(version.__doc__ for version in versions):
                yield name


@pytest.mark.parametrize("package", ["solver", "service"])
def test_every_public_name_has_a_docstring(package):
    found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    names = [each.name for each in found if not each.name.endswith("__main__")]
    assert len(names) > 40
    modules = map(importlib.import_module, names)
    assert [name for module in modules for name in undocumented(module)] == []
