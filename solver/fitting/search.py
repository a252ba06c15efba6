"""Maximising the likelihood times the prior."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from solver.core.arrays import Floats
from solver.core.errors import InputError
from solver.core.watcher import Watcher
from solver.fitting.histories import Steps
from solver.fitting.likelihood import Likelihood
from solver.fitting.space import Space
from solver.fitting.starts import FURTHEST, first_starts, regrouped_starts

_SCOUTING_ITERATIONS = 25
_SPREAD_FACTOR = 1.5
_WORTH_A_CHANGE = 3.0  # the gain in log likelihood for which another shape or grouping is taken


@dataclass(frozen=True)
class Estimate:
    space: Space
    offsets: Floats
    objective: float  # the log likelihood and log prior
    iterations: int
    exhausted: bool


class Search:
    def __init__(self, steps: Steps, watcher: Watcher) -> None:
        self.steps, self.watcher = steps, watcher
        self._evaluations = 0

    def from_scratch(self, space: Space) -> Estimate:
        """Climb from the best of several starts; then try regrouping states, and other shapes."""
        scouts = [self._scout(space, start) for start in first_starts(space, self.steps)]
        best = self.climb(space, max(scouts, key=_height).offsets)
        for _ in space.observations:
            starts = regrouped_starts(space, self.steps, best.offsets)
            rival = max((self._scout(space, start) for start in starts), key=_height, default=best)
            if rival.objective < best.objective + _WORTH_A_CHANGE:
                break
            best = self.climb(space, rival.offsets)
        for factor in () if space.options.holds("shape") else (_SPREAD_FACTOR, 1 / _SPREAD_FACTOR):
            if (reshaped := self._reshaped(best, factor)) is not best:
                return self.climb(reshaped.space, reshaped.offsets)
        return best

    def _reshaped(self, best: Estimate, factor: float) -> Estimate:
        """Multiply the lifetimes' spread again and again, for as long as that pays."""
        for power in range(1, 5):
            space = best.space
            other = Space(space.template, space.options, self.steps.readings, factor**power)
            if other.lifetimes == space.lifetimes:
                break
            if (
                trial := self._scout(other, best.offsets)
            ).objective < best.objective + _WORTH_A_CHANGE:
                break
            best = trial
        return best

    def _scout(self, space: Space, start: Floats) -> Estimate:
        return self.climb(space, start, min(_SCOUTING_ITERATIONS, space.options.iterations))

    def climb(self, space: Space, start: Floats, iterations: int | None = None) -> Estimate:
        likelihood = Likelihood(space, self.steps, start)
        if not len(start):
            return Estimate(space, start, self.objective(likelihood, start)[0], 0, False)
        # Readings pin their offsets far more tightly than the rest. Even that out for L-BFGS.
        scale = np.full(len(start), 3.0)
        scale[: space.outlier_part.start] = np.sqrt(
            1 + len(self.steps.read) / len(space.observations)
        )

        def loss(scaled: Floats) -> tuple[float, Floats]:
            value, gradient = self.objective(likelihood, scaled / scale)
            return -value, -gradient / scale

        most = iterations or space.options.iterations
        result = optimize.minimize(
            loss,
            start.clip(-FURTHEST, FURTHEST) * scale,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(-FURTHEST * scale, FURTHEST * scale),
            options={"maxiter": most, "maxcor": 40, "ftol": 1e-11, "gtol": 1e-3},
        )
        return Estimate(space, result.x / scale, -float(result.fun), result.nit, result.nit >= most)

    def objective(self, likelihood: Likelihood, offsets: Floats) -> tuple[float, Floats]:
        space = likelihood.space
        (value, gradient), (prior, pull) = (
            self._evaluate(likelihood, offsets),
            space.log_prior(offsets),
        )
        if disorder := self._disorder(space, offsets):
            nudges = offsets + 1e-7 * np.eye(len(offsets))
            pull -= np.array([self._disorder(space, each) - disorder for each in nudges]) / 1e-7
        return value + prior - disorder, gradient + pull

    def curvature(self, estimate: Estimate) -> tuple[Floats, float]:
        """The offsets' covariance by Laplace's method, and what one Newton step would gain.

        The prior's narrow peak is left out, so what the data do not show has a wide interval.
        """
        offsets, sd = estimate.offsets, estimate.space.prior_sd
        likelihood = Likelihood(estimate.space, self.steps, offsets)
        here = self._evaluate(likelihood, offsets)[1]
        rows = [here - self._evaluate(likelihood, x)[1] for x in offsets + 1e-3 * np.eye(len(sd))]
        hessian = np.array(rows).reshape(len(sd), len(sd)) / 1e-3 * np.outer(sd, sd)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        covariance = (vectors / (np.maximum(values, 0) + 1)) @ vectors.T * np.outer(sd, sd)
        gradient = self.objective(likelihood, offsets)[1] * (np.abs(offsets) < FURTHEST)
        return covariance, float(gradient @ covariance @ gradient) / 2

    def _evaluate(self, likelihood: Likelihood, offsets: Floats) -> tuple[float, Floats]:
        self._evaluations += 1
        self.watcher.progress(self._evaluations / (self._evaluations + 200))
        if self.watcher.out_of_time():
            raise InputError("", "the fit ran out of time; use less data or longer windows")
        return likelihood(offsets)

    def _disorder(self, space: Space, offsets: Floats) -> float:
        """A steep penalty on means that leave the template's order, so states cannot swap."""
        means, usual = space.means(offsets), space.means(np.zeros(len(offsets)))
        if means is None or usual is None:
            return 0.0
        ordered = means[np.argsort(usual, kind="stable")]
        sizes = np.abs(ordered[1:]) + np.abs(ordered[:-1]) + 1e-12
        if space.reading_range()[0] < 0:  # a mean that may be zero or negative is no scale
            sizes = np.full(len(sizes), np.nanstd(self.steps.readings) + 1e-12)
        # A hair of margin keeps the order strict where the data would have it reversed.
        breach = np.minimum(np.diff(ordered) / sizes - 0.02, 0) * (np.diff(np.sort(usual)) > 0)
        return float(100 * (len(self.steps.read) + 100) * breach @ breach)


def _height(estimate: Estimate) -> float:
    return estimate.objective
