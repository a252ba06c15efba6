"""How measured values become the reading that a model takes. No other module has a rule for it."""

from collections.abc import Mapping

from solver import Model
from solver.model import Reading

# What was measured, by field: `observation`, `turbidity_ratio`, `turbidity_in`, `turbidity_out`,
# `flow`, or `COVARIATE` and a name.
Measured = Mapping[str, Reading]
COVARIATE = "covariate."
_ALSO_COVARIATES = ("turbidity_in", "flow")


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


def field_of_covariate(name: str) -> str:
    """The field that holds the covariate of this name."""
    return name if name in _ALSO_COVARIATES else COVARIATE + name


def covariates_in(measured: Measured) -> dict[str, float]:
    """By name, all that was measured beside the reading and might shift it."""
    return {
        field.removeprefix(COVARIATE): value
        for field, value in measured.items()
        if (field in _ALSO_COVARIATES or field.startswith(COVARIATE))
        and isinstance(value, int | float)
    }


def covariates_for(model: Model, measured: Measured) -> dict[str, float]:
    """By name, the measured values of this model's own covariates."""
    if not model.covariates.names:
        return {}
    found = covariates_in(measured)
    return {name: found[name] for name in model.covariates.names if name in found}


def bound_field(stored_field: str) -> str:
    """An observation's labels and numbers are stored apart, but come from one tag."""
    if stored_field.startswith("label"):
        return stored_field.replace("label", "observation")
    return stored_field
