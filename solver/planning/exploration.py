"""Collecting the beliefs to back up: the paper's Algorithms 1 and 3."""

import numpy as np

from solver.core.arrays import Floats, Ints
from solver.inference.sampling import observe, sample_transitions
from solver.model.compiled import Model
from solver.model.sensors.labels import draw
from solver.planning.vectors import AlphaVectors

_WALK_LENGTH = 8
_MOST_CORNERS = 100


def random_exploration(model: Model, count: int, rng: np.random.Generator) -> Floats:
    """Algorithm 1: up to `count` distinct beliefs met under random actions, the initial one first.

    Many walks run side by side. They start from the initial belief and from certainty of each
    state, so that the policy is good at beliefs which users set by hand, too.
    """
    named = len(model.states)
    corners = model.certain_beliefs[:: -(-named // _MOST_CORNERS)]
    beliefs = distinct(np.vstack([model.initial_belief, corners]))
    walkers = np.tile(model.initial_belief, (-(-count // _WALK_LENGTH), 1))
    walkers[1::2] = corners[np.arange(len(walkers) // 2) % len(corners)]
    for _ in range(4 * _WALK_LENGTH):
        if len(beliefs) >= count:
            break
        walkers = _successors(model, walkers, random_actions(model, len(walkers), rng), rng)
        beliefs = distinct(np.vstack([beliefs, walkers]))
    return beliefs[:count]


def expand_beliefs(
    model: Model, beliefs: Floats, policy: AlphaVectors, count: int, rng: np.random.Generator
) -> Floats:
    """Algorithm 3: add beliefs met under the policy's actions, until there are `count`.

    Half the steps go on from the beliefs just added, and a tenth try a random action: otherwise
    a plan that pays off only several steps later is never found.
    """
    batch = -(-(count - len(beliefs)) // 4)
    walkers = np.tile(model.initial_belief, (max(batch, 0), 1))
    for _ in range(4 * _WALK_LENGTH):
        if len(beliefs) >= count:
            break
        walkers[1::2] = beliefs[rng.integers(len(beliefs), size=batch // 2)]
        actions = policy.actions[policy.best(walkers)[1]]
        actions = np.where(rng.random(batch) < 0.1, random_actions(model, batch, rng), actions)
        walkers = _successors(model, walkers, actions, rng)
        beliefs = distinct(np.vstack([beliefs, walkers]))
    return beliefs[:count]


def random_actions(model: Model, count: int, rng: np.random.Generator) -> Ints:
    """Indices into `Model.actions`, each as likely as another: (count,)."""
    return rng.integers(len(model.actions), size=count)


def distinct(beliefs: Floats) -> Floats:
    """The first of each group of beliefs that agree to four decimals, in their order."""
    keys = np.round(beliefs * 1e4).astype(np.int16)
    rows = keys.view(np.dtype((np.void, keys.strides[0]))).ravel()
    return beliefs[np.sort(np.unique(rows, return_index=True)[1])]


def _successors(model: Model, beliefs: Floats, actions: Ints, rng: np.random.Generator) -> Floats:
    """The steps that both algorithms share: simulate one action from each belief, and update."""
    states = draw(rng, beliefs)
    successors = np.empty_like(beliefs)
    for index in np.unique(actions):
        action, rows = model.actions[index], actions == index
        ends, elapsed = sample_transitions(action, states[rows], rng)
        readings = action.sensor.sample(rng, model.hidden.names[ends])
        successors[rows] = observe(model, action, beliefs[rows], elapsed, readings)
    return successors
