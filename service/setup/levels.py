"""How high the filters' readings ran, so that the limits of the conditions can be set by them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from service.core.clock import DAY
from service.readers.samples import Samples
from service.setup.answers import WORN_STATES, Assignment
from solver.core import Floats

_KEPT = 2000
_HARDLY_ANY = 0.01


class Reach(NamedTuple):
    """The share of days that reach each worn state's limit, for those states that have one."""

    shares: dict[str, float]

    @property
    def hardly_reached(self) -> str | None:
        """The first such state, other than the worst, which a well-kept plant seldom reaches."""
        rare = (state for state in WORN_STATES[:-1] if self.shares.get(state, 1) < _HARDLY_ANY)
        return next(rare, None)


class Levels(BaseModel):
    """The daily readings of all the filters together, at evenly spaced ranks."""

    assignment: Assignment  # that they were found for
    by_basis: dict[str, list[float]]

    def reach(self, basis: str, limits: Mapping[str, float]) -> Reach:
        """`limits` are by state. There are no shares if no day has such a reading."""
        readings = np.array(self.by_basis.get(basis, []))
        if not len(readings):
            return Reach({})
        return Reach({state: float(np.mean(readings >= limit)) for state, limit in limits.items()})


def levels_of(assignment: Assignment, filters: Sequence[Mapping[str, Samples]]) -> Levels:
    """From each filter's samples by field. A day's reading is its median, while there was flow."""
    by_basis: dict[str, list[float]] = {}
    for basis in assignment.bases():
        readings = np.sort(np.concatenate([_daily_readings(each, basis) for each in filters]))
        if len(readings) > _KEPT:
            readings = np.quantile(readings, (np.arange(_KEPT) + 0.5) / _KEPT)
        by_basis[basis] = [float(f"{reading:.4g}") for reading in readings]
    return Levels(assignment=assignment, by_basis=by_basis)


def _daily_readings(fields: Mapping[str, Samples], basis: str) -> Floats:
    days = {field: _daily_medians(samples) for field, samples in fields.items()}
    readings = days.get("turbidity_ratio") or days.get("turbidity_out", {})
    if basis == "ratio" and "turbidity_ratio" not in days:
        inlets = days.get("turbidity_in", {})
        readings = {day: each / inlets[day] for day, each in readings.items() if inlets.get(day)}
    stopped = {day for day, flow in days.get("flow", {}).items() if flow <= 0}
    return np.array([reading for day, reading in readings.items() if day not in stopped])


def _daily_medians(samples: Samples) -> dict[int, float]:
    in_order = np.sort(samples, order="time")
    days, starts = np.unique(in_order["time"] // DAY, return_index=True)
    pieces = np.split(in_order["value"], starts[1:])
    return {int(day): float(np.median(piece)) for day, piece in zip(days, pieces, strict=False)}
