"""What is believed about a machine, now and ahead: Equation (2) and forecasts."""

from solver.inference.belief import UNLIKELY, advance, update_running

__all__ = ["UNLIKELY", "advance", "update_running"]
