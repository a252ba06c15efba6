"""The exact value of a small model up to a horizon, by trying every history."""

import itertools
import math

import numpy as np


def brute_force(document, belief, left):
    """Equation (14) for `transition` actions and label sensors. The belief need not sum to 1."""
    terminal = np.array(document.get("terminal_reward", np.zeros(len(belief))))
    if abs(left) < 1e-9:
        return belief @ terminal
    return max(_action_value(document, a, belief, left, terminal) for a in document["actions"])


def _action_value(document, action, belief, left, terminal):
    rate = document["discount_rate"]
    entry = np.array(document.get("entry_reward", np.zeros(len(belief))))
    labels = np.array([list(s["probabilities"].values()) for s in document["observation"]]).T
    value = belief @ action["reward"]
    for time, flow in _flows(action, belief).items():
        starts = flow.sum(axis=1)
        ends = flow.sum(axis=0)
        paid = min(time, left)
        value += (
            starts @ action["reward_rate"] * (-math.expm1(-rate * paid) / rate if rate else paid)
        )
        if time > left + 1e-9:
            value += math.exp(-rate * left) * (starts @ terminal)
            continue
        ahead = sum(brute_force(document, ends * label, left - time) for label in labels)
        value += math.exp(-rate * time) * ((ends - np.diag(flow)) @ entry + ahead)
    return value


def _flows(action, belief):
    """For each time that the action may take, the probability of that and of each transition."""
    count = len(belief)
    flows = {}
    for i, j in itertools.product(range(count), repeat=2):
        duration = action["duration"]
        for index in (i, j):
            duration = duration[index] if isinstance(duration, list) else duration
        times = duration.get("values", [duration.get("value")])
        for time, chance in zip(times, duration.get("probabilities", [1]), strict=True):
            flow = flows.setdefault(time, np.zeros((count, count)))
            flow[i, j] = belief[i] * action["transition"][i][j] * chance
    return flows
