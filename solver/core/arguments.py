"""Checks of what callers pass to the library. Each raises `InputError` for a fault."""

import math
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np

from solver.core.arrays import Floats
from solver.core.errors import InputError, format_value
from solver.core.schema import LARGEST, SUM_TOLERANCE, check_length, check_sums_to_one

# `float` takes some of these, though nobody means a quantity by them.
_NOT_NUMBERS = (str, bytes, bool, np.bool_, complex, np.complexfloating, np.timedelta64)
_ROUNDING = 1e-9


def check_instance(field: str, value: object, kind: type) -> None:
    """Refuse a value that is not of this class."""
    if not isinstance(value, kind):
        raise InputError(field, f"got {type(value).__name__}; give a {kind.__name__}")


def check_each(field: str, values: object, kind: type) -> None:
    """Refuse all but a collection of instances of this class."""
    if not isinstance(values, Collection):
        raise InputError(field, f"got {type(values).__name__}; give a list of {kind.__name__}")
    for index, value in enumerate(values):
        if not isinstance(value, kind):
            check_instance(f"{field}[{index}]", value, kind)


def check_flag(field: str, value: object) -> None:
    """Refuse what is not plainly true or false, such as the text "no"."""
    if value is not None and not (np.isscalar(value) and value in (True, False)):
        raise InputError(field, f"got {format_value(value)}; give True or False")


def as_number(value: Any) -> float:
    """Any kind of real number as a float, and anything else as NaN, which fails every range."""
    if isinstance(value, float):
        return value
    if not isinstance(value, _NOT_NUMBERS) and getattr(value, "ndim", 0) == 0:
        with suppress(TypeError, ValueError, OverflowError):
            return float(value)
    return math.nan


def checked_time(field: str, value: object) -> float:
    """A length of time as a float: finite, and 0 or more."""
    time = as_number(value)
    if not 0 <= time <= LARGEST:
        raise InputError(field, f"got {format_value(value)}; give a finite time, 0 or more")
    return time


def checked_numbers(field: str, values: Any) -> list[float]:
    """The entries of a list or an array as floats, with NaN for each that is no number."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype == np.float64:
        return list(values.tolist())
    if not isinstance(values, str | bytes | dict | set):
        with suppress(TypeError):
            return [as_number(value) for value in values]
    raise InputError(field, f"got {format_value(values)}; give a list of numbers")


def checked_belief(belief: object, size: int) -> Floats:
    """A belief over `size` hidden states as a new array (n,), rescaled if it was rounded."""
    values = checked_numbers("belief", belief)
    if len(values) == size and abs(sum(values) - 1) <= _ROUNDING and min(values) >= 0:
        return np.array(values)

    check_length("belief", values, size, "hidden state, or make it with Model.belief")
    if not all(-_ROUNDING <= value <= 1 + SUM_TOLERANCE for value in values):
        raise InputError("belief", f"got {format_value(belief)}; give probabilities from 0 to 1")
    check_sums_to_one("belief", values)
    rounded = np.maximum(values, 0.0)
    return np.asarray(rounded / rounded.sum())
