"""Small models with every term of a reading, and machines that follow them to the letter."""

import numpy as np
from scipy import special

from solver import History, Model, Passage

INLET = {"turbidity_in": {"effect": -0.7, "usual": 1.5, "log": True}}


def document(**keys):
    return {
        "states": ["good", "worn", "bad"],
        "discount_rate": 0.01,
        "ageing": True,
        "observation": [{"type": "beta", "a": a, "b": 40} for a in (5, 12, 30)],
        "actions": [
            {
                "name": "run",
                "wear": {"type": "gamma", "shape": 4, "scale": 8},
                "duration": {"type": "fixed", "value": 1},
                "reward_rate": [500, 250, -300],
            },
            {
                "name": "renew",
                "transition": [[1, 0, 0]] * 3,
                "renews": True,
                "duration": {"type": "fixed", "value": 3},
                "reward": -800,
            },
        ],
    } | keys


def gradual(**keys):
    written = document(rise=0.9, **keys)
    clean = {"name": "clean", "wear_left": {"type": "beta", "a": 6, "b": 9}, "reward": -200}
    written["actions"].append(clean | {"duration": {"type": "fixed", "value": 2}})
    return written


def level_moments(model):
    """The mean and deviation of the logit in each hidden state, from the document alone."""
    a, b = np.array([(state.a, state.b) for state in model.document.observation]).T
    names = model.hidden.names
    means = (special.digamma(a) - special.digamma(b))[names]
    if model.document.rise:
        means = means + model.document.rise * ((np.arange(len(names)) % 8 + 0.5) / 8 - 0.5)
    return means, np.sqrt(special.polygamma(1, a) + special.polygamma(1, b))[names]


def histories(written, units=6, days=400, seed=0, gaps=(1.0,), work_every=70):
    model = Model(written)
    rng = np.random.default_rng(seed)
    means, sds = level_moments(model)
    effect = -0.7 if model.covariates.names else 0.0
    found = []
    for _ in range(units):
        baseline = model.document.baseline_sd * rng.standard_normal()
        state, noise, passages = 0, None, []
        for day in range(1, days):
            action = model.actions[0 if day % work_every else rng.integers(1, len(model.actions))]
            gap = float(rng.choice(gaps))
            state = rng.choice(len(means), p=action.dynamics.matrices(np.array([gap]))[0, state])
            if action.name != "run":
                passages.append(Passage(action.name))
                noise = None
                continue
            carry = 0.0 if noise is None else model.document.autocorrelation**gap
            noise = carry * (noise or 0) + sds[state] * np.sqrt(1 - carry**2) * rng.normal()
            inlet = 1.5 * np.exp(0.6 * np.sin(day / 40) + 0.2 * rng.normal())
            logit = means[state] + baseline + noise + effect * np.log(inlet / 1.5)
            beside = {"turbidity_in": inlet, "temperature": rng.normal(10, 4)}
            passages.append(Passage("run", gap, float(special.expit(logit)), covariates=beside))
        found.append(History(passages))
    return found
