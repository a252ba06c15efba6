"""Plants of units whose three states are seen, so that any plan's value can be worked out."""

import itertools
import math
from functools import reduce

import numpy as np

DISCOUNT = 0.9
STEP = {"duration": {"type": "fixed", "value": 1}}


def tiny(stays, price):
    wear = [[stays, 1 - stays, 0], [0, stays, 1 - stays], [0, 0, 1]]
    return {
        "states": ["new", "worn", "failed"],
        "discount_rate": -math.log(DISCOUNT),
        "observation": "exact",
        "actions": [
            {"name": "run", "transition": wear, "reward": [5, 3, 0], **STEP},
            {"name": "mend", "transition": [[1, 0, 0]] * 3, "reward": -price, **STEP},
        ],
    }


TINY = [tiny(0.8, 4), tiny(0.6, 2)]


def by_state(documents, crews, needed, shortfall_rate, out_during_work, mobilisation_cost):
    """For each allowed choice of who is mended, the rewards and transitions of the joint states."""
    states = list(itertools.product(range(3), repeat=len(documents)))
    a_step = (1 - DISCOUNT) / -math.log(DISCOUNT)
    tables = {}
    for mended in itertools.product((0, 1), repeat=len(documents)):
        if sum(mended) > crews:
            continue
        actions = [each["actions"][index] for each, index in zip(documents, mended, strict=True)]
        rewards = []
        for state in states:
            reward = sum(np.full(3, a["reward"])[s] for a, s in zip(actions, state, strict=True))
            is_working = (np.array(state) < 2) & ~(np.array(mended, bool) & out_during_work)
            reward -= a_step * (shortfall_rate or 0) * (is_working.sum() < (needed or 0))
            rewards.append(reward - mobilisation_cost * any(mended))
        matrix = reduce(np.kron, [np.array(action["transition"]) for action in actions])
        tables[mended] = (np.array(rewards), matrix)
    return states, tables


def brute_force(*sharing, documents=TINY):
    """Value iteration over all the states that the units can be seen in."""
    states, tables = by_state(documents, *sharing)
    values = np.zeros(len(states))
    for _ in range(300):
        values = np.max([r + DISCOUNT * matrix @ values for r, matrix in tables.values()], axis=0)
    return values.reshape([3] * len(documents))


def earned_and_claimed(policy, documents, *sharing):
    """In each joint state, what following the policy's plans earns, and what its plan says."""
    states, tables = by_state(documents, *sharing)
    plans = [policy.decide(np.eye(3)[list(state)]) for state in states]
    taken = [tables[tuple(int(name == "mend") for name in plan.actions)] for plan in plans]
    rewards = [each[0][row] for row, each in enumerate(taken)]
    matrix = np.array([each[1][row] for row, each in enumerate(taken)])
    earned = np.linalg.solve(np.eye(len(states)) - DISCOUNT * matrix, rewards)
    return earned, np.array([plan.ecd_value for plan in plans])
