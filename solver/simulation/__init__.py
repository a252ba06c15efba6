"""What a policy earns on simulated machines, alone or beside simpler rules."""

from solver.simulation.comparison import check_comparable
from solver.simulation.engine import check_options, policy_belief
from solver.simulation.worlds import PhysicalWorld

__all__ = ["PhysicalWorld", "check_comparable", "check_options", "policy_belief"]
