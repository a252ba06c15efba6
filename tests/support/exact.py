"""Small random models for the infinite horizon, and their values by policy iteration.

Nothing here uses the solver: a `Pomdp` is plain arrays, and `document` is how the solver meets it.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import spsolve


class Pomdp(NamedTuple):
    discount: float
    start: np.ndarray  # (n,)
    transitions: np.ndarray  # (A, n, n)
    labels: np.ndarray  # (n, O)
    rewards: np.ndarray  # (A, n)

    def document(self):
        actions = [
            {
                "name": f"a{index}",
                "transition": transition.tolist(),
                "duration": {"type": "fixed", "value": 1},
                "reward": reward.tolist(),
            }
            for index, (transition, reward) in enumerate(
                zip(self.transitions, self.rewards, strict=True)
            )
        ]
        observation = [
            {"type": "categorical", "probabilities": {f"o{o}": p for o, p in enumerate(row)}}
            for row in self.labels.tolist()
        ]
        return {
            "states": [f"s{i}" for i in range(len(self.start))],
            "discount_rate": -math.log(self.discount),
            "initial_belief": self.start.tolist(),
            "observation": observation,
            "actions": actions,
        }


def _wide_rewards(rng, shape):
    """Each of a size of its own, from 0.001 to a million. The larger ones are mostly costs."""
    sizes = 10 ** rng.uniform(-3, 6, shape)
    return sizes * np.where(rng.random(shape) < np.where(sizes > 100, 0.1, 0.5), 1, -1)


def two_states(seed, discount):
    """Any such model at all: its beliefs are a line, which a fine grid covers."""
    rng = np.random.default_rng(seed)
    leaving = 10 ** rng.uniform(-3, 0, (3, 2))
    transitions = np.array([[[1 - a, a], [b, 1 - b]] for a, b in leaving])
    labels = rng.dirichlet(np.ones(3), 2)
    return Pomdp(discount, rng.dirichlet([1, 1]), transitions, labels, _wide_rewards(rng, (3, 2)))


def in_cycles(seed, discount, width):
    """Three layers of states, passed in turn. The last forgets, so its beliefs are finite."""
    rng = np.random.default_rng(seed)
    layers = np.arange(3 * width).reshape(3, width)
    transitions = np.zeros((2, 3 * width, 3 * width))
    for matrix in transitions:
        for here, there in itertools.pairwise(layers):
            matrix[np.ix_(here, there)] = rng.dirichlet(np.full(width, 0.4), width)
        matrix[np.ix_(layers[2], layers[0])] = rng.dirichlet(np.ones(width))
    labels = rng.dirichlet(np.ones(2), 3 * width)
    start = transitions[0, -1]
    return Pomdp(discount, start, transitions, labels, _wide_rewards(rng, (2, 3 * width)))


def value_on_reachable_beliefs(pomdp):
    """The exact value at the start, if only finitely many beliefs can be reached from it."""
    beliefs = [pomdp.start]
    places = {}
    moves = []
    for row, belief in enumerate(beliefs):  # which grows meanwhile
        for action, transition in enumerate(pomdp.transitions):
            for joint in (belief @ transition) * pomdp.labels.T:
                posterior = joint / joint.sum()
                place = places.setdefault(tuple(posterior.round(12)), len(beliefs))
                if place == len(beliefs):
                    beliefs.append(posterior)
                moves.append((action, row, place, joint.sum()))
    matrices = np.zeros((len(pomdp.rewards), len(beliefs), len(beliefs)))
    for action, row, place, chance in moves:
        matrices[action, row, place] += chance
    stacked = sparse.csr_array(matrices.reshape(-1, len(beliefs)))
    return _policy_iteration(pomdp, np.array(beliefs), stacked)[0]


def value_on_a_line(pomdp, points):
    """For two states, by interpolating among so many beliefs, which errs upwards."""
    line = np.unique([0, 1, pomdp.start[1], *special.expit(np.linspace(-12, 12, points))])
    beliefs = np.stack([1 - line, line], axis=1)
    rows = np.arange(len(line))
    matrices = []
    for transition in pomdp.transitions:
        matrix = sparse.csr_array((len(line), len(line)))
        for label in pomdp.labels.T:
            joint = (beliefs @ transition) * label
            chance = joint.sum(axis=1)
            place = np.interp(joint[:, 1] / chance, line, rows)
            below = np.minimum(place.astype(int), len(line) - 2)
            for columns, share in ((below, below + 1 - place), (below + 1, place - below)):
                matrix += sparse.csr_array((chance * share, (rows, columns)), matrix.shape)
        matrices.append(matrix)
    values = _policy_iteration(pomdp, beliefs, sparse.csr_array(sparse.vstack(matrices)))
    return values[np.searchsorted(line, pomdp.start[1])]


def _policy_iteration(pomdp, beliefs, moves):
    """`moves` (A B, B) has each action's matrix between the beliefs (B, n)."""
    rewards = pomdp.rewards @ beliefs.T
    rows = np.arange(len(beliefs))
    policy = rewards.argmax(axis=0)
    while True:
        chain = pomdp.discount * moves[policy * len(rows) + rows]
        values = spsolve((sparse.eye_array(len(rows)) - chain).tocsc(), rewards[policy, rows])
        options = rewards + pomdp.discount * (moves @ values).reshape(rewards.shape)
        is_better = options.max(axis=0) > options[policy, rows] + 1e-13 * np.abs(values)
        if not is_better.any():
            return values
        policy = np.where(is_better, options.argmax(axis=0), policy)
