"""Improving a value function on a fixed set of beliefs: Algorithm 2, and two steps beside it.

Every vector here is the value of a plan, so V is a lower bound throughout, and no step lowers it
at any of the beliefs by more than a fraction of the precision.
"""

from dataclasses import dataclass

import numpy as np

from solver.core.arrays import Floats, Ints
from solver.planning.backup_kernel import follow_plans
from solver.planning.bellman import SLACK, Bellman
from solver.planning.vectors import AlphaVectors, cover

_FIRST_BATCH = 16
_CONTROLLER_SWEEPS = 100


@dataclass(frozen=True)
class ValueFunction:
    """Alpha vectors, each of which is the best at one or more of the beliefs."""

    beliefs: Floats  # (B, n)
    alpha_vectors: AlphaVectors
    values: Floats  # (B,)
    winners: Ints  # (B,)

    @classmethod
    def at(cls, beliefs: Floats, candidates: AlphaVectors) -> "ValueFunction":
        """The candidates that are the best at one or more of the beliefs (B, n)."""
        values, winners = candidates.best(beliefs)
        useful, winners = np.unique(winners, return_inverse=True)
        return cls(beliefs, candidates[useful], values, winners)

    def thinned(self, slack: float) -> "ValueFunction":
        """Fewer vectors, which lose at most `slack` at any belief. Backups cost by the vector."""
        own = self.alpha_vectors[self.winners]
        return ValueFunction.at(self.beliefs, own.covering(self.beliefs, slack))


def perseus_stage(
    bellman: Bellman, old: ValueFunction, precision: float, rng: np.random.Generator
) -> ValueFunction:
    """Algorithm 2: back up random beliefs until every belief is at least as well off as before.

    Beliefs are drawn in batches of a fixed size, which the threads share.
    """
    beliefs = old.beliefs
    pending = rng.permutation(len(beliefs))
    found: list[AlphaVectors] = []
    while len(pending):
        size = _FIRST_BATCH << len(found) // 2
        batch, pending = pending[:size], pending[size:]
        backed_up = bellman.back_up(beliefs[batch], old.alpha_vectors, precision)
        improved = np.einsum("bi,bi->b", backed_up.vectors, beliefs[batch]) > old.values[batch]
        found.append(backed_up[improved] + old.alpha_vectors[old.winners[batch[~improved]]])
        pending = pending[found[-1].best(beliefs[pending])[0] < old.values[pending]]
    return ValueFunction.at(beliefs, AlphaVectors.joined(found))


def evaluate_controller(bellman: Bellman, old: ValueFunction, precision: float) -> ValueFunction:
    """Policy evaluation: follow the vectors' plans into one another, far past one backup.

    Value iteration gains one action's discount a stage, which takes thousands of stages when
    actions are short. Following fixed plans needs no search, so it is far cheaper.
    """
    current = old.alpha_vectors
    centres = np.zeros(current.vectors.shape)
    np.add.at(centres, old.winners, old.beliefs)
    centres /= centres.sum(axis=1, keepdims=True)
    actions = bellman.back_up(centres, current, precision).actions
    vectors = follow_plans(
        bellman.packed,
        centres,
        actions,
        current.vectors,
        precision * SLACK,
        precision / 10,
        _CONTROLLER_SWEEPS,
    )
    return ValueFunction.at(old.beliefs, AlphaVectors(vectors, actions) + current).thinned(
        precision / 8
    )


def sweep(bellman: Bellman, old: ValueFunction, precision: float) -> tuple[ValueFunction, float]:
    """Back up every belief, and return the largest gain too.

    Algorithm 2 can stand still while a belief that it never draws could gain much, which is why
    the paper's two values of replacing differ. Only this sweep can confirm convergence.
    """
    backed_up = bellman.back_up(old.beliefs, old.alpha_vectors, precision)
    gains = np.einsum("bi,bi->b", backed_up.vectors, old.beliefs) - old.values
    order = np.argsort(-gains, kind="stable")
    chosen = cover(old.beliefs, backed_up.vectors, order, old.values, precision / 2)
    return ValueFunction.at(old.beliefs, backed_up[chosen] + old.alpha_vectors), float(gains.max())
