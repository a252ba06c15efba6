"""The entry point for a plant."""

from typing import Literal

from pydantic import Field

from solver.core.arguments import check_instance
from solver.core.errors import InputError
from solver.core.schema import Options, Positive
from solver.core.threads import one_blas_thread
from solver.core.watcher import UNWATCHED, Watcher
from solver.planning.options import SolveOptions
from solver.planning.solving import solve
from solver.plants.joint import joint_model, why_not_joint
from solver.plants.plant import Plant
from solver.plants.policy import PlantPolicy
from solver.plants.pricing import find_prices


class PlantOptions(Options):
    """How to solve a plant. `tolerance` and `seed` are as for each unit's own solve.

    The `method` "joint" solves all units as one model, which only a small plant allows. "priced"
    solves each model alone, with prices for what its units cost the others.
    """

    method: Literal["joint", "priced"] | None = Field(
        default=None, description="Default: joint for several units, where that can be."
    )
    tolerance: Positive = Field(default=1e-4, ge=1e-9, le=1)
    seed: int = Field(default=0, strict=True, ge=0, le=2**53)


def solve_plant(
    plant: Plant, options: PlantOptions | None = None, watcher: Watcher = UNWATCHED
) -> PlantPolicy:
    """Find a policy for all of a plant's units together, for ever.

    The time grows with the number of distinct models, and hardly with that of the units. When the
    watcher's time is up, the best policy so far is returned.

    Parameters
    ----------
    plant : Plant
    options : PlantOptions, optional
    watcher : Watcher, optional

    Raises
    ------
    InputError
        For a bad argument, or a joint solve of a plant that does not allow one.
    """
    options = options or PlantOptions()
    check_instance("plant", plant, Plant)
    check_instance("options", options, PlantOptions)
    check_instance("watcher", watcher, Watcher)
    obstacle = why_not_joint(plant)
    if options.method == "joint" and obstacle:
        raise InputError("method", f"to be solved jointly, {obstacle}; use priced")
    is_joint = options.method == "joint" or not (options.method or obstacle or len(plant) == 1)

    each = SolveOptions(tolerance=options.tolerance, seed=options.seed)
    parts = 2 if is_joint else 1
    with one_blas_thread():
        # A joint policy needs them too, for the work ahead and for units that are busy or out.
        groups, costs = find_prices(plant, each, watcher.part(0, parts))
    joint = solve(joint_model(plant), each, watcher.part(1, parts)).policy if is_joint else None
    return PlantPolicy(plant, groups, costs, joint)
