"""An observation as it is sent, and the reading that a model takes from it."""

from typing import Annotated, Self

from pydantic import Field, Tag, model_validator

from solver import InputError, Model
from solver.core import Name, NonNegative, Number, Schema, by_shape
from solver.model import NoSensor, Reading

_Part = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[Name, Tag("<text>")],
    by_shape("a number or a label"),
]
AnyReading = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[Name, Tag("<text>")]
    | Annotated[list[_Part | None], Field(max_length=100), Tag("<list>")],
    by_shape("a number, a label, or a list of them"),
]


class Observation(Schema):
    """Give one kind of reading. An explicit null says that time passed without one."""

    turbidity_ratio: NonNegative | None = None
    turbidity_in: NonNegative | None = None
    turbidity_out: NonNegative | None = None
    observation: AnyReading | None = None
    action: Name | None = Field(default=None, description="Default: the one last recommended.")
    elapsed: NonNegative | None = Field(default=None, description="Default: the planned duration.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [
            name
            for name in ("turbidity_ratio", "observation", "turbidity_out", "turbidity_in")
            if getattr(self, name) is not None
        ]
        if len(given) > 1 and given != ["turbidity_out", "turbidity_in"]:
            raise InputError(given[1], f"was sent with {given[0]}; send one kind of reading")
        return self

    def reading(self, model: Model, action: str) -> tuple[str, Reading]:
        """The reading as the model's sensor takes it, and the field that it came from."""
        given, outlet_alone = self.model_fields_set, model.document.reading == "outlet"
        if self.observation is not None:
            return "observation", self.observation
        if self.turbidity_ratio is not None:
            if outlet_alone:
                raise InputError(
                    "turbidity_ratio", "this model reads the outlet; send turbidity_out"
                )
            return "turbidity_ratio", self.turbidity_ratio
        if outlet_alone and "turbidity_out" in given:
            return "turbidity_out", self.turbidity_out
        for here, other in (("turbidity_in", "turbidity_out"), ("turbidity_out", "turbidity_in")):
            if getattr(self, here) is not None and other not in given:
                raise InputError(other, f"is missing; send it with {here}")
        if self.turbidity_in == 0:
            fix = "send an inlet above 0, or null for no reading"
            raise InputError("turbidity_in", f"got 0, which gives no ratio; {fix}")
        if self.turbidity_in is not None and self.turbidity_out is not None:
            return "turbidity_out / turbidity_in", self.turbidity_out / self.turbidity_in
        if given <= {"action", "elapsed"} and not isinstance(
            model.variants(action)[0].sensor, NoSensor
        ):
            fix = "send it, or turbidity_in with turbidity_out, or observation; null is no reading"
            raise InputError("turbidity_ratio", f"is missing; {fix}")
        return "observation", None
