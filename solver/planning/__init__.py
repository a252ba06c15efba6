"""Finding a policy: backups, Algorithms 1 to 3, the bounds, and both horizons."""

from solver.planning.bound import UpperBound
from solver.planning.grid_bound import GridBound
from solver.planning.horizon import Horizon
from solver.planning.hull import PointBound
from solver.planning.options import Iteration, StopReason
from solver.planning.policy import decide_each
from solver.planning.solving import check_solvable
from solver.planning.stages import Running
from solver.planning.vectors import AlphaVectors, action_table, format_alpha

__all__ = [
    "AlphaVectors",
    "GridBound",
    "Horizon",
    "Iteration",
    "PointBound",
    "Running",
    "StopReason",
    "UpperBound",
    "action_table",
    "check_solvable",
    "decide_each",
    "format_alpha",
]
