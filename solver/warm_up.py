"""Compiling the kernels, or loading them from Numba's cache, so that no later call waits for it."""

from solver.fitting import History, Passage, fit
from solver.model import Model
from solver.options import SolveOptions
from solver.solving import solve


def compile_kernels() -> None:
    """Those that solving and deciding use."""
    model = Model.example("rgf-printed")
    solve(model, SolveOptions(beliefs=20, tolerance=0.02)).policy.decide(model.initial_belief)


def compile_fitting() -> None:
    passages = [Passage("replace", None, ratio / 100) for ratio in range(1, 21)]
    fit(Model.example("rgf-printed"), [History(passages)])
