"""The units of the `imprl` benchmark's four-unit case (prateekbhustali/imprl, Apache 2.0)."""

import math

import numpy as np

from solver import Model

DISCOUNT = 0.8
# Stays in 0, and in 1; the costs of replacing and inspecting; how often a replacement succeeds;
# how often an inspection is right, and when failed.
UNITS = [
    (0.82, 0.87, 50, 5, 0.95, 0.80, 0.95),
    (0.72, 0.78, 30, 3, 0.90, 0.85, 0.90),
    (0.79, 0.85, 80, 8, 0.98, 0.90, 0.98),
    (0.72, 0.78, 90, 4, 1.0, 0.90, 1.0),
]


def document(new, worn, replacing, inspecting, succeeds, right, right_when_failed):
    wear = np.array([[new, 1 - new, 0], [0, worn, 1 - worn], [0, 0, 1]])
    renewal = succeeds * np.eye(3)[[0, 0, 0]] + (1 - succeeds) * np.eye(3)
    wrong = 1 - right
    readings = [
        [right, wrong, 0],
        [wrong / 2, right, wrong / 2],
        [0, 1 - right_when_failed, right_when_failed],
    ]
    inspection = [
        {"type": "categorical", "probabilities": dict(zip("012", row, strict=True))}
        for row in readings
    ]
    actions = [
        {"name": "run", "transition": wear.tolist()},
        {"name": "replace", "transition": (renewal @ wear).tolist(), "reward": -replacing},
        {"name": "inspect", "transition": wear.tolist(), "reward": -inspecting},
    ]
    actions[2]["observation"] = inspection
    return {
        "states": ["new", "worn", "failed"],
        "time_unit": "step",
        "discount_rate": -math.log(DISCOUNT),
        "initial_belief": [0.6, 0.4, 0],
        "observation": "none",
        "actions": [each | {"duration": {"type": "fixed", "value": 1}} for each in actions],
    }


def units():
    return [Model(document(*numbers)) for numbers in UNITS]
