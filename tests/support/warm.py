"""Importing this loads the service and its kernels, so that a forked process starts at once."""

import gc

import service.cli.demo
import service.cli.server
import service.worker.process  # noqa: F401
from solver.warm_up import compile_kernels

compile_kernels()
gc.freeze()
