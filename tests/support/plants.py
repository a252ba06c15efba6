"""Made-up histories of filters with true Weibull lifetimes."""

import numpy as np

from solver import History, Model, Passage
from tests.support.models import changed

TRUTH = Model.example("rgf-ageing")


def wrong_template(factor=2, **keys):
    """Lifetimes `factor` times too long, and readings with their odds as many times too high."""
    document = changed("rgf-ageing", **keys)
    for action in document["actions"][:2]:
        action["wear"]["scale"] *= factor
    for state in document["observation"]:
        state["b"] /= factor
    return document


def daily_readings(seed, days=150, speed=1.0):
    """Days 1, 2, ... and the state and ratio on each."""
    rng = np.random.default_rng(seed)
    times = np.arange(1.0, days + 1)
    states = np.searchsorted(np.cumsum(60 / speed * rng.weibull(3, 3)), times)
    return times, states, TRUTH.sensor.sample(rng, states)[:, 0]


def histories(units=40, days=150, edit=float, seed=0):
    ratios = (daily_readings(seed * 1000 + unit, days)[2] for unit in range(units))
    return [History([Passage("do_nothing", 1.0, edit(ratio)) for ratio in each]) for each in ratios]
