"""Trying the terms, and keeping those that predict held-out readings better."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from solver.core.arrays import Floats
from solver.core.watcher import Watcher
from solver.fitting.families import least_spread
from solver.fitting.histories import Steps
from solver.fitting.report import Anchor, Term
from solver.fitting.search import Estimate
from solver.fitting.terms.anchors import given_limits, template_limits
from solver.fitting.terms.climbing import Climber, Summit
from solver.fitting.terms.covariates import columns_of, effects_by_changes, regressors_of
from solver.fitting.terms.design import Design, Ground
from solver.fitting.terms.likelihood import Foresight, TrackLikelihood
from solver.fitting.terms.motion import GradualWear, Motion, StepWear
from solver.fitting.terms.track import Track, may_linger, track_of
from solver.model.compiled import Model
from solver.probability.distributions import ReadingDensity
from solver.probability.scales import scale_of

_LEAST_GAIN = 2.0  # in held-out log likelihood, which a needless term seldom gains by chance


def improves(scores: Floats, rival: Floats) -> bool:
    """Whether held-out log densities beat a rival's by more than chance."""
    gains = scores - rival
    return float(gains.sum()) > max(_LEAST_GAIN, float(gains.std() * np.sqrt(len(gains))))


class Selection:
    """The search for terms, from a plain fit to the `training` steps.

    It starts with all of them, since one that is missing distorts the others, and then drops each
    that does not earn its place. `best` is what is left, and `terms` says why.
    """

    def __init__(
        self, template: Model, plain: Estimate, training: Steps, scoring: Steps, watcher: Watcher
    ) -> None:
        self.template = template
        self.options = plain.space.options
        self.terms: list[Term] = []
        self.anchor: Anchor = "none"
        self._plain = plain
        self._states = _densities(template.document.observation)
        self.scale = scale_of(self._states)
        self._training = track_of(template, training, self.scale)
        self._scoring = track_of(template, scoring, self.scale)
        self.climber = Climber(self._training, self.options.iterations, watcher)
        self._foresights: dict[Summit, Foresight] = {}
        self.best = self._anchored(self._without_needless_terms(self._with_all_terms()))

    def foresight(self, summit: Summit) -> Foresight:
        """Of the held-out readings."""
        if summit not in self._foresights:
            likelihood = TrackLikelihood(summit.design, self._scoring, summit.numbers)
            both = likelihood.foresight(summit.numbers)
            self._foresights[summit] = Foresight(*(x[self._scoring.steps.held_out] for x in both))
        return self._foresights[summit]

    def of_one_state(self) -> Summit:
        """The best design's terms, fitted with no wear."""
        start = self.best.under(self.best.design.of_one_state())
        middle = {"start": np.array([0.5 * start.design.ground.direction]), "noise": np.ones(1)}
        return with_own_baseline_sd(
            self.climber.climb(replace(start, numbers={**start.numbers, **middle}), roughly=True)
        )

    def _with_all_terms(self, *, tries_lingering: bool = True) -> Summit:
        steps = self._training.steps
        start = self._start(StepWear(self._plain, steps))
        if not tries_lingering:
            start = start.under(replace(start.design, lingers=False))
        if self.options.limits is not None:
            direction = start.design.ground.direction
            limits = given_limits(self.options.limits, self.scale, direction)
            design = replace(start.design, motion=GradualWear(self._plain, steps), limits=limits)
            self.anchor = "limits"
            return self._from_scratch(self._started(design, start))

        in_steps = self._from_scratch(start)
        is_in_order = list(start.design.ground.ranks) == sorted(start.design.ground.ranks)
        if "rise" in self.options.without or not is_in_order:
            return in_steps
        design = replace(start.design, motion=GradualWear(self._plain, steps))
        gradual = self._from_scratch(self._started(design, in_steps))
        if design.lingers and _has_coarse_levels(gradual):
            return self._with_all_terms(tries_lingering=False)
        return self._judged("rise", gradual, in_steps)

    def _without_needless_terms(self, best: Summit) -> Summit:
        for name in list(dict(_simpler_designs(best.design))):
            simpler = dict(_simpler_designs(best.design))[name]
            best = self._judged(name, best, self.climber.climb(best.under(simpler), roughly=True))
        return best

    def _judged(self, name: str, having: Summit, lacking: Summit) -> Summit:
        scores, rival = (self.foresight(each).log_densities for each in (having, lacking))
        is_kept = improves(scores, rival)
        self.terms.append(Term(name, is_kept, float(np.mean(scores - rival))))
        return having if is_kept else lacking

    def _anchored(self, best: Summit) -> Summit:
        design = best.design
        if self.anchor == "none" and design.ground.is_anchored:
            self.anchor = "records"
        if self.anchor != "none" or not design.is_gradual or not self._plain.space.free_wear:
            return best
        limits = template_limits(self._states, self.scale, design.knots(best.numbers))
        if limits is None:
            return best
        self.anchor = "template"
        start = best.under(replace(design, limits=limits))
        return self.climber.climb(self.climber.at_best_speed(start), roughly=True)

    def _from_scratch(self, start: Summit) -> Summit:
        summit = self.climber.climb(self.climber.at_best_speed(start), roughly=True)
        if not summit.design.baseline_sd:
            return summit
        # Its simpler rivals are climbed under this spread, and must differ in their term alone.
        return self.climber.climb(with_own_baseline_sd(summit), roughly=True)

    @staticmethod
    def _started(design: Design, other: Summit) -> Summit:
        """With the other's noise and shifts, and levels and a motion of its own."""
        kept = ("noise", "carry", "effect of ", "baselines", "fade")
        numbers = {name: own for name, own in other.numbers.items() if name.startswith(kept)}
        numbers.pop("noise by state", None)
        return replace(other, numbers=numbers).under(design)

    def _start(self, motion: Motion) -> Summit:
        """Every term that the data can show, with the covariates' effects from changes."""
        track = self._training
        without = self.options.without
        values = track.values[:, None]
        regressors = regressors_of(track.steps, values, track.follows, without)
        columns = columns_of(regressors, track.steps)
        effects = effects_by_changes(columns, values, track.follows)[:, 0]
        unshifted = track.values - columns @ effects
        ground = self._ground(track, unshifted)

        has_baselines = "baselines" not in without and len(np.unique(track.unit)) > 1
        design = Design(
            ground,
            motion,
            tuple(regressors),
            lingers="autocorrelation" not in without and may_linger(track, unshifted),
            fades=has_baselines and ground.is_anchored,
            baseline_sd=ground.spread / 8 if has_baselines else 0.0,
            units=len(track.starts) - 1,
        )
        numbers = {
            f"effect of {regressor.name}": np.array([effect / ground.spread])
            for regressor, effect in zip(regressors, effects, strict=True)
        }
        return Summit(design, numbers).under(design)

    def _ground(self, track: Track, values: Floats) -> Ground:
        """`values` (R,) are the readings on their scale, less the covariates' effects."""
        plain = self._plain
        fitted = _densities(
            [plain.space.observation(plain.offsets, s) for s in range(len(self._states))]
        )
        means = np.array([density.scaled_moments()[0] for density in fitted])
        direction = 1.0 if means[-1] >= means[0] else -1.0
        low, high = np.quantile(values, [0.02, 0.98]).tolist()
        changes = np.diff(values)[track.follows[1:]] if track.follows.any() else np.diff(values)

        middle = np.median(track.steps.readings, axis=0)
        middle = self.scale.inside(middle, self.template.document.resolution)
        least = least_spread(track.steps.readings[:, 0]) * float(
            np.exp(self.scale.log_slope(middle)[0])
        )
        noise = max(float(np.abs(changes).mean()), least)
        holds_outliers = self.options.holds("outliers")
        return Ground(
            family=type(self._states[0]),
            ranks=np.argsort(np.argsort(direction * means, kind="stable")).tolist(),
            direction=direction,
            start=(low if direction > 0 else high) + direction * noise,
            spread=max(high - low, 4 * noise),
            noise=noise,
            least_innovation=least,
            usual_gap=track.usual_gap,
            held_outliers=self.template.document.outlier_probability if holds_outliers else None,
            is_anchored=track.steps.other_evidence is not None,
        )


def with_own_baseline_sd(summit: Summit) -> Summit:
    """With the spread of its units' baselines in place of the one that it was climbed under."""
    design = summit.design
    baselines = design.baselines(summit.numbers)
    baselines = baselines[baselines != 0]  # a unit with no readings has stayed at 0
    if len(baselines) < 2:
        return summit
    sd = max(float(np.std(baselines, ddof=1)), 1e-3 * design.ground.noise)
    return replace(summit, design=replace(design, baseline_sd=sd))


def _has_coarse_levels(summit: Summit) -> bool:
    """Whether one level of wear moves the reading by more than its noise.

    What seems to linger is then the way from one level to the next, which is wear.
    """
    means, sds = summit.design.levels(summit.numbers)
    return bool(np.median(np.abs(np.diff(means))) > np.median(sds))


def _simpler_designs(design: Design) -> Iterator[tuple[str, Design]]:
    """Each term's name, and the design without it."""
    for regressor in design.regressors:
        others = tuple(each for each in design.regressors if each is not regressor)
        yield f"covariate {regressor.name}", replace(design, regressors=others)
    if design.fades:
        yield "fade", replace(design, fades=False)
    if design.baseline_sd:
        yield "baselines", replace(design, baseline_sd=0.0, fades=False)
    if design.lingers:
        yield "autocorrelation", replace(design, lingers=False)


def _densities(states: object) -> list[ReadingDensity]:
    assert isinstance(states, list)
    return [state for state in states if isinstance(state, ReadingDensity)]
