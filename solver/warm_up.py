"""Compiling the kernels, or loading them from Numba's cache, so that no later call waits for it."""

import numpy as np

from solver.fitting.histories import History, Passage
from solver.fitting.procedure import fit
from solver.model.compiled import Model
from solver.planning.decider import Decider
from solver.planning.options import SolveOptions
from solver.planning.solving import solve


def compile_kernels() -> None:
    """Compile the kernels that solving, deciding and simulating use."""
    model = Model.example("rgf-printed")
    policy = solve(model, SolveOptions(beliefs=20, tolerance=0.02)).policy
    policy.decide(model.initial_belief)
    Decider(policy).choose(model.initial_belief[None], np.zeros(1))


def compile_fitting() -> None:
    """Compile the kernels that fitting uses."""
    passages = [Passage("replace", None, ratio / 100) for ratio in range(1, 21)]
    fit(Model.example("rgf-printed"), [History(passages)])
