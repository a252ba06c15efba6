"""What every other package rests on: arrays, errors, schemas, and watching long work."""

from solver.core.arrays import Bools, Floats, Ints
from solver.core.errors import Notice, format_value, listed, schema_error
from solver.core.schema import (
    LARGEST,
    Flag,
    Name,
    NonNegative,
    Number,
    Positive,
    Schema,
    by_shape,
    check_distinct,
    printable,
)

__all__ = [
    "LARGEST",
    "Bools",
    "Flag",
    "Floats",
    "Ints",
    "Name",
    "NonNegative",
    "Notice",
    "Number",
    "Positive",
    "Schema",
    "by_shape",
    "check_distinct",
    "format_value",
    "listed",
    "printable",
    "schema_error",
]
