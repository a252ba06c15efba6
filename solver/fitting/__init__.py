"""Learning a model's numbers from machines' histories, which the paper leaves out (Remark 2)."""

from solver.fitting.families import from_moments
from solver.fitting.histories import History, Passage
from solver.fitting.options import FitOptions
from solver.fitting.procedure import Fit, fit
from solver.fitting.report import rank_correlation

__all__ = ["Fit", "FitOptions", "History", "Passage", "fit", "from_moments", "rank_correlation"]
