"""Noise that outlasts a reading: what lingers into the next, and a meter's own baseline.

On the reading's scale, with the machine at level i for one reading and at j for the next, a time u
later,

    y' - β - μ_j = ρ^u (y - β - μ_i) + σ_j √(1 - ρ^2u) ε,

where β is the unit's baseline and ε is standard normal. So the *innovation* y' - ρ^u y depends on
the past only through i. An intervention or an outlier leaves nothing to linger.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from solver.core.arrays import Floats
from solver.model.document import ModelDocument
from solver.model.sensors.base import Sensor
from solver.model.sensors.outliers import OutlierSensor
from solver.model.sensors.scaled import ScaledSensor

MOST_CARRY = 0.999  # even two readings at one time may differ a little
# Stored memories are arrays over these, so they must never change.
_BASELINE_SCORES = np.linspace(-2.7, 2.7, 13)


@dataclass(frozen=True, eq=False)
class Noise:
    """That of a model's own sensor."""

    sensor: ScaledSensor
    outlier_probability: float
    autocorrelation: float  # ρ
    baseline_sd: float

    @classmethod
    def of(cls, document: ModelDocument, sensor: Sensor) -> "Noise | None":
        """None if each reading's noise is its own."""
        if not (document.autocorrelation or document.baseline_sd):
            return None
        inner = sensor.inner if isinstance(sensor, OutlierSensor) else sensor
        assert isinstance(inner, ScaledSensor)
        share = document.outlier_probability
        return cls(inner, share, document.autocorrelation, document.baseline_sd)

    def carry(self, elapsed: Floats | float) -> Floats:
        """The share of one reading's noise that is left after this time."""
        if not self.autocorrelation:
            return np.zeros(np.shape(elapsed))
        return np.minimum(self.autocorrelation ** np.asarray(elapsed, np.float64), MOST_CARRY)

    @cached_property
    def baselines(self) -> tuple[Floats, Floats]:
        """The G values that a unit's baseline may have, and their probabilities."""
        return baseline_grid(self.baseline_sd)


def baseline_grid(sd: float) -> tuple[Floats, Floats]:
    """Values that stand for a normal distribution around 0, and their probabilities."""
    if not sd:
        return np.zeros(1), np.ones(1)
    return sd * _BASELINE_SCORES, special.softmax(-(_BASELINE_SCORES**2) / 2)
