"""Learning a model's numbers from machines' histories, which the paper leaves out (Remark 2)."""

from solver.fitting.histories import History, Passage
from solver.fitting.options import FitOptions
from solver.fitting.procedure import Fit, fit

__all__ = ["Fit", "FitOptions", "History", "Passage", "fit"]
