"""The document's keys for what moves a reading besides its named state, and their checks."""

from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Tag, model_validator

from solver.core.errors import InputError
from solver.core.schema import Flag, Number, Schema, by_shape, check_length
from solver.probability.distributions import ReadingDensity
from solver.probability.scales import scale_of

if TYPE_CHECKING:
    from solver.model.document import ModelDocument


class Covariate(Schema):
    """A measured thing that shifts the reading, on its scale, by `effect` × (value - `usual`).

    With `log`, it is by `effect` × log(value ÷ `usual`).
    """

    effect: Annotated[
        Annotated[Number, Tag("<number>")] | Annotated[list[Number], Tag("<list>")],
        by_shape("a number, or a list of one for each part of the reading"),
    ]
    usual: Number
    log: Flag = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.log and self.usual <= 0:
            raise InputError("usual", f"got {self.usual:g}; with log, give a number above 0")
        return self


def terms_with_memory(document: "ModelDocument") -> list[str]:
    """The keys in use that make a reading's noise normal on the reading's scale."""
    keys = ("autocorrelation", "baseline_sd", "rise")
    return [key for key in keys if getattr(document, key)]


def check_terms(document: "ModelDocument") -> None:
    """Raise `InputError` for a term that the rest of the document cannot carry."""
    if isinstance(document.rise, list):
        check_length("rise", document.rise, len(document.states), "state")
    for key in terms_with_memory(document):
        check_memory(key, document)
    if document.baseline_fade and not document.baseline_sd:
        raise InputError("baseline_fade", "there is no baseline to fade; give a `baseline_sd`")
    for index, action in enumerate(document.actions):
        if action.wear_left is not None and not document.rise:
            problem = "needs gradual wear; give the model a `rise`, or use a transition"
            raise InputError(f"actions[{index}].wear_left", problem)


def check_memory(key: str, document: "ModelDocument") -> None:
    """Raise `InputError`, naming this key, unless the document could have such a term."""
    states = document.observation if isinstance(document.observation, list) else [None]
    densities = [state for state in states if isinstance(state, ReadingDensity)]
    if len(densities) < len(states):
        raise InputError(key, "needs an `observation` that is one number in every state")
    if len({scale_of([density]) for density in densities}) > 1:
        raise InputError(key, "needs readings of one range in every state; use one family")
    if not document.ageing or document.actions[0].wear is None:
        raise InputError(key, 'needs "ageing": true, and `wear` on the first action')
    if key == "rise" and len(document.states) < 2:
        raise InputError(key, "needs two states or more, since the last has no lifetime")
    for index, action in enumerate(document.actions):
        if isinstance(action.duration, list):
            problem = f"cannot depend on the state in a model with {key}; give one distribution"
            raise InputError(f"actions[{index}].duration", problem)
