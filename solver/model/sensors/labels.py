"""A sensor that reads one of several labels. An inspection and no sensor at all are cases of it."""

import sys
from collections.abc import Mapping, Sequence

import numpy as np

from solver.core.arrays import Floats, Ints
from solver.core.errors import position
from solver.model.sensors.base import Reading, Sensor


class LabelSensor(Sensor):
    """Built from each state's probabilities by label. Labels are numbered in sorted order."""

    def __init__(self, probabilities: Sequence[Mapping[str, float]]) -> None:
        self.labels = sorted({label for row in probabilities for label in row})
        self.states = len(probabilities)
        table = np.array([[row.get(label, 0.0) for row in probabilities] for label in self.labels])
        self.table: Floats = table / table.sum(axis=0)  # (labels, m)
        with np.errstate(divide="ignore"):
            # The extra row of zeros is what a missing reading says.
            self._log_table = np.pad(np.log(self.table), ((0, 1), (0, 0)))

    def encode(self, reading: Reading, field: str) -> Floats:
        if reading is None:
            return np.array([np.nan])
        if _fits_a_float(reading) and f"{reading:g}" in self.labels:
            reading = f"{reading:g}"
        return np.array([float(position(field, "label", reading, self.labels))])

    def log_likelihood(self, readings: Floats) -> Floats:
        return self._log_table[np.nan_to_num(readings[:, 0], nan=-1).astype(np.int64)]

    def tail_probability(self, reading: Floats, prior: Floats) -> float:
        if np.isnan(reading[0]):
            return 1.0
        chances = self.table @ prior
        return float(chances[chances <= chances[int(reading[0])]].sum())

    def sample(self, rng: np.random.Generator, states: Ints) -> Floats:
        return draw(rng, self.table.T[states])[:, None].astype(np.float64)

    def transform(self, uniforms: Floats, state: int) -> Floats:
        """Readings in one state from uniform numbers."""
        steps = np.cumsum(self.table[:-1, state])
        return np.searchsorted(steps, uniforms, side="right").astype(np.float64)

    def cells(self) -> Floats:
        return self.table

    def vertices(self, cells: int) -> Floats:
        return self.table


class NoSensor(LabelSensor):
    """Says nothing, whatever is read."""

    def __init__(self, states: int) -> None:
        super().__init__([{"": 1.0}] * states)

    def labels_of(self, part: int) -> Sequence[str]:
        return ()

    def encode(self, reading: Reading, field: str) -> Floats:
        return np.array([np.nan])


def _fits_a_float(reading: Reading) -> bool:
    return isinstance(reading, int | float) and abs(reading) <= sys.float_info.max


def draw(rng: np.random.Generator, weights: Floats) -> Ints:
    """One index for each row of weights, in proportion to them."""
    steps = np.cumsum(weights, axis=1)
    return np.asarray((steps <= rng.random((len(steps), 1)) * steps[:, -1:]).sum(axis=1))
