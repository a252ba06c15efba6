"""The entry point to both horizons."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from solver.errors import InputError
from solver.finite import solve_finite
from solver.horizon import Horizon
from solver.infinite import solve_infinite
from solver.model import Model
from solver.options import UNWATCHED, SolveOptions, Watcher
from solver.policy import Solution

_MOST_BELIEF_ENTRIES = 5_000_000
_thread_pools = cache(ThreadpoolController)


def solve(
    model: Model, options: SolveOptions | None = None, watcher: Watcher = UNWATCHED
) -> Solution:
    """Find a policy. The same model and options give the same one on any number of threads."""
    options = options or SolveOptions()
    check_solvable(model, options)
    with one_blas_thread():
        if options.horizon is None:
            return solve_infinite(model, options, watcher)
        return solve_finite(model, Horizon(options.horizon, options.time_step), options, watcher)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads would fight the kernels' own, and their number would change the rounding."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def check_solvable(model: Model, options: SolveOptions) -> None:
    """Raise at once what a solve would refuse."""
    if (options.beliefs or 0) > (most := _MOST_BELIEF_ENTRIES // len(model.hidden)):
        raise InputError("beliefs", f"got {options.beliefs}; this model allows at most {most}")
    if options.horizon is not None:
        Horizon(options.horizon, options.time_step)
    elif model.discount_rate == 0:
        problem = "is 0, so an infinite horizon has no finite value"
        raise InputError("discount_rate", f"{problem}; give a horizon or a discount")
