"""Reading Cassandra's `.pomdp` files.

A file becomes an ordinary model document: every action takes one step, the discount factor γ
becomes the rate -ln γ, and each reward is averaged over the next state and the observation.
Costs are negated, so values are always rewards.
"""

from solver.model.cassandra.parser import discount_rate, is_pomdp, parse_pomdp

__all__ = ["discount_rate", "is_pomdp", "parse_pomdp"]
