"""What the rest of the solver needs from an observation model g_j(o)."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from solver.core.arrays import Floats, Ints
from solver.model.matrices import Matrix

Reading = float | str | Sequence[float | str | None] | None


class Sensor(ABC):
    """The distribution of a reading at each level: in each named state, unless wear is gradual.

    Readings travel as float rows of `width` parts. A label is its index, and NaN is missing.
    """

    states: int
    width = 1
    labels: Sequence[str] = ()
    ordered = False  # whether `cells` are consecutive intervals of one reading

    @abstractmethod
    def encode(self, reading: Reading, field: str) -> Floats:
        """Check a user's reading and turn it into a row: (width,)."""

    @abstractmethod
    def log_likelihood(self, readings: Floats) -> Floats:
        """log g_j(o) for each row of readings: (B, m). Missing parts are integrated out."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, states: Ints) -> Floats:
        """A reading from each of the given states: (B, width)."""

    @abstractmethod
    def cells(self) -> Matrix:
        """Likelihoods (C, m) of finite evidence that is no better than the reading."""

    @abstractmethod
    def vertices(self, cells: int) -> Matrix:
        """Likelihoods (V, m) of finite evidence no worse than the reading, from so many cells."""

    def labels_of(self, part: int) -> Sequence[str]:
        """The labels that one part of a reading can be. A number has none."""
        return self.labels if part == 0 else ()

    def tail_probability(self, reading: Floats, prior: Floats) -> float:
        """How likely a reading at least this far out was, given the prior over states."""
        return 1.0

    def at_edge(self, reading: Floats) -> bool:
        """Whether the reading lies on or past an end of the sensor's range."""
        return False
