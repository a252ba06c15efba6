"""Which action wins where, on triangles of three neighbouring states."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solver import Policy
from solver.core import Floats
from solver.model import MOST_DENSE_STATES

_SIDE = 12
_MOST_MAPS = 3
_WIDTH, _HEIGHT = 300, 300 * math.sqrt(3) / 2
# Okabe and Ito's colours, lightened so that the action's number stands out on each.
_FILLS = ("#d6ecf9", "#8fd3bf", "#f6d48a", "#e8a07a", "#e3bdd3", "#f7f2a0", "#8cb9de", "#cccccc")


@dataclass(frozen=True)
class Tile:
    """One small triangle, with the number of the action that wins at its centre."""

    points: str
    x: float
    y: float
    action: int
    fill: str


@dataclass(frozen=True)
class PolicyMap:
    """The beliefs between three corners, in tiles."""

    corners: list[str]  # left, top, right
    tiles: list[Tile]
    legend: list[tuple[int, str, str]]


def policy_maps(policy: Policy) -> list[PolicyMap]:
    """With two states, the top corner is the even mix of them."""
    model = policy.model
    count = len(model.states)
    if count == 2:
        return [
            _map(
                policy,
                [model.states[0], "even odds", model.states[1]],
                np.array([[1, 0], [0.5, 0.5], [0, 1]]),
            )
        ]
    # Each map takes 144 decisions, which are slow over many states.
    most_maps = _MOST_MAPS if count <= MOST_DENSE_STATES else 1
    return [
        _map(policy, list(model.states[first : first + 3]), np.eye(3, count, first))
        for first in range(min(count - 2, most_maps))
    ]


def _map(policy: Policy, names: list[str], beliefs: Floats) -> PolicyMap:
    model = policy.model
    places = np.array([[0, _HEIGHT], [_WIDTH / 2, 0], [_WIDTH, _HEIGHT]])
    tiles = []
    for triangle in _triangles():
        corners = np.array(triangle) / _SIDE
        centre = corners.mean(axis=0)
        action = model.action_names.index(policy.decide(model.belief(centre @ beliefs)).action)
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in corners @ places)
        x, y = (centre @ places).round(1).tolist()
        tiles.append(Tile(points, x, y, action + 1, _FILLS[action % len(_FILLS)]))
    legend = sorted(
        {(tile.action, model.action_names[tile.action - 1], tile.fill) for tile in tiles}
    )
    return PolicyMap(names, tiles, legend)


def _triangles() -> Iterator[list[tuple[int, int, int]]]:
    for a in range(_SIDE):
        for b in range(_SIDE - a):
            c = _SIDE - 1 - a - b
            yield [(a + 1, b, c), (a, b + 1, c), (a, b, c + 1)]
            if c > 0:
                yield [(a + 1, b + 1, c - 1), (a + 1, b, c), (a, b + 1, c)]
