"""Distributions, and the finite stand-ins for them that solving needs."""

from solver.probability.distributions import Density, Fixed, Normal, PointMasses, TimeDistribution

__all__ = ["Density", "Fixed", "Normal", "PointMasses", "TimeDistribution"]
