"""What a solve may be asked, and what it reports while it works and when it is done."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from solver.core.arrays import Floats
from solver.core.schema import Options, Positive

StopReason = Literal["converged", "gap_stalled", "time_limit", "iteration_limit"]


class SolveOptions(Options):
    """How far ahead to plan, and how precisely.

    `horizon` is the time to plan for, or absent for ever. `time_step` is the longest step that its
    grid may have, and by default follows from the durations. `tolerance` is the relative gap
    between the bounds to reach; with a horizon, it is what pruning and the grid may each lose.
    `beliefs` is how many to back up, and the same `seed` gives the same policy. A bad value raises
    `InputError`.
    """

    horizon: Positive | None = Field(
        default=None, description="Time to plan for, in the model's unit. Default: for ever."
    )
    time_step: Positive | None = Field(
        default=None,
        description="Longest spacing of a finite horizon's grid. Default: from the durations.",
    )
    tolerance: Positive = Field(
        default=1e-4, ge=1e-9, le=1, description="Relative gap between the bounds to reach."
    )
    beliefs: Annotated[int, Field(strict=True, ge=1, le=100_000)] | None = Field(
        default=None, description="Beliefs to back up. Default: as many as pay."
    )
    seed: int = Field(default=0, strict=True, ge=0, le=2**53)


@dataclass(frozen=True)
class Iteration:
    """One row of the convergence trace (the paper's Figures 3 to 7)."""

    beliefs: int
    vectors: int
    change: float  # the largest change of value at any of the beliefs
    value: float  # at the initial belief
    lowest: float
    highest: float

    @classmethod
    def of(cls, values: Floats, before: Floats | float, vectors: int) -> "Iteration":
        """The row for these values at the beliefs (B,), the initial belief first."""
        change = float(abs(values - before).max())
        return cls(
            len(values), vectors, change, float(values[0]), float(values.min()), float(values.max())
        )
