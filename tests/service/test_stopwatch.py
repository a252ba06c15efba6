"""Compiling is not held against a time limit."""

import time

import numba

from service.core.stopwatch import Stopwatch


def test_a_stopwatch_stands_still_while_a_kernel_is_compiled(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    stopwatch = Stopwatch()
    clock[0] += 2
    with numba.core.compiler_lock.global_compiler_lock:
        with numba.core.compiler_lock.global_compiler_lock:
            clock[0] += 20
        clock[0] += 10
    assert round(stopwatch.seconds, 6) == 2
