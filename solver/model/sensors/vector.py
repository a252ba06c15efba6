"""Sensors that read several things at once.

A reading matters only through its likelihoods, which have one dimension fewer than there are
states, however many parts it has. So Sobol points are drawn from every state and grouped by their
likelihoods, and the solver's cost does not depend on the number of parts.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, special

from solver.core.arrays import Floats, Ints
from solver.core.errors import InputError, format_value
from solver.model.document import MultivariateNormal
from solver.model.sensors.base import Reading, Sensor
from solver.model.sensors.labels import LabelSensor
from solver.model.sensors.scalar import ScalarSensor, number
from solver.probability.cells import Cells

_POINTS = 2**17
_LIKELIHOODS = 2**23
_CELLS = 512


class VectorSensor(Sensor):
    """A sensor of several parts. Its cells are estimated from Sobol points, so not exact."""

    @abstractmethod
    def transform(self, uniforms: Floats, state: int) -> Floats:
        """Readings (B, width) in one state from uniform numbers of that shape."""

    @abstractmethod
    def _encode_part(self, index: int, reading: Reading, field: str) -> float: ...

    def encode(self, reading: Reading, field: str) -> Floats:
        if reading is None:
            return np.full(self.width, np.nan)
        plain = reading.tolist() if isinstance(reading, np.ndarray) else reading
        parts = plain if isinstance(plain, list | tuple) else [plain]
        if len(parts) != self.width:
            fix = f"give a list of {self.width}, with null for a part that is missing"
            raise InputError(field, f"got {format_value(reading)}; {fix}")
        return np.array([self._encode_part(i, x, f"{field}[{i}]") for i, x in enumerate(parts)])

    def sample(self, rng: np.random.Generator, states: Ints) -> Floats:
        readings = rng.random((len(states), self.width))
        for state in np.unique(states):
            readings[states == state] = self.transform(readings[states == state], int(state))
        return readings

    @cached_property
    def _points_per_state(self) -> int:
        total = min(_POINTS, _LIKELIHOODS // self.states)
        return 1 << max(int(math.log2(max(total // self.states, 1))), 4)

    @cached_property
    def _cells(self) -> Cells:
        from scipy.stats import qmc  # takes half a second to import, and few models need it

        uniforms = qmc.Sobol(self.width, rng=0).random(self._points_per_state).clip(min=1e-12)
        readings = np.vstack([self.transform(uniforms, state) for state in range(self.states)])
        posterior = special.softmax(self.log_likelihood(readings), axis=1)
        return Cells(posterior / self._points_per_state, posterior, ordered=False).merged(_CELLS)

    def cells(self) -> Floats:
        return np.asarray(self._cells.mass / self._cells.mass.sum(axis=0))

    def vertices(self, cells: int) -> Floats:
        # The masses are estimates. To cover their error, a share of readings as large as three
        # standard errors of plain Monte Carlo reveals the state.
        margin = 3 / math.sqrt(self._points_per_state * self.states)
        rows = self._cells.merged(2 * cells).vertices()
        return np.vstack([(1 - margin) * rows / rows.sum(axis=0), margin * np.eye(self.states)])


class IndependentSensor(VectorSensor):
    """Numbers and labels that are independent given the state, so their likelihoods multiply."""

    def __init__(self, parts: Sequence[ScalarSensor | LabelSensor]) -> None:
        self.parts = tuple(parts)
        self.states = parts[0].states
        self.width = len(parts)

    def _encode_part(self, index: int, reading: Reading, field: str) -> float:
        return float(self.parts[index].encode(reading, field)[0])

    def labels_of(self, part: int) -> Sequence[str]:
        return self.parts[part].labels if part < self.width else ()

    def at_edge(self, reading: Floats) -> bool:
        return any(part.at_edge(reading[i : i + 1]) for i, part in enumerate(self.parts))

    def log_likelihood(self, readings: Floats) -> Floats:
        terms = [part.log_likelihood(readings[:, i : i + 1]) for i, part in enumerate(self.parts)]
        return np.asarray(np.sum(terms, axis=0))

    def tail_probability(self, reading: Floats, prior: Floats) -> float:
        tails = [p.tail_probability(reading[i : i + 1], prior) for i, p in enumerate(self.parts)]
        return min(self.width * min(tails), 1.0)

    def transform(self, uniforms: Floats, state: int) -> Floats:
        columns = [part.transform(uniforms[:, i], state) for i, part in enumerate(self.parts)]
        return np.stack(columns, axis=1)


class GaussianSensor(VectorSensor):
    """Numbers that are jointly normal in each state."""

    def __init__(self, normals: Sequence[MultivariateNormal]) -> None:
        self.means = np.array([normal.mean for normal in normals])  # (m, width)
        self.covariances = np.array([normal.cov for normal in normals])  # (m, width, width)
        self.states, self.width = self.means.shape

    def _encode_part(self, index: int, reading: Reading, field: str) -> float:
        return number(reading, field)

    def _distances(self, readings: Floats) -> tuple[Floats, Floats]:
        """Squared Mahalanobis distances and log determinants over the parts present: (B, m)."""
        distances, log_determinants = np.zeros((2, len(readings), self.states))
        present = ~np.isnan(readings)
        patterns = present[:1] if present.all() else np.unique(present, axis=0)
        for parts in patterns:
            if not parts.any():
                continue
            rows = (present == parts).all(axis=1)
            for state in range(self.states):
                root = np.linalg.cholesky(self.covariances[state][np.ix_(parts, parts)])
                offsets = readings[np.ix_(rows, parts)] - self.means[state, parts]
                scores = linalg.solve_triangular(root, offsets.T, lower=True)
                distances[rows, state] = (scores**2).sum(axis=0)
                log_determinants[rows, state] = np.log(2 * np.pi * np.diag(root) ** 2).sum()
        return distances, log_determinants

    def log_likelihood(self, readings: Floats) -> Floats:
        distances, log_determinants = self._distances(readings)
        return -0.5 * (distances + log_determinants)

    def tail_probability(self, reading: Floats, prior: Floats) -> float:
        parts = int((~np.isnan(reading)).sum())
        distances = self._distances(reading[None])[0][0]
        return float(prior @ special.chdtrc(parts, distances)) if parts else 1.0

    def transform(self, uniforms: Floats, state: int) -> Floats:
        root = np.linalg.cholesky(self.covariances[state])
        return np.asarray(self.means[state] + special.ndtri(uniforms) @ root.T)


def outlier_normal(normals: Sequence[MultivariateNormal]) -> MultivariateNormal:
    """A normal distribution far wider than any state's."""
    means = np.array([normal.mean for normal in normals])
    variance = np.max([np.diag(normal.cov) for normal in normals], axis=0) + means.var(axis=0)
    cov = np.diag(100 * variance)
    return MultivariateNormal.model_construct(mean=means.mean(axis=0).tolist(), cov=cov.tolist())
