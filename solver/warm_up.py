"""Compiling the kernels, or loading them from Numba's cache, so that no later call waits for it."""

from solver.fitting.histories import History, Passage
from solver.fitting.procedure import fit
from solver.model.compiled import Model
from solver.planning.options import SolveOptions
from solver.planning.solving import solve


def compile_kernels() -> None:
    """Those that solving and deciding use."""
    model = Model.example("rgf-printed")
    solve(model, SolveOptions(beliefs=20, tolerance=0.02)).policy.decide(model.initial_belief)


def compile_fitting() -> None:
    passages = [Passage("replace", None, ratio / 100) for ratio in range(1, 21)]
    fit(Model.example("rgf-printed"), [History(passages)])
