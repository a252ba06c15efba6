"""What is believed about a machine, now and ahead: Equation (2) and forecasts."""

from solver.inference.belief import UNLIKELY, Setting, advance, advance_rounds, update_running
from solver.inference.memory import Memory

__all__ = ["UNLIKELY", "Memory", "Setting", "advance", "advance_rounds", "update_running"]
