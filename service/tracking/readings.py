"""How measured values become the reading that a model takes. No other module has a rule for it."""

from collections.abc import Mapping

from solver import Model
from solver.model import Reading

# What was measured, by field: `observation`, `turbidity_ratio`, `turbidity_in` or `turbidity_out`.
Measured = Mapping[str, Reading]


def reading_from(model: Model, measured: Measured) -> tuple[str, Reading]:
    """The field that the reading comes from, and the reading, which is None if there is none."""
    if measured.get("observation") is not None:
        return "observation", measured["observation"]
    if model.document.reading == "outlet":
        return "turbidity_out", measured.get("turbidity_out")
    if measured.get("turbidity_ratio") is not None:
        return "turbidity_ratio", measured["turbidity_ratio"]
    if pair := turbidities_of(measured):
        inlet, outlet = pair
        return "turbidity_out / turbidity_in", outlet / inlet
    return "observation", None


def turbidities_of(measured: Measured) -> tuple[float, float] | None:
    """The inlet and the outlet, if both were measured and they have a ratio."""
    inlet = measured.get("turbidity_in")
    outlet = measured.get("turbidity_out")
    if isinstance(inlet, int | float) and isinstance(outlet, int | float) and inlet > 0:
        return inlet, outlet
    return None
