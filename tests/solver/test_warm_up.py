"""Kernels are compiled when they are needed, and that time is not held against a solve."""

import subprocess
import sys
import time

import numba

from solver.core.stopwatch import Stopwatch

UNCOMPILED = """
import sys
from numba.core.caching import NullCache
from numba.core.dispatcher import Dispatcher
from solver.warm_up import compile_all
compile_all()
for name, module in list(sys.modules.items()):
    if name.startswith("solver."):
        for kernel in vars(module).values():
            is_cached = isinstance(kernel, Dispatcher) and not isinstance(kernel._cache, NullCache)
            if is_cached and kernel.__module__ == name:
                print(kernel.__name__, len(kernel.signatures))
"""


def test_the_images_warm_up_leaves_no_kernel_out():
    printed = subprocess.check_output([sys.executable, "-c", UNCOMPILED], text=True)
    signatures = dict(line.split() for line in printed.splitlines())
    assert "choose_plans" in signatures
    assert [name for name, count in signatures.items() if count == "0"] == []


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
