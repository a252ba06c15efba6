"""The Bellman backup operator H of Equations (7) and (8), packed for the kernels."""

from collections.abc import Callable, Sequence

import numpy as np

from solver.core.arrays import Floats, Ints
from solver.core.errors import InputError
from solver.model.compiled import Model
from solver.model.sojourn import branches, expected_reward, mean_matrix
from solver.planning import backup_kernel
from solver.planning.backup_kernel import Branches
from solver.planning.vectors import AlphaVectors

_PROBES = 8
_WORK_BETWEEN_CHECKS = 10**9
# What one break point may leave unclaimed, as a share of what a whole backup may.
SLACK = 0.02


def pack(
    model: Model,
    rewards: Floats,
    matrices: Sequence[Floats],
    likelihoods: Sequence[Floats] | None = None,
) -> Branches:
    """Flatten each action's matrices (J, n, n) and likelihoods (C, m), by default its sensor's."""
    if likelihoods is None:
        tables = {sensor: sensor.cells() for sensor in {action.sensor for action in model.actions}}
        likelihoods = [tables[action.sensor] for action in model.actions]
    blocks: list[Floats] = []
    firsts: dict[int, int] = {}
    cells = []
    for action, table in zip(model.actions, likelihoods, strict=True):
        if id(table) not in firsts:
            firsts[id(table)] = sum(map(len, blocks)) + 1
            blocks.append(np.vstack([np.zeros(table.shape[1]), table]))
        spacing = -(-len(table) // _PROBES) if action.sensor.ordered else 1
        cells.append((firsts[id(table)], firsts[id(table)] + len(table) - 1, spacing))
    counts = [len(stack) for stack in matrices]
    return Branches(
        rewards=np.ascontiguousarray(rewards),
        first=np.cumsum([0, *counts]),
        matrices=np.ascontiguousarray(np.concatenate(matrices)),
        cells=np.repeat(np.array(cells, np.int64), counts, axis=0),
        mass=np.ascontiguousarray(np.vstack(blocks)),
        cumulative=np.ascontiguousarray(np.vstack([np.cumsum(block, axis=0) for block in blocks])),
        names=model.hidden.names,
    )


def back_up(
    packed: Branches,
    beliefs: Floats,
    columns: Floats,
    spans: Ints,
    highest: Floats,
    precision: float,
    check_deadline: Callable[[], None],
) -> AlphaVectors:
    """One vector for each belief. `highest` (J, n) bounds the vectors that follow each branch."""
    # No plan does better than one that is told the next state.
    futures = np.einsum("bij,bj->bi", packed.matrices, highest)
    ceilings = packed.rewards.copy()
    np.add.at(ceilings, np.repeat(np.arange(len(ceilings)), np.diff(packed.first)), futures)
    slack = precision * SLACK
    work = len(packed.names) * int((len(packed.names) + 30 * (spans[:, 1] - spans[:, 0])).sum())
    rows = max(_WORK_BETWEEN_CHECKS // max(work, 1), 16)
    blocks = []
    for first in range(0, len(beliefs), rows):
        check_deadline()
        block = beliefs[first : first + rows]
        blocks.append(
            AlphaVectors(*backup_kernel.back_up(packed, block, columns, spans, ceilings, slack))
        )
    return AlphaVectors.joined(blocks)


class Bellman:
    """H for the infinite horizon.

    A long backup calls `check_deadline` now and then, which may raise.
    """

    def __init__(self, model: Model, check_deadline: Callable[[], None] = lambda: None) -> None:
        rate = model.discount_rate
        self.model = model
        self.check_deadline = check_deadline
        self.discounted = np.array([mean_matrix(action, rate) for action in model.actions])
        self.modulus = float(self.discounted.sum(axis=2).max())  # H contracts by this factor
        if self.modulus > 1 - 1e-9:
            problem = f"{rate:g} leaves the value of an infinite horizon without a limit"
            raise InputError("discount_rate", f"{problem}; give a horizon or a higher rate")
        rewards = np.array([expected_reward(action, rate) for action in model.actions])
        self.packed = pack(model, rewards, [branches(action, rate) for action in model.actions])

    def blind_vectors(self) -> AlphaVectors:
        """The value of repeating each action for ever.

        The paper starts from min R2 / θ, which is no lower bound where lump sums are negative.
        """
        identity = np.eye(len(self.model.hidden))
        vectors = np.linalg.solve(identity - self.discounted, self.packed.rewards[:, :, None])
        return AlphaVectors(vectors[:, :, 0].astype(np.float64), np.arange(len(vectors)))

    def back_up(self, beliefs: Floats, future: AlphaVectors, precision: float) -> AlphaVectors:
        """The paper's backup(b), for each of the beliefs (B, n)."""
        highest = np.broadcast_to(future.columns.max(axis=1), self.packed.matrices.shape[:2])
        return back_up(
            self.packed,
            beliefs,
            future.columns,
            self.spans(future),
            highest,
            precision,
            self.check_deadline,
        )

    def spans(self, future: AlphaVectors) -> Ints:
        """Every branch continues with the whole of the one vector set."""
        spans = np.zeros((len(self.packed.matrices), 2), np.int64)
        spans[:, 1] = len(future)
        return spans
