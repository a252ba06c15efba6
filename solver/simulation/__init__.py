"""What a policy earns on simulated machines, alone or beside simpler rules."""

from solver.simulation.comparison import compare
from solver.simulation.engine import Simulation, SimulationOptions, simulate

__all__ = ["Simulation", "SimulationOptions", "compare", "simulate"]
