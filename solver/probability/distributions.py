"""Distributions on the real line, as they are written in a model document.

A family is one class here, and one entry in `ScalarObservation` or `Time` at the bottom.
The formulas call `scipy.special` directly: `scipy.stats` spends some 50 µs on each call's
arguments, more than the rest of a belief update.
"""

import math
from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from solver.core.arrays import Floats
from solver.core.errors import InputError
from solver.core.schema import (
    NonNegative,
    Number,
    Positive,
    Schema,
    check_distinct,
    check_length,
    check_sums_to_one,
)

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Distribution(Schema):
    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """The mean and the variance."""

    @abstractmethod
    def quantile(self, q: Floats) -> Floats: ...

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.quantile(rng.random(size))


class PointMasses(Distribution):
    @abstractmethod
    def atoms(self) -> tuple[Floats, Floats]:
        """The values in rising order, and their probabilities."""

    def moments(self) -> tuple[float, float]:
        values, probabilities = self.atoms()
        mean = float(probabilities @ values)
        return mean, float(probabilities @ (values - mean) ** 2)

    def quantile(self, q: Floats) -> Floats:
        values, probabilities = self.atoms()
        return values[np.searchsorted(np.cumsum(probabilities)[:-1], q, side="right")]


class Fixed(PointMasses):
    type: Literal["fixed"] = "fixed"
    value: Positive

    def atoms(self) -> tuple[Floats, Floats]:
        return np.array([self.value]), np.ones(1)


class Discrete(PointMasses):
    type: Literal["discrete"] = "discrete"
    values: tuple[Positive, ...] = Field(min_length=1, max_length=1000)
    probabilities: tuple[NonNegative, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_distinct("values", self.values)
        check_length("probabilities", self.probabilities, len(self.values), "value")
        check_sums_to_one("probabilities", self.probabilities)
        return self

    def atoms(self) -> tuple[Floats, Floats]:
        pairs = zip(self.values, self.probabilities, strict=True)
        values, probabilities = np.array(sorted(pair for pair in pairs if pair[1] > 0)).T
        return values, probabilities / probabilities.sum()


class Density(Distribution):
    """A density that is monotone on either side of its `turning_point`."""

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @abstractmethod
    def turning_point(self) -> float: ...

    @abstractmethod
    def log_density_inside(self, x: Floats) -> Floats:
        """For x strictly within the support, where nothing needs checking."""

    @abstractmethod
    def cdf_inside(self, x: Floats) -> Floats:
        """For x within the support."""

    def log_density(self, x: Floats) -> Floats:
        low, high = self.support()
        with np.errstate(all="ignore"):
            inside = self.log_density_inside(x)
        return np.where((x >= low) & (x <= high) & ~np.isnan(inside), inside, -np.inf)

    def cdf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return self.cdf_inside(x.clip(*self.support()))

    def survival(self, x: Floats) -> Floats:
        return 1 - self.cdf(x)

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        try:
            with np.errstate(all="ignore"):
                low, high = self.quantile(np.array([0.01, 0.99]))
                usable = low < high and all(map(math.isfinite, [low, high, *self.moments()]))
        except (OverflowError, ZeroDivisionError):
            usable = False
        if not usable:
            raise InputError("", f"{self} is too wide or too narrow to compute with; check it")
        return self


class TimeDensity(Density):
    """A density that may stand for a duration or a lifetime."""

    @abstractmethod
    def _partial_mean(self, t: Floats) -> Floats:
        """E[X; X ≤ t]."""

    def limited_mean(self, t: Floats) -> Floats:
        """E[min(X, t)]."""
        with np.errstate(divide="ignore", over="ignore"):
            return self._partial_mean(t) + t * self.survival(t)


class Beta(Density):
    type: Literal["beta"] = "beta"
    a: Positive
    b: Positive

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def moments(self) -> tuple[float, float]:
        mean = self.a / (self.a + self.b)
        return mean, mean * (1 - mean) / (self.a + self.b + 1)

    def turning_point(self) -> float:
        return (self.a - 1) / (self.a + self.b - 2) if (self.a - 1) * (self.b - 1) > 0 else 0.0

    def log_density_inside(self, x: Floats) -> Floats:
        kernel = special.xlogy(self.a - 1, x) + special.xlog1py(self.b - 1, -x)
        return kernel - float(special.betaln(self.a, self.b))

    def cdf_inside(self, x: Floats) -> Floats:
        return special.betainc(self.a, self.b, x)

    def survival(self, x: Floats) -> Floats:
        return special.betainc(self.b, self.a, 1 - np.clip(x, 0, 1))

    def quantile(self, q: Floats) -> Floats:
        return special.betaincinv(self.a, self.b, q)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.beta(self.a, self.b, size)


class Normal(Density):
    type: Literal["normal"] = "normal"
    mean: Number
    sd: Positive

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def moments(self) -> tuple[float, float]:
        return self.mean, self.sd**2

    def turning_point(self) -> float:
        return self.mean

    def log_density_inside(self, x: Floats) -> Floats:
        return _log_normal_density((x - self.mean) / self.sd) - math.log(self.sd)

    def cdf_inside(self, x: Floats) -> Floats:
        return special.ndtr((x - self.mean) / self.sd)

    def quantile(self, q: Floats) -> Floats:
        return self.mean + self.sd * special.ndtri(q)


class LogNormal(TimeDensity):
    type: Literal["lognormal"] = "lognormal"
    mu: Number
    sigma: Positive

    def moments(self) -> tuple[float, float]:
        mean = math.exp(self.mu + self.sigma**2 / 2)
        return mean, mean**2 * math.expm1(self.sigma**2)

    def turning_point(self) -> float:
        return math.exp(self.mu - self.sigma**2)

    def _score(self, x: Floats) -> Floats:
        return (np.log(x) - self.mu) / self.sigma

    def log_density_inside(self, x: Floats) -> Floats:
        return _log_normal_density(self._score(x)) - np.log(x * self.sigma)

    def cdf_inside(self, x: Floats) -> Floats:
        return special.ndtr(self._score(x))

    def _partial_mean(self, t: Floats) -> Floats:
        return self.moments()[0] * special.ndtr(self._score(t) - self.sigma)

    def quantile(self, q: Floats) -> Floats:
        return np.exp(self.mu + self.sigma * special.ndtri(q))


class Gamma(TimeDensity):
    type: Literal["gamma"] = "gamma"
    shape: Positive
    scale: Positive

    def moments(self) -> tuple[float, float]:
        return self.shape * self.scale, self.shape * self.scale**2

    def turning_point(self) -> float:
        return max(self.shape - 1, 0) * self.scale

    def log_density_inside(self, x: Floats) -> Floats:
        z = x / self.scale
        return special.xlogy(self.shape - 1, z) - z - math.lgamma(self.shape) - math.log(self.scale)

    def cdf_inside(self, x: Floats) -> Floats:
        return np.asarray(special.gammainc(self.shape, x / self.scale))

    def _partial_mean(self, t: Floats) -> Floats:
        return np.asarray(self.moments()[0] * special.gammainc(self.shape + 1, t / self.scale))

    def quantile(self, q: Floats) -> Floats:
        return np.asarray(self.scale * special.gammaincinv(self.shape, q))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.shape, self.scale, size)


class Exponential(TimeDensity):
    type: Literal["exponential"] = "exponential"
    mean: Positive

    def moments(self) -> tuple[float, float]:
        return self.mean, self.mean**2

    def turning_point(self) -> float:
        return 0.0

    def log_density_inside(self, x: Floats) -> Floats:
        return -x / self.mean - math.log(self.mean)

    def cdf_inside(self, x: Floats) -> Floats:
        return -np.expm1(-x / self.mean)

    def _partial_mean(self, t: Floats) -> Floats:
        return self.mean * special.gammainc(2, t / self.mean)

    def quantile(self, q: Floats) -> Floats:
        return -self.mean * np.log1p(-q)


class Weibull(TimeDensity):
    type: Literal["weibull"] = "weibull"
    scale: Positive
    shape: Positive

    def moments(self) -> tuple[float, float]:
        mean = self.scale * math.gamma(1 + 1 / self.shape)
        return mean, self.scale**2 * math.gamma(1 + 2 / self.shape) - mean**2

    def turning_point(self) -> float:
        return self.scale * math.pow(max(1 - 1 / self.shape, 0), 1 / self.shape)

    def _hazard(self, x: Floats) -> Floats:
        return (x / self.scale) ** self.shape

    def log_density_inside(self, x: Floats) -> Floats:
        rise = special.xlogy(self.shape - 1, x / self.scale)
        return math.log(self.shape / self.scale) + rise - self._hazard(x)

    def cdf_inside(self, x: Floats) -> Floats:
        return -np.expm1(-self._hazard(x))

    def _partial_mean(self, t: Floats) -> Floats:
        return np.asarray(self.moments()[0] * special.gammainc(1 + 1 / self.shape, self._hazard(t)))

    def quantile(self, q: Floats) -> Floats:
        return self.scale * (-np.log1p(-q)) ** (1 / self.shape)


class Uniform(TimeDensity):
    type: Literal["uniform"] = "uniform"
    low: NonNegative
    high: Positive

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.high <= self.low:
            raise InputError("high", f"got {self.high:g}; it should be above low, {self.low:g}")
        return self

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def moments(self) -> tuple[float, float]:
        return (self.low + self.high) / 2, (self.high - self.low) ** 2 / 12

    def turning_point(self) -> float:
        return self.moments()[0]

    def log_density_inside(self, x: Floats) -> Floats:
        return np.full_like(x, -math.log(self.high - self.low))

    def cdf_inside(self, x: Floats) -> Floats:
        return (x - self.low) / (self.high - self.low)

    def _partial_mean(self, t: Floats) -> Floats:
        return self.cdf(t) * (self.low + np.minimum(t, self.high)) / 2

    def quantile(self, q: Floats) -> Floats:
        return self.low + (self.high - self.low) * q


class TruncatedNormal(TimeDensity):
    """A normal distribution cut at zero; `mean` and `sd` are those before the cut."""

    type: Literal["truncated_normal"] = "truncated_normal"
    mean: Number
    sd: Positive

    def _kept(self) -> float:
        return float(special.ndtr(self.mean / self.sd))

    def _height(self, x: Floats) -> Floats:
        return self.sd * np.exp(self.log_density_inside(x))

    def moments(self) -> tuple[float, float]:
        lift = self.sd * float(self._height(np.zeros(1))[0])
        return self.mean + lift, self.sd**2 - lift * (self.mean + lift)

    def turning_point(self) -> float:
        return max(self.mean, 0)

    def log_density_inside(self, x: Floats) -> Floats:
        log_kept = float(special.log_ndtr(self.mean / self.sd))
        return _log_normal_density((x - self.mean) / self.sd) - math.log(self.sd) - log_kept

    def cdf_inside(self, x: Floats) -> Floats:
        return 1 - special.ndtr((self.mean - x) / self.sd) / self._kept()

    def _partial_mean(self, t: Floats) -> Floats:
        return self.mean * self.cdf(t) + self.sd * (self._height(np.zeros(1)) - self._height(t))

    def quantile(self, q: Floats) -> Floats:
        return np.maximum(self.mean - self.sd * special.ndtri((1 - q) * self._kept()), 0.0)


def _log_normal_density(z: Floats) -> Floats:
    return -0.5 * z * z - _LOG_ROOT_TWO_PI


ScalarObservation = Beta | Normal | LogNormal | Gamma
Time = Fixed | Discrete | Exponential | Weibull | Gamma | LogNormal | Uniform | TruncatedNormal
Lifetime = Annotated[Time, Field(discriminator="type")]
