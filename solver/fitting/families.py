"""Distributions as functions of unconstrained offsets from a template's. Zero is the template."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, special

from solver.core.arrays import Floats
from solver.model.document import Categorical, Independent, MultivariateNormal, StateObservation
from solver.probability.distributions import (
    Beta,
    Gamma,
    LogNormal,
    Normal,
    ScalarObservation,
    Time,
    Weibull,
)

# Which fields of a lifetime are times. A lognormal's is the logarithm of one.
_TIMES = ("value", "mean", "sd", "scale", "low", "high")
_LEAST_SHAPE = 0.1  # below it, a density is a spike at the edge of its range


class Family(ABC):
    size: int

    @abstractmethod
    def at(self, offsets: Floats) -> StateObservation: ...

    def matching(self, readings: Floats) -> Floats:
        """Offsets that roughly describe these readings (R, width), to start a search from."""
        return np.zeros(self.size)


def family_of(template: StateObservation, readings: Floats) -> Family:
    """`readings` (R, width) are all the data, which set the scale and the least spread."""
    if isinstance(template, Categorical):
        return _Labels(template)
    if isinstance(template, MultivariateNormal):
        return _Gaussian(template, readings)
    if isinstance(template, Independent):
        return _Parts([family_of(p, readings[:, i : i + 1]) for i, p in enumerate(template.parts)])
    return _Scalar(template, readings[:, 0])


def pooled(states: Sequence[StateObservation]) -> StateObservation:
    """One distribution that can give any reading that one of the states can."""
    rows = [state.probabilities for state in states if isinstance(state, Categorical)]
    if labels := sorted({label for row in rows for label in row}):
        return Categorical(probabilities=dict.fromkeys(labels, 1 / len(labels)))
    if parts := [state.parts for state in states if isinstance(state, Independent)]:
        return Independent.model_validate({"parts": [pooled(p) for p in zip(*parts, strict=True)]})
    densities = [state for state in states if isinstance(state, ScalarObservation)]
    return min(densities, key=lambda d: (d.support()[0], -d.support()[1]), default=states[0])


def from_moments(kind: str, mean: float, variance: float) -> ScalarObservation:
    if kind == "beta":
        size = max(mean * (1 - mean) / variance - 1, _LEAST_SHAPE / min(mean, 1 - mean))
        return Beta.model_construct(a=mean * size, b=(1 - mean) * size)
    if kind == "gamma":
        shape = max(mean**2 / variance, _LEAST_SHAPE)
        return Gamma.model_construct(shape=shape, scale=mean / shape)
    if kind == "lognormal":
        spread = math.log1p(variance / mean**2)
        return LogNormal.model_construct(mu=math.log(mean) - spread / 2, sigma=math.sqrt(spread))
    return Normal.model_construct(mean=mean, sd=math.sqrt(variance))


def least_spread(values: Floats) -> float:
    """A floor on a state's standard deviation, so that none collapses onto one repeated value."""
    values = values[~np.isnan(values)]
    distinct = np.unique(values)
    if len(distinct) < 2:
        return max(1e-2 * float(np.abs(distinct).max(initial=0)), 1e-4)
    rounding = float(np.median(np.diff(distinct))) if len(distinct) < len(values) / 2 else 0.0
    return max(rounding / 2, 1e-2 * float(np.subtract(*np.quantile(values, [0.75, 0.25]))), 1e-9)


class _Scalar(Family):
    """The mean on a scale that keeps it in range, and the log of the variance relative to it."""

    size = 2

    def __init__(self, template: ScalarObservation, values: Floats) -> None:
        self.kind = template.type
        mean, variance = template.moments()
        self.floor = least_spread(values) ** 2
        present = values[~np.isnan(values)]
        distance = float(np.mean((present - mean) ** 2)) if len(present) else 0.0
        self.unit = math.sqrt(max(variance, distance))
        self.origin = self._link(mean, variance)

    def _link(self, mean: float, variance: float) -> Floats:
        if self.kind == "normal":
            return np.array([mean / self.unit, math.log(variance)])
        if self.kind == "beta":
            mean = min(max(mean, 1e-4), 1 - 1e-3)
            return np.array([special.logit(mean), math.log(variance / (mean * (1 - mean)))])
        mean = max(mean, 1e-9)
        return np.array([math.log(mean), math.log(variance / mean**2)])

    def at(self, offsets: Floats) -> ScalarObservation:
        location, log_spread = (self.origin + offsets).tolist()
        if self.kind == "normal":
            mean, base = location * self.unit, 1.0
        elif self.kind == "beta":
            mean = float(special.expit(np.clip(location, -14, 14)))
            base = mean * (1 - mean)
        else:
            mean = math.exp(location)
            base = mean**2
        return from_moments(self.kind, mean, self.floor + base * math.exp(log_spread))

    def matching(self, readings: Floats) -> Floats:
        values = readings[~np.isnan(readings)]
        if len(values) < 2:
            return np.zeros(2)
        low, middle, high = np.quantile(values, [0.16, 0.5, 0.84]).tolist()
        return self._link(middle, max((high - low) ** 2 / 4, self.floor)) - self.origin


class _Labels(Family):
    def __init__(self, template: Categorical) -> None:
        self.template = template.probabilities
        self.size = len(self.template)

    def at(self, offsets: Floats) -> Categorical:
        shares = tilted(np.array(list(self.template.values())), offsets).tolist()
        return Categorical.model_construct(
            probabilities=dict(zip(self.template, shares, strict=True))
        )


class _Gaussian(Family):
    """The mean, and a triangular factor that multiplies the template's Cholesky factor."""

    def __init__(self, template: MultivariateNormal, readings: Floats) -> None:
        self.mean, self.root = np.array(template.mean), np.linalg.cholesky(template.cov)
        self.floor = np.diag([least_spread(column) ** 2 for column in readings.T])
        distance = np.nan_to_num(readings - self.mean) ** 2
        self.unit = np.sqrt(np.maximum(np.diag(template.cov), distance.mean(axis=0)))
        width = len(self.mean)
        self.size = width + width * (width + 1) // 2

    def at(self, offsets: Floats) -> MultivariateNormal:
        width = len(self.mean)
        factor = np.zeros((width, width))
        factor[np.tril_indices(width)] = offsets[width:] / 2
        np.fill_diagonal(factor, np.exp(np.diag(factor)))
        root = self.root @ factor
        mean, cov = self.mean + self.unit * offsets[:width], root @ root.T + self.floor
        return MultivariateNormal.model_construct(mean=mean.tolist(), cov=cov.tolist())

    def matching(self, readings: Floats) -> Floats:
        shift = np.nan_to_num(readings - self.mean).sum(axis=0) / max(len(readings), 1)
        return np.append(shift / self.unit, np.zeros(self.size - len(shift)))


class _Parts(Family):
    def __init__(self, parts: Sequence[Family]) -> None:
        self.parts = parts
        self.size = sum(part.size for part in parts)

    def at(self, offsets: Floats) -> Independent:
        each = np.split(offsets, np.cumsum([part.size for part in self.parts])[:-1])
        parts: list[Any] = [part.at(mine) for part, mine in zip(self.parts, each, strict=True)]
        return Independent.model_construct(parts=parts)

    def matching(self, readings: Floats) -> Floats:
        return np.concatenate(
            [p.matching(readings[:, i : i + 1]) for i, p in enumerate(self.parts)]
        )


def tilted(probabilities: Floats, offsets: Floats) -> Floats:
    """Rows of probabilities with their logarithms shifted. What is impossible stays so."""
    weights = probabilities * np.exp(offsets)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def stretched(lifetime: Time, factor: float) -> Time:
    """The same lifetime on a time scale `factor` times as long."""
    changes: dict[str, object] = {
        name: value * factor for name, value in vars(lifetime).items() if name in _TIMES
    }
    if lifetime.type == "discrete":
        changes["values"] = tuple(value * factor for value in lifetime.values)
    elif lifetime.type == "lognormal":
        changes["mu"] = lifetime.mu + math.log(factor)
    return lifetime.model_copy(update=changes)


def spread_out(lifetime: Time, factor: float) -> Time:
    """The same mean with `factor` times the standard deviation, for families with a shape."""
    mean, variance = lifetime.moments()
    ratio = factor**2 * variance / mean**2
    if factor == 1 or not 1e-3 < ratio < 30:
        return lifetime
    if lifetime.type in ("gamma", "lognormal"):
        other = from_moments(lifetime.type, mean, ratio * mean**2)
        assert isinstance(other, Gamma | LogNormal)
        return other
    if lifetime.type != "weibull":
        return lifetime

    def excess(shape: float) -> float:
        return math.gamma(1 + 2 / shape) / math.gamma(1 + 1 / shape) ** 2 - 1 - ratio

    shape = float(f"{optimize.brentq(excess, 0.2, 100):.3g}")
    return Weibull(scale=mean / math.gamma(1 + 1 / shape), shape=shape)
