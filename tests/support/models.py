"""Model documents for tests, and their policies' bounds."""

import numpy as np
from pydantic import TypeAdapter

from solver import update_belief
from solver.model.bundled import example_document
from solver.probability.distributions import Lifetime

_LIFETIME = TypeAdapter(Lifetime)
TIMES = [
    {"type": "fixed", "value": 7},
    {"type": "discrete", "values": [3, 9.5, 12], "probabilities": [0.2, 0.5, 0.3]},
    {"type": "exponential", "mean": 8},
    {"type": "weibull", "scale": 9, "shape": 2.5},
    {"type": "weibull", "scale": 6, "shape": 0.7},
    {"type": "gamma", "shape": 3, "scale": 2.5},
    {"type": "lognormal", "mu": 2, "sigma": 0.6},
    {"type": "uniform", "low": 2, "high": 13},
    {"type": "truncated_normal", "mean": 6, "sd": 4},
]
SENSORS = [
    "beta",
    "normal",
    "lognormal",
    "gamma",
    "categorical",
    "multivariate_normal",
    "independent",
]


def changed(name, *edits, **keys):
    """A bundled document with other top-level keys, and with (path, value) edits."""
    document = example_document(name) | keys
    for path, value in edits:
        *parents, last = [int(part) if part.isdigit() else part for part in path.split(".")]
        place = document
        for part in parents:
            place = place[part]
        place[last] = value
    return document


def raw_bound(policy, belief):
    """The bound itself. That of a decision is raised to its value, so is never below it."""
    return policy.upper_bound(belief[None])[0]


def in_shorter_units(document, factor):
    """The same machine, with times counted in a unit that is `factor` times as short."""

    def stretched(time):
        if isinstance(time, list):
            return [stretched(each) for each in time]
        if time is None or time["type"] == "next_state":
            return time
        if time["type"] == "choice":
            return time | {"values": [value * factor for value in time["values"]]}
        return _LIFETIME.validate_python(time).stretched(factor).model_dump(mode="json")

    actions = [
        action
        | {key: stretched(action[key]) for key in ("wear", "duration") if key in action}
        | {"reward_rate": (np.array(action.get("reward_rate", 0)) / factor).tolist()}
        for action in document["actions"]
    ]
    return document | {"discount_rate": document["discount_rate"] / factor, "actions": actions}


def random_observation(rng, kind, state):
    level, spread = state + rng.uniform(0.5, 1.5), rng.uniform(0.4, 1.2)
    if kind == "independent":
        parts = [random_observation(rng, part, state) for part in ("gamma", "categorical")]
        return {"type": kind, "parts": parts}
    return {"type": kind} | {
        "beta": {"a": 1.5 * level, "b": 4 * spread},
        "normal": {"mean": level, "sd": spread},
        "lognormal": {"mu": level / 2, "sigma": spread / 2},
        "gamma": {"shape": 1.5 * level, "scale": spread},
        "categorical": {
            "probabilities": dict(zip("abc", rng.dirichlet([1, 1, 1]).tolist(), strict=True))
        },
        "multivariate_normal": {"mean": [level, spread], "cov": [[spread, 0.2], [0.2, 1]]},
    }[kind]


def random_document(seed, states=3, actions=3, sensor=None, times=TIMES):
    """The actions take turns at one duration, one for each state, and one for each transition."""
    rng = np.random.default_rng(seed)
    sensor = sensor or SENSORS[seed % len(SENSORS)]

    def duration(*shape):
        return (
            [duration(*shape[1:]) for _ in range(shape[0])]
            if shape
            else times[rng.integers(len(times))]
        )

    def action(index):
        body = {"transition": rng.dirichlet(np.full(states, 0.5), states).tolist()}
        body["duration"] = duration(*[states] * (index % 3))
        if index == 0 and seed % 2:
            body = {"wear": duration(states - 1), "duration": duration()}
        return body | {
            "name": f"a{index}",
            "reward": rng.normal(-10, 10, states).tolist(),
            "reward_rate": rng.normal(5, 10, states).tolist(),
        }

    known = sensor in ("exact", "none")
    return {
        "states": [f"s{i}" for i in range(states)],
        "discount_rate": 0.05,
        "initial_belief": rng.dirichlet(np.ones(states)).tolist(),
        "observation": sensor
        if known
        else [random_observation(rng, sensor, s) for s in range(states)],
        "outlier_probability": 0.05 * (seed % 3 == 0),
        "actions": [action(index) for index in range(actions)],
    }


def fixed(value):
    return {"type": "fixed", "value": value}


def belief_after(model, *steps):
    """From the initial belief. Each step is an action, the time that it took, and a reading."""
    belief = model.initial_belief
    for step in steps:
        belief = update_belief(model, belief, *step).belief
    return belief


def warning_codes(result):
    return [warning.code for warning in result.warnings]
