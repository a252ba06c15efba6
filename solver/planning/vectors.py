"""A value function as a set of alpha vectors: V(b) = max_k ⟨α_k, b⟩ (Proposition 1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solver.core.arrays import Bools, Floats, Ints, kernel


@dataclass(frozen=True, eq=False)
class AlphaVectors:
    """K linear functions of the belief, each the value of a plan, with its first action."""

    vectors: Floats  # (K, n)
    actions: Ints  # (K,): the index in `Model.actions` that each vector's plan starts with

    def __len__(self) -> int:
        return len(self.actions)

    def __getitem__(self, rows: Ints | Bools) -> "AlphaVectors":
        return AlphaVectors(self.vectors[rows], self.actions[rows])

    def __add__(self, other: "AlphaVectors") -> "AlphaVectors":
        return self.joined([self, other])

    @classmethod
    def joined(cls, parts: Sequence["AlphaVectors"]) -> "AlphaVectors":
        """The vectors of all the parts, in order."""
        vectors = np.concatenate([part.vectors for part in parts])
        return cls(vectors, np.concatenate([part.actions for part in parts]))

    @cached_property
    def columns(self) -> Floats:
        """The vectors as the kernels read them: (n, K)."""
        return np.array(self.vectors.T, order="C")

    def best(self, beliefs: Floats) -> tuple[Floats, Ints]:
        """V(b) and the index of the vector that gives it, for each belief: (B,) and (B,)."""
        rows = max(2**18 // len(self), 1)
        values, winners = np.empty(len(beliefs)), np.empty(len(beliefs), np.int64)
        for first in range(0, len(beliefs), rows):
            scores = beliefs[first : first + rows] @ self.columns
            winners[first : first + rows] = best = scores.argmax(axis=1)
            values[first : first + rows] = scores[np.arange(len(best)), best]
        return values, winners

    def covering(self, beliefs: Floats, slack: float) -> "AlphaVectors":
        """Of one vector for each belief, few that leave no belief over `slack` worse off."""
        nothing = np.full(len(beliefs), -np.inf)
        return self[cover(beliefs, self.vectors, np.arange(len(beliefs)), nothing, slack)]


@kernel
def cover(beliefs: Floats, vectors: Floats, order: Ints, values: Floats, slack: float) -> Ints:
    """Few of `vectors`, one for each belief, that bring all within `slack` of their own.

    They are tried in `order`; `values` (B,) is what the beliefs have without them.
    """
    count, n = beliefs.shape
    columns = np.ascontiguousarray(beliefs.T)
    values, scores = values.copy(), np.empty(count)
    chosen = []
    for row in order:
        own = 0.0
        for i in range(n):
            own += vectors[row, i] * beliefs[row, i]
        if own > values[row] + slack:
            chosen.append(row)
            scores[:] = 0.0
            for i in range(n):
                weight = vectors[row, i]
                for other in range(count):
                    scores[other] += weight * columns[i, other]
            for other in range(count):
                values[other] = max(values[other], scores[other])
    return np.array(chosen, np.int64)


def format_alpha(alpha_vectors: AlphaVectors) -> str:
    """Each vector as pomdp-solve writes it: the action's index, the values, an empty line."""
    rows = zip(alpha_vectors.actions.tolist(), alpha_vectors.vectors.tolist(), strict=True)
    return "".join(f"{action}\n{' '.join(map(repr, vector))}\n\n" for action, vector in rows)
