"""Giving memory back between large pieces of work, so that their peaks do not add up."""

import ctypes
import gc
import platform

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def release_memory() -> None:
    """Free what only cycles keep alive, such as a compiled model, and hand it to the system."""
    gc.collect()
    if _GLIBC is not None:
        _GLIBC.malloc_trim(0)  # which otherwise keeps it for the thread that last used it
