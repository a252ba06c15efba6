"""Learning a model's numbers from machines' histories, which the paper leaves out (Remark 2)."""

from solver.fitting.drafting import FAILED, RUN, blank_template, drafted
from solver.fitting.templates import in_continuous_time, with_scaled_readings
from solver.fitting.trends import rank_correlation

__all__ = [
    "FAILED",
    "RUN",
    "blank_template",
    "drafted",
    "in_continuous_time",
    "rank_correlation",
    "with_scaled_readings",
]
