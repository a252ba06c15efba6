"""Array types, and the one way this package compiles a kernel.

Shapes are written with these letters: n hidden states, m named states, A actions, B beliefs,
K alpha vectors, C observation cells.
"""

import threading
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

P = ParamSpec("P")
R = TypeVar("R")

prange = cast(type[range], numba.prange)

# `nogil` keeps a worker's heartbeat alive. The float flags allow SIMD but keep infinities.
_FLAGS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
# Numba's fallback thread pool aborts the process if two callers enter it at once.
_thread_pool = threading.Lock()


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that runs on the caller's thread."""
    return cast(Callable[P, R], numba.njit(**_FLAGS)(function))


def leaf_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that allocates nothing, and so need not count references to arrays."""
    return cast(Callable[P, R], numba.njit(**_FLAGS, _nrt=False)(function))


def inline_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile an inner loop into its callers."""
    return cast(Callable[P, R], numba.njit(**_FLAGS, inline="always")(function))


def parallel_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function whose `prange` loop is shared among Numba's threads."""
    compiled = cast(Callable[P, R], numba.njit(**_FLAGS, parallel=True)(function))

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with _thread_pool:
            return compiled(*args, **kwargs)

    return call
