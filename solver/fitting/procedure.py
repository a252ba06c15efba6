"""A whole fit: estimate on part of the data, score on the rest, and estimate again on all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from solver.core.arguments import check_each, check_instance
from solver.core.errors import InputError, Notice
from solver.core.threads import one_blas_thread
from solver.core.watcher import UNWATCHED, Watcher
from solver.fitting import report
from solver.fitting.families import pooled
from solver.fitting.histories import History, Passage, Steps, lay_out, with_some_held_out
from solver.fitting.likelihood import Likelihood, Pass
from solver.fitting.options import FitOptions
from solver.fitting.recasting import recast
from solver.fitting.redundancy import without_redundant_sensors
from solver.fitting.search import Estimate, Search
from solver.fitting.space import Space
from solver.model.compiled import Model
from solver.model.limits import MOST_DENSE_STATES

_FEWEST_READINGS = 10
_FEWEST_FAILURES = 3
_MOST_OFFSETS = 400


@dataclass(frozen=True)
class Fit:
    """The result of `fit`.

    `document` is the template with the fitted numbers in it, ready for `Model` or for JSON.
    `report` says how far to trust it: held-out scores, intervals and warnings.
    """

    document: dict[str, Any]
    report: report.Report


def fit(
    template: Model,
    histories: Sequence[History],
    options: FitOptions | None = None,
    watcher: Watcher = UNWATCHED,
) -> Fit:
    """Fit the template's readings, lifetimes, matrices and outlier share. The rest is kept.

    This maximises the likelihood times a prior around the template, from several starts. It finds
    a peak, which need not be the highest. The same arguments give the same result.

    Unless readings are held, a template on another scale than the data is first moved to theirs,
    and sensors that are constant or copies are left out. The report's warnings say so.

    Parameters
    ----------
    template : Model
        With a distribution of the reading for each state.
    histories : sequence of History
        Passages marked `held_out` are only scored. If none is, a quarter of the machines, or with
        few machines the last quarter of each, is held out for the scores and then used for the
        final fit.
    options : FitOptions, optional
    watcher : Watcher, optional

    Raises
    ------
    InputError
        For a bad argument, or too little time. For fewer than ten readings to fit or none to score,
        unless there are three failures.
    """
    options = options or FitOptions()
    check_instance("template", template, Model)
    if len(template.states) > MOST_DENSE_STATES:
        problem = f"has {len(template.states)} states; a fit takes at most {MOST_DENSE_STATES}"
        raise InputError("template", problem)
    check_each("histories", histories, History)
    check_instance("options", options, FitOptions)
    check_instance("watcher", watcher, Watcher)
    options.check(template.document)
    fits_readings = not options.holds_any_reading()
    warnings: list[Notice] = []
    if fits_readings:
        template, histories, warnings = without_redundant_sensors(template, histories)

    split = with_some_held_out(histories)
    training = lay_out(template, split, training=True)
    scoring = lay_out(template, split, training=False)
    steps = training if split is histories else lay_out(template, histories, training=True)
    is_scored = len(training.read) >= _FEWEST_READINGS and scoring.held_out.any()
    if not is_scored:
        if steps.failures < _FEWEST_FAILURES:
            problem = f"there are {len(training.read)} to fit and {scoring.held_out.sum()} to score"
            fix = f"give at least {_FEWEST_READINGS} and 1, or {_FEWEST_FAILURES} failures"
            raise InputError("readings", f"{problem}; {fix}")
        training = steps
    if not len(steps.read):
        options = options.model_copy(update={"hold": [*options.hold, "observation", "outliers"]})

    start = template
    if fits_readings:
        start, changes = recast(template, training)
        warnings += changes
    space = Space(start.document, options, training.readings)
    if len(space.prior_sd) > _MOST_OFFSETS:
        problem = f"the template has {len(space.prior_sd)} numbers to fit, over {_MOST_OFFSETS}"
        raise InputError("hold", f"{problem}; hold some parts fixed, or use a health_index")

    with one_blas_thread():
        estimate = Search(training, watcher.part(0, 2)).from_scratch(space)
        held_out = report.HeldOut(readings=0, fitted=0.0, template=0.0, single_state=0.0)
        calibration = None
        if is_scored:
            scored = _pass(estimate, scoring)
            held_out = report.HeldOut(
                readings=int(scoring.held_out.sum()),
                fitted=_score(scored, scoring),
                template=_score(_pass(_unchanged(template, scoring), scoring), scoring),
                single_state=_single_state_score(start, split, watcher),
            )
            calibration = report.calibration(estimate, scoring, scored)

        search = Search(steps, watcher.part(1, 2))
        iterations = estimate.iterations
        estimate = search.climb(estimate.space, estimate.offsets)
        covariance, gain = search.curvature(estimate)
        result = _pass(estimate, steps)

    trend = report.trend(template, estimate.space, steps)
    warnings += report.usefulness_warnings(held_out, calibration, trend)
    warnings += report.scarce_data_warnings(estimate.space, steps, result)
    if fault := report.why_not_converged(estimate, gain, result):
        warnings.append(Notice("not_converged", fault))
    seen = result.smoothed[:, steps.read].sum(axis=1).tolist()
    return Fit(
        estimate.space.document(estimate.offsets),
        report.Report(
            converged=fault is None,
            iterations=iterations + estimate.iterations,
            units=len(histories),
            readings=len(steps.read),
            log_likelihood=float(result.log_chances.sum()),
            held_out=held_out,
            calibration=calibration,
            trend=trend,
            readings_in_state=dict(zip(template.states, seen, strict=True)),
            parameters=report.parameters(estimate, covariance),
            warnings=warnings,
        ),
    )


def _pass(estimate: Estimate, steps: Steps) -> Pass:
    return Likelihood(estimate.space, steps, estimate.offsets).run(estimate.offsets)


def _score(result: Pass, steps: Steps) -> float:
    return float(result.log_chances[steps.read[steps.held_out]].sum())


def _unchanged(template: Model, steps: Steps) -> Estimate:
    options = FitOptions(hold=["observation", "wear", "transition", "outliers"])
    return Estimate(Space(template.document, options, steps.readings), np.zeros(0), 0.0, 0, False)


def _single_state_score(template: Model, histories: Sequence[History], watcher: Watcher) -> float:
    """The held-out score of one distribution of the same family for all readings."""
    document = template.document
    assert isinstance(document.observation, list)
    wait = {"name": "wait", "transition": [[1]], "duration": {"type": "fixed", "value": 1}}
    single = Model(
        {
            "states": ["only"],
            "discount_rate": 0,
            "resolution": document.resolution,
            "health_index": document.health_index,
            "observation": [pooled(document.observation)],
            "actions": [wait],
        }
    )
    own = {a.name for a in template.actions if a.sensor is template.sensor}

    def waiting(passage: Passage) -> Passage:
        reading = passage.reading if passage.action in own else None
        return Passage("wait", reading=reading, held_out=passage.held_out)

    flat = [History([waiting(passage) for passage in history.passages]) for history in histories]
    training = lay_out(single, flat, training=True)
    scoring = lay_out(single, flat, training=False)
    search = Search(training, Watcher(out_of_time=watcher.out_of_time))
    estimate = search.from_scratch(Space(single.document, FitOptions(), training.readings))
    return _score(_pass(estimate, scoring), scoring)
