"""A fit of recorded units: by ratio, by outlet alone, and which of the two serves better."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from service.tracking.settings import Time
from service.tracking.timeline import Leg
from solver import FitOptions, History, InputError, Model, Passage, Watcher, fit
from solver.core import Notice
from solver.fitting import rank_correlation, with_scaled_readings
from solver.model import Belief, Reading

Basis = Literal["ratio", "outlet"]


class StudyOptions(FitOptions):
    reading: Literal["ratio", "outlet", "best"] | None = Field(
        default=None, description="What the fitted model observes. Default: as the template."
    )
    holdout_from: Time | None = Field(
        default=None, description="Readings from this time on only score the fit."
    )


@dataclass(frozen=True)
class Record:
    """One unit's past."""

    legs: Sequence[Leg]
    belief: Belief | None = None
    failed: bool = False
    states: Sequence[tuple[int, str]] = field(default=())  # inspections, by time


def study(
    template: Model,
    working: Model,
    records: Sequence[Record],
    options: StudyOptions,
    holdout_from: int | None,
    watcher: Watcher,
) -> dict[str, Any]:
    """The fitted document and its report. `working` is the template as the records follow it."""
    pairs = np.array([pair for r in records for leg in r.legs if (pair := _turbidities(leg))])
    own: Basis = template.document.reading
    bases = [own]
    if len(pairs) and working.sensor.ordered:
        bases.append("outlet" if own == "ratio" else "ratio")
    if options.reading not in (None, "best", *bases):
        fix = "give both turbidity_in and turbidity_out, or a template with that `reading`"
        raise InputError("reading", f"the data cannot be read as {options.reading}; {fix}")

    fits = {}
    for index, basis in enumerate(bases):
        model = working if basis == own else _rebased(working, basis, float(np.median(pairs[:, 0])))
        histories = [_history(model, record, holdout_from) for record in records]
        fits[basis] = fit(model, histories, options, watcher.part(index, len(bases)))
    better = max(bases, key=lambda basis: fits[basis].report.held_out.gain)
    basis = better if options.reading == "best" else options.reading or own
    document, report = fits[basis].document, fits[basis].report

    if working is not template:
        message = (
            "the template has no ageing, so these readings were fitted and scored as if it had"
        )
        report = replace(report, warnings=[*report.warnings, Notice("fitted_with_ageing", message)])
        document["ageing"] = False
    comparison = None
    if len(bases) > 1:
        comparison = {
            "better": better,
            "gain_over_single_state": {b: fits[b].report.held_out.gain for b in bases},
            "ratio_follows_inlet": rank_correlation(pairs[:, 1] / pairs[:, 0], pairs[:, 0]),
        }
    Model(document)  # what is handed out must load
    return {
        "document": document,
        "report": asdict(report) | {"reading": basis, "comparison": comparison},
    }


def _turbidities(leg: Leg) -> tuple[float, float] | None:
    medians = leg.window.medians if leg.window else {}
    if medians.get("turbidity_in") and "turbidity_out" in medians:
        return medians["turbidity_in"], medians["turbidity_out"]
    return None


def _rebased(model: Model, basis: Basis, inlet: float) -> Model:
    """The template for the other basis: its readings scaled by the usual inlet."""
    return with_scaled_readings(model, inlet if basis == "outlet" else 1 / inlet, basis)


def _history(model: Model, record: Record, holdout_from: int | None) -> History:
    def reading(leg: Leg) -> Reading:
        value = leg.window.reading(model) if leg.window else leg.reading
        try:
            model.variants(leg.action)[0].sensor.encode(value, "reading")
        except InputError:
            return None  # as a running filter leaves it out
        return value

    passages, inspections = [], sorted(record.states, reverse=True)
    for leg, following in zip(record.legs, [*record.legs[1:], None], strict=False):
        held_out = holdout_from is not None and leg.time >= holdout_from
        state = None
        while inspections and (following is None or inspections[-1][0] < following.time):
            state = inspections.pop()[1]
        passages.append(Passage(leg.action, leg.elapsed, reading(leg), state, held_out))
    return History(passages, record.belief, record.failed)
