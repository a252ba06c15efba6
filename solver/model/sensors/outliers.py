"""A sensor whose reading sometimes says nothing about the state."""

import math
from collections.abc import Sequence

import numpy as np

from solver.core.arrays import Floats, Ints
from solver.model.matrices import dense
from solver.model.sensors.base import Reading, Sensor


class OutlierSensor(Sensor):
    """(1 - ε) g_j + ε h, where h is the extra, last state of the `inner` sensor."""

    def __init__(self, inner: Sensor, probability: float) -> None:
        self.inner = inner
        self.probability = probability
        self.states = inner.states - 1
        self.width = inner.width
        self.labels = inner.labels
        self.ordered = inner.ordered

    def _mixed(self, likelihoods: Floats) -> Floats:
        return (1 - self.probability) * likelihoods[:, :-1] + self.probability * likelihoods[:, -1:]

    def encode(self, reading: Reading, field: str) -> Floats:
        return self.inner.encode(reading, field)

    def labels_of(self, part: int) -> Sequence[str]:
        return self.inner.labels_of(part)

    def at_edge(self, reading: Floats) -> bool:
        return self.inner.at_edge(reading)

    def log_likelihood(self, readings: Floats) -> Floats:
        inner = self.inner.log_likelihood(readings)
        log_inlier = inner[:, :-1] + math.log1p(-self.probability)
        return np.logaddexp(log_inlier, inner[:, -1:] + math.log(self.probability))

    def tail_probability(self, reading: Floats, prior: Floats) -> float:
        # An outlier is worth a warning even though the model expects some.
        return self.inner.tail_probability(reading, np.append(prior, 0.0))

    def sample(self, rng: np.random.Generator, states: Ints) -> Floats:
        is_outlier = rng.random(len(states)) < self.probability
        return self.inner.sample(rng, np.where(is_outlier, self.states, states))

    def cells(self) -> Floats:
        return self._mixed(dense(self.inner.cells()))

    def vertices(self, cells: int) -> Floats:
        return self._mixed(dense(self.inner.vertices(cells)))
