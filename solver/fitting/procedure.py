"""A whole fit: estimate on part of the data, score on the rest, and estimate again on all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solver.core.arguments import check_each, check_instance
from solver.core.errors import InputError, Notice, position
from solver.core.threads import one_blas_thread
from solver.core.watcher import UNWATCHED, Watcher
from solver.fitting import findings, report
from solver.fitting.candidates import Plain, Split, template_score
from solver.fitting.histories import History, Steps, lay_out
from solver.fitting.options import FitOptions
from solver.fitting.space import Space
from solver.fitting.terms.choosing import choose
from solver.model.compiled import Model
from solver.model.limits import MOST_DENSE_STATES
from solver.model.plain import without_terms

_FEWEST_READINGS = 10
_MANY_UNITS = 8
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
    a peak, which need not be the highest. It then tries covariates, lingering noise, a baseline
    for each unit and gradual wear, and keeps those that predict held-out readings better. The same
    arguments give the same result.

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
        For a bad argument, fewer than ten readings to fit or none to score, or too little time.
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
    template = without_terms(template)
    marked = any(passage.held_out for history in histories for passage in history.passages)
    parted = histories if marked else _hold_out(histories)
    training = lay_out(template, parted, training=True)
    scoring = lay_out(template, parted, training=False)
    split = Split(template, parted, training, scoring)
    if len(training.read) < _FEWEST_READINGS or not scoring.held_out.any():
        problem = f"there are {len(training.read)} to fit and {scoring.held_out.sum()} to score"
        raise InputError("readings", f"{problem}; give at least {_FEWEST_READINGS} and 1")
    space = Space(template.document, options, training.readings)
    if len(space.prior_sd) > _MOST_OFFSETS:
        problem = f"the template has {len(space.prior_sd)} numbers to fit, over {_MOST_OFFSETS}"
        raise InputError("hold", f"{problem}; hold some parts fixed")
    _check_without(options, scoring)

    with one_blas_thread():
        plain = Plain(split, options, watcher.part(0, 3))
        choice = choose(split, plain, options, watcher.part(1, 3))
        chosen = choice.candidate
        held_out = report.HeldOut(
            readings=len(chosen.scores),
            fitted=float(chosen.scores.sum()),
            template=template_score(split),
            single_state=chosen.single_state_score(),
        )
        steps = training if marked else lay_out(template, histories, training=True)
        finished = chosen.finish(steps, watcher.part(2, 3))

    calibration = report.calibration(chosen.levels, scoring)
    trend = report.trend(template, space, _without_covariates(finished.document, steps))
    warnings = [*report.usefulness_warnings(held_out, calibration, trend)]
    warnings += report.scarce_data_warnings(space, steps, finished.smoothed)
    warnings += findings.anchor_warnings(choice.anchor, finished.document)
    if not finished.converged:
        cause = "its iterations ran out" if finished.exhausted else "it could climb no further"
        warnings.append(Notice("not_converged", f"the search stopped short of a peak, as {cause}"))
    document = dict(finished.document)
    if any(warning.code == "no_wear" for warning in warnings):
        document["shows_wear"] = False
    seen = finished.smoothed[:, steps.read].sum(axis=1).tolist()
    return Fit(
        document,
        report.Report(
            converged=finished.converged,
            iterations=finished.iterations,
            units=len(histories),
            readings=len(steps.read),
            log_likelihood=finished.log_likelihood,
            held_out=held_out,
            calibration=calibration,
            trend=trend,
            readings_in_state=dict(zip(template.states, seen, strict=True)),
            parameters=finished.parameters,
            warnings=warnings,
            terms=choice.terms,
            findings=findings.in_words(choice.terms, document),
        ),
    )


def _check_without(options: FitOptions, steps: Steps) -> None:
    known = ["autocorrelation", "baselines", "rise", "covariates", *steps.covariates]
    for name in options.without:
        position("without", "term", name, known)


def _without_covariates(document: dict[str, Any], steps: Steps) -> Steps:
    """A season in the inlet must not pass for a trend, nor hide one."""
    model = Model(document)
    if not model.covariates.names:
        return steps
    readings = []
    for index, reading in enumerate(steps.readings):
        values = {name: float(steps.covariates[name][index]) for name in model.covariates.names}
        present = {name: value for name, value in values.items() if not np.isnan(value)}
        readings.append(model.covariates.removed(reading, model.covariates.shifts(present)[0])[0])
    return replace(steps, readings=np.array(readings))


def _hold_out(histories: Sequence[History]) -> list[History]:
    marked = []
    for number, history in enumerate(histories):
        passages = list(history.passages)
        if passages and (len(histories) < _MANY_UNITS or number % 4 == 3):
            first = 3 * len(passages) // 4 if len(histories) < _MANY_UNITS else 0
            passages[first] = replace(passages[first], held_out=True)
        marked.append(replace(history, passages=passages))
    return marked
