"""Learning a model's numbers from machines' histories, which the paper leaves out (Remark 2)."""

from solver.fitting.report import rank_correlation
from solver.fitting.templates import in_continuous_time, with_scaled_readings

__all__ = ["in_continuous_time", "rank_correlation", "with_scaled_readings"]
