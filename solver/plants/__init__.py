"""Units that share crews, a duty and each other's load: one plan for them all."""

from solver.plants.comparison import ComparisonOptions, PlantOutcome, compare_plant
from solver.plants.policy import Plan
from solver.plants.schedule import Job
from solver.plants.solving import PlantOptions

__all__ = ["ComparisonOptions", "Job", "Plan", "PlantOptions", "PlantOutcome", "compare_plant"]
