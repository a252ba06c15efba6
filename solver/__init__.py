"""Continuous-observation partially observable semi-Markov decision processes.

>>> model = Model.example("rgf")
>>> policy = solve(model).policy
>>> update = update_belief(model, model.initial_belief, "backwash_and_watch", 85.3, 0.25)
>>> policy.decide(update.belief).action
'dose_chemicals'

The method is Zhang and Revie's, "Continuous-Observation Partially Observable Semi-Markov Decision
Processes for Machine Maintenance"; sections, equations and algorithms are numbered as there.
Only the names in `__all__` are public.
"""

from solver.belief import Update, update_belief
from solver.errors import InputError
from solver.fitting import Fit, FitOptions, History, Passage, fit
from solver.forecasting import Forecast, forecast
from solver.model import Model
from solver.options import SolveOptions, Watcher
from solver.policy import Decision, Policy, Solution
from solver.simulation import Simulation, SimulationOptions, compare, simulate
from solver.solving import solve

__all__ = [
    "Decision",
    "Fit",
    "FitOptions",
    "Forecast",
    "History",
    "InputError",
    "Model",
    "Passage",
    "Policy",
    "Simulation",
    "SimulationOptions",
    "Solution",
    "SolveOptions",
    "Update",
    "Watcher",
    "compare",
    "fit",
    "forecast",
    "simulate",
    "solve",
    "update_belief",
]
