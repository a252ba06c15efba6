"""Maximising the likelihood times the prior."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from solver.arrays import Floats
from solver.errors import InputError
from solver.fitting.histories import Steps
from solver.fitting.likelihood import Likelihood
from solver.fitting.space import Space
from solver.options import Watcher

_FURTHEST = 14.0
_SCOUTING_ITERATIONS = 25
_SPREAD_FACTOR = 1.5
_WORTH_A_SHAPE = 3.0  # the gain in log likelihood for which a lifetime's shape is changed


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
        """Scout from several starts, climb from the best, and then try other lifetime shapes."""
        scouting = min(_SCOUTING_ITERATIONS, space.options.iterations)
        scouts = [self.climb(space, start, scouting) for start in self._starts(space)]
        best = self.climb(space, max(scouts, key=lambda scout: scout.objective).offsets)
        for factor in () if space.options.holds("shape") else (_SPREAD_FACTOR, 1 / _SPREAD_FACTOR):
            for power in range(1, 5):
                other = Space(space.template, space.options, self.steps.readings, factor**power)
                if other.lifetimes == best.space.lifetimes:
                    break
                trial = self.climb(other, best.offsets, scouting)
                if trial.objective < best.objective + _WORTH_A_SHAPE:
                    break
                best = trial
            if best.space is not space:
                break
        return self.climb(best.space, best.offsets)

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
            start.clip(-_FURTHEST, _FURTHEST) * scale,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(-_FURTHEST * scale, _FURTHEST * scale),
            options={"maxiter": most, "maxcor": 40, "ftol": 1e-11, "gtol": 1e-3},
        )
        return Estimate(space, result.x / scale, -float(result.fun), result.nit, result.nit >= most)

    def objective(self, likelihood: Likelihood, offsets: Floats) -> tuple[float, Floats]:
        self._evaluations += 1
        self.watcher.progress(self._evaluations / (self._evaluations + 200))
        if self.watcher.out_of_time():
            raise InputError("", "the fit ran out of time; use less data or longer windows")
        value, gradient = likelihood(offsets)
        space = likelihood.space
        scores = offsets / space.prior_sd
        value, gradient = value - float(scores @ scores) / 2, gradient - scores / space.prior_sd
        if disorder := self._disorder(space, offsets):
            nudges = offsets + 1e-7 * np.eye(len(offsets))
            gradient -= np.array([self._disorder(space, each) - disorder for each in nudges]) / 1e-7
        return value - disorder, gradient

    def curvature(self, estimate: Estimate) -> tuple[Floats, float]:
        """The posterior's covariance by Laplace's method, and what one Newton step would gain."""
        likelihood, offsets = (
            Likelihood(estimate.space, self.steps, estimate.offsets),
            estimate.offsets,
        )
        gradient = self.objective(likelihood, offsets)[1]
        rows = [
            gradient - self.objective(likelihood, x)[1]
            for x in offsets + 1e-3 * np.eye(len(offsets))
        ]
        sd = estimate.space.prior_sd
        hessian = np.array(rows).reshape(len(sd), len(sd)) / 1e-3 * np.outer(sd, sd)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        # No direction is less certain than the prior makes it.
        covariance = (vectors / np.maximum(values, 1)) @ vectors.T * np.outer(sd, sd)
        return covariance, float(gradient @ covariance @ gradient) / 2

    def _disorder(self, space: Space, offsets: Floats) -> float:
        """A steep penalty on mean readings that leave the template's order, so states cannot swap."""
        means, usual = space.means(offsets), space.means(np.zeros(len(offsets)))
        if means is None or usual is None:
            return 0.0
        ordered = means[np.argsort(usual, kind="stable")]
        sizes = np.abs(ordered[1:]) + np.abs(ordered[:-1]) + 1e-12
        if space.observations[0].type == "normal":
            sizes = np.full(len(sizes), np.nanstd(self.steps.readings) + 1e-12)
        # A hair of margin keeps the order strict where the data would have it reversed.
        breach = np.minimum(np.diff(ordered) / sizes - 0.02, 0) * (np.diff(np.sort(usual)) > 0)
        return float(100 * (len(self.steps.read) + 100) * breach @ breach)

    def _starts(self, space: Space) -> list[Floats]:
        """The template; states as bands of the readings; states as stages of each machine's life."""
        steps, count = self.steps, len(space.observations)
        zero = np.zeros(len(space.prior_sd))
        unit = np.searchsorted(steps.starts, steps.read, side="right") - 1
        groupings = [count * (steps.read - steps.starts[unit]) // np.diff(steps.starts)[unit]]
        if (usual := space.means(zero)) is not None:
            ranks = np.argsort(np.argsort(steps.readings[:, 0]))
            groupings.append(np.argsort(usual)[count * ranks // len(ranks)])

        starts = [zero]
        for groups in groupings:
            start = zero.copy()
            for state, part in enumerate(space.reading_parts):
                if part.stop > part.start:
                    start[part] = space.families[state].matching(steps.readings[groups == state])
            starts.append(start.clip(-_FURTHEST, _FURTHEST))
        for start in starts if space.free_wear else []:
            likelihood, trials = Likelihood(space, steps, start), np.tile(start, (13, 1))
            trials[:, space.all_wear] = np.linspace(-4.5, 4.5, 13)[:, None]
            start[:] = max(trials, key=lambda trial: likelihood.run(trial).log_chances.sum())
        return starts
