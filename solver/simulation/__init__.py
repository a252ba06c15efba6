"""What a policy earns on simulated machines, alone or beside simpler rules."""

from solver.simulation.comparison import check_comparable, compare
from solver.simulation.engine import (
    Simulation,
    SimulationOptions,
    check_options,
    policy_belief,
    simulate,
)
from solver.simulation.worlds import PhysicalWorld

__all__ = [
    "PhysicalWorld",
    "Simulation",
    "SimulationOptions",
    "check_comparable",
    "check_options",
    "compare",
    "policy_belief",
    "simulate",
]
