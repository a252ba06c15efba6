"""What tests share."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
THOROUGH = bool(os.environ.get("POSMDP_TEST_THOROUGH"))
thorough = pytest.mark.skipif(not THOROUGH, reason="slow; set POSMDP_TEST_THOROUGH=1")
on_postgresql = pytest.mark.parametrize("database_kind", ["postgresql"], indirect=True)


def thorough_cases(*values):
    """Values of one parameter that only a thorough run tries."""
    return [pytest.param(value, marks=thorough) for value in values]


def outside_file(name):
    """A public file that cannot be shipped with the project; the test skips where it is absent."""
    path = Path(os.environ.get("POSMDP_TEST_DATA", ROOT.parent / "shared")) / name
    if not path.exists():
        pytest.skip(f"{name} is not under POSMDP_TEST_DATA")
    return path
