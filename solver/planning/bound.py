"""An upper bound on the optimal value of the continuous model.

Each action's optimal value Q_a is convex in the belief, so interpolating it between grid points
can only raise it. So can replacing readings and durations by finite evidence that is at least as
informative (`probability/cells.py`). The Bellman operator G with both changes is monotone and
contracts by a factor γ, and its fixed point lies above Q. So for any table q of action values,

    Q ≤ Gq + γ / (1 - γ) max(Gq - q).

That holds however roughly q was found, so a solve that is cut short still has a true bound. At
resolution 1 this is Hauskrecht's fast informed bound. Interpolating each Q_a, and not their
maximum, keeps the kinks between actions exact.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from solver.core.arrays import Floats, Ints
from solver.model.sojourn import revealing_branches, wears_for_a_random_time
from solver.planning.backup_kernel import Branches
from solver.planning.bellman import Bellman, pack
from solver.planning.grid import grid_offsets, grid_points, grid_size
from solver.planning.grid_kernel import apply_on_grid, interpolate

_NEWTON_STEPS = 20
_POLICY_ITERATIONS = 100
_MOST_GROWTH = 2.3
_CELLS_PER_STEP = 14
_MOST_VALUES = 50_000
_MOST_SLOPES = 2_000_000
_MOST_MATRIX_ENTRIES = 20_000_000
# Covers rounding and the quadrature of discounts, both below 1e-10 of the values in each step.
_STEP_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class UpperBound:
    """Action values on a Freudenthal grid, whose interpolation is at least the optimal value."""

    states: int
    resolution: int
    values: Floats  # (grid points, A): at least the optimal value of each action there

    @cached_property
    def _offsets(self) -> Ints:
        return grid_offsets(self.states, self.resolution)

    def __call__(self, beliefs: Floats) -> Floats:
        """The bound at each of the beliefs (B, n): (B,)."""
        return interpolate(self._offsets, self.values, beliefs)


def observable_bound(bellman: Bellman) -> UpperBound:
    """The value of seeing the hidden state after every action, by policy iteration.

    If the iterations run out, what they leave to gain is added. The bound is then true but looser,
    and the solve's gap says so.
    """
    rewards, discounted = bellman.packed.rewards, bellman.discounted
    states = np.arange(rewards.shape[1])
    values = rewards
    for _ in range(_POLICY_ITERATIONS):
        choice = values.argmax(axis=0)
        system = np.eye(len(states)) - discounted[choice, states]
        best = np.linalg.solve(system, rewards[choice, states])
        values = rewards + discounted @ best
        rise = float((values.max(axis=0) - best).max())
        if rise <= _STEP_ERROR * np.abs(best).max():
            break
    return UpperBound(len(states), 1, _certified(values.T, rise, bellman.modulus))


def tighter_bound(
    bellman: Bellman,
    coarser: UpperBound | None,
    excess: float,
    precision: float,
    budget: float,
) -> UpperBound | None:
    """A bound that aims to divide the gap by `excess`, or None if that is over the `budget`.

    The budget counts the operations in one Bellman step. With no `coarser` bound, the result is
    the one on the coarsest grid.
    """
    states, actions = len(bellman.model.hidden), len(bellman.model.actions)
    current = coarser.resolution if coarser else 0
    # The gap falls with the square of the resolution.
    wanted = math.ceil(current * min(1.05 * math.sqrt(excess), _MOST_GROWTH)) + (current < 3)
    for resolution in dict.fromkeys([wanted, (wanted + current + 1) // 2, current * 5 // 4 + 1]):
        points = grid_size(states, resolution)
        if points * actions > _MOST_VALUES and resolution > 1:
            continue
        packed = _revealing_operator(bellman, min(_CELLS_PER_STEP * (resolution + 1), 2048))
        outcomes = int((packed.cells[:, 1] - packed.cells[:, 0] + 1).sum())
        if points * outcomes * states * (actions + 4) <= budget:
            start = coarser or observable_bound(bellman)
            return _solve_on_grid(bellman, packed, start, resolution, precision)
    return None


def _revealing_operator(bellman: Bellman, cells: int) -> Branches:
    model = bellman.model
    states = len(model.hidden)
    tables = {sensor: sensor.vertices(cells) for sensor in {a.sensor for a in model.actions}}
    nothing, name = np.ones((1, len(model.states))), np.eye(len(model.states))
    matrices, likelihoods = [], []
    for action, discounted in zip(model.actions, bellman.discounted, strict=True):
        bulky = len(action.sojourns) * cells * states**2 > _MOST_MATRIX_ENTRIES
        if not (wears_for_a_random_time(action) or (bulky and len(action.sojourns) > 1)):
            matrices.append(revealing_branches(action, model.discount_rate, cells // 2))
            likelihoods.append(tables[action.sensor])
        elif states == len(model.states):  # all that any evidence could tell: the next state
            matrices.append(discounted[None])
            likelihoods.append(name)
        else:
            matrices.append(discounted * np.eye(states)[:, None, :])
            likelihoods.append(nothing)
    return pack(model, bellman.packed.rewards, matrices, likelihoods)


def _solve_on_grid(
    bellman: Bellman,
    packed: Branches,
    coarser: UpperBound,
    resolution: int,
    precision: float,
) -> UpperBound:
    """Newton's method on q = Gq, which is policy iteration, starting from the coarser bound."""
    offsets = grid_offsets(coarser.states, resolution)
    points = grid_points(offsets)
    known = np.stack(
        [
            UpperBound(coarser.states, coarser.resolution, column[:, None].copy())(points)
            for column in coarser.values.T
        ],
        axis=1,
    )
    size = known.size
    width = min(size, _MOST_SLOPES // size + 1)
    # An action far behind the best wins nowhere near that point, and its coarser bound will do.
    reach = np.ptp(known, axis=0).max() / resolution
    rows = np.flatnonzero(known >= known.max(axis=1, keepdims=True) - reach)
    values, modulus = known, bellman.modulus
    for _ in range(_NEWTON_STEPS):
        bellman.check_deadline()
        columns, slopes = np.zeros((size, width), np.int64), np.zeros((size, width))
        stepped = apply_on_grid(packed, offsets, points, values, rows, columns, slopes)
        residual = stepped - values.ravel()
        certified = _certified(stepped.reshape(known.shape), float(residual.max()), modulus)
        known = np.minimum(known, certified)
        if np.abs(residual).max() <= precision * (1 - modulus):
            break
        used = np.flatnonzero(slopes > 0)
        starts = np.searchsorted(used, width * np.arange(size + 1))
        derivative = sparse.csr_array((slopes.take(used), columns.take(used), starts), (size, size))
        system = _identity_minus(derivative)
        step, _ = gmres(system, residual, rtol=1e-6, restart=40, maxiter=5)
        values = values + step.reshape(values.shape)
    return UpperBound(coarser.states, resolution, known)


def _identity_minus(matrix: Any) -> Any:
    """As an operator, since subtracting sparse matrices would cost more than the solve."""
    return LinearOperator(matrix.shape, matvec=lambda x: x - matrix @ x, dtype=np.float64)


def _certified(stepped: Floats, rise: float, modulus: float) -> Floats:
    slack = modulus * max(rise, 0.0) + _STEP_ERROR * np.abs(stepped).max()
    return np.ascontiguousarray(stepped + slack / (1 - modulus))
