"""Array types, and the one way this package compiles a kernel.

Shapes are written with these letters: n hidden states, m named states, A actions, B beliefs,
K alpha vectors, C observation cells.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Indices = NDArray[np.uint32]  # unsigned, so that a kernel need not check for negative ones

P = ParamSpec("P")
R = TypeVar("R")


# `nogil` lets threads share the work, and keeps a worker's heartbeat alive. The float flags allow
# SIMD but keep infinities. Leaving out what no caller needs saves a good part of compiling.
_FLAGS = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that may allocate arrays."""
    return cast(Callable[P, R], numba.njit(**_FLAGS)(function))


def leaf_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that allocates nothing, and so need not count references to arrays."""
    return cast(Callable[P, R], numba.njit(**_FLAGS, _nrt=False)(function))


def inner_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that allocates nothing, and that only other kernels call."""
    flags = _FLAGS | {"cache": False, "no_cpython_wrapper": True}
    return cast(Callable[P, R], numba.njit(**flags, _nrt=False)(function))


def inline_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """The same, for an inner loop that is to be copied into its callers."""
    flags = _FLAGS | {"cache": False, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Callable[P, R], numba.njit(**flags, _nrt=False)(function))


def spread_ranges(firsts: Ints, counts: Ints) -> Ints:
    """The ranges of so many numbers from each of the firsts, end to end."""
    ends = np.cumsum(counts)
    return np.asarray(np.repeat(firsts - (ends - counts), counts) + np.arange(counts.sum()))
