"""Noticing that readings keep surprising a model: a fading average of how many were far out."""

from solver import Update

_FAR_OUT = 0.01  # a model that fits sees one reading in a hundred this far out
_WEIGHT = 0.15
MISFIT = 0.35  # three in a row, or a third of all


def updated_surprise(surprise: float, update: Update) -> float:
    return surprise + _WEIGHT * ((update.tail_probability < _FAR_OUT) - surprise)
