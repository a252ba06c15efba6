"""Evidence that a machine is still running, where the last state is a failure that stops it."""

import numpy as np

from solver.core.arrays import Bools, Floats
from solver.core.errors import InputError, format_value
from solver.model.compiled import Model


def is_running(model: Model) -> Bools:
    """Which hidden states are not of the last named one: (n,)."""
    return np.asarray(model.hidden.names != len(model.states) - 1)


def still_running(model: Model, belief: Floats) -> Floats:
    """The belief (n,) without the last state. Raises `InputError` if that leaves nothing."""
    running = belief * is_running(model)
    if not running.any():
        problem = f"the machine is certain to be {format_value(model.states[-1])}"
        raise InputError("running", f"{problem}; check its age, its readings and the work logged")
    return np.asarray(running / running.sum())
