"""Keeping the numerical libraries' threads out of each other's way."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_thread_pools = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads would fight the kernels' own, and their number would change the rounding."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield
