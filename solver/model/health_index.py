"""Many sensors as one number, which is then read like any other single reading.

Sensor i reads about centre_i + slope_i h when the machine's health index is h. So

    h = Σ_i weight_i (x_i - centre_i) / Σ_i weight_i slope_i,

over the sensors that are present. One that is missing adds noise to the index, but no bias.
"""

import math
from collections.abc import Sequence

import numpy as np

from solver.core.arrays import Floats
from solver.core.errors import InputError
from solver.core.schema import Name, Number, Schema

_LEAST_SHARE = 0.5  # with less of the weight present, the index is too noisy to be a reading


class IndexedSensor(Schema):
    """One sensor of a health index. It reads `centre` at index 0, and `slope` more at index 1."""

    name: Name
    weight: Number
    centre: Number = 0.0
    slope: Number = 1.0


class HealthIndex:
    """Raises `InputError` unless the sensors' weights times their slopes have a positive sum."""

    def __init__(self, sensors: Sequence[IndexedSensor]) -> None:
        self.width = len(sensors)
        self._weights = np.array([sensor.weight for sensor in sensors])
        self._centres = np.array([sensor.centre for sensor in sensors])
        self._shares = self._weights * [sensor.slope for sensor in sensors]
        self._total = float(self._shares.sum())
        if self._total <= 0:
            problem = f"its weights times its slopes sum to {self._total:g}"
            raise InputError("health_index", f"{problem}; make that positive")

    def of(self, parts: Floats) -> float:
        """The index of one reading (width,) with NaN for missing parts. NaN if too many are."""
        present = ~np.isnan(parts)
        share = float(self._shares @ present)
        if share < _LEAST_SHARE * self._total:
            return math.nan
        return float(self._weights[present] @ (parts - self._centres)[present]) / share
