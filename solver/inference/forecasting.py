"""Where a machine is heading if nothing is done."""

from dataclasses import dataclass

import numpy as np

from solver.core.arguments import check_instance, checked_belief
from solver.core.arrays import Floats
from solver.inference.belief import advance
from solver.model.compiled import Action, Model
from solver.model.sojourn import mean_matrix

_LEVELS = (0.1, 0.5, 0.9)
_POINTS = 200
_MOST_STEPS = 1000
_NEARLY_CERTAIN = 0.98


@dataclass(frozen=True)
class Arrival:
    """The time until a state, or a worse one, is first reached. None is beyond the forecast."""

    p10: float | None
    median: float | None
    p90: float | None


@dataclass(frozen=True)
class Forecast:
    action: str  # what is taken to go on
    times: list[float]
    probabilities: dict[str, list[float]]  # of each state, at each of the times
    time_to: dict[str, Arrival]  # for each state but the first


def forecast(model: Model, belief: Floats) -> Forecast:
    """Let the first wear action run on; in a model with none, repeat the first action."""
    check_instance("model", model, Model)
    belief = checked_belief(belief, len(model.hidden))
    wear = model.wear_actions()
    action = (wear or model.actions)[0]
    times, named, reached = (_wearing if wear else _stepping)(model, action, belief)

    def when(chances: Floats, level: float) -> float | None:
        if chances[-1] < level:
            return None
        first = int(np.argmax(chances >= level))
        if first == 0 or not wear:
            return float(times[first])
        return float(np.interp(level, chances[first - 1 : first + 1], times[first - 1 : first + 1]))

    shown = slice(None, None, 4 if wear else 1)
    return Forecast(
        action.name,
        times[shown].tolist(),
        dict(zip(model.states, named[shown].T.tolist(), strict=True)),
        {
            state: Arrival(*(when(reached[:, index], level) for level in _LEVELS))
            for index, state in enumerate(model.states[1:], start=1)
        },
    )


def _wearing(model: Model, action: Action, belief: Floats) -> tuple[Floats, Floats, Floats]:
    """Times (T,), and the chances (T, m) of being in each state and of having reached it."""
    document = next(a for a in model.document.actions if a.name == action.name)
    end = sum(life.moments()[0] for life in document.lifetimes(len(model.states))) / 8 or 1.0
    for _ in range(60):
        ahead = model.hidden.by_name(advance(action, belief[None], np.array([end])))
        if ahead[0, -1] >= _NEARLY_CERTAIN:
            break
        end *= 1.25
    times = end * np.linspace(0, 1, _POINTS + 1) ** 2  # closest where the next change may be
    named = model.hidden.by_name(advance(action, np.tile(belief, (len(times), 1)), times))
    return times, named, np.cumsum(named[:, ::-1], axis=1)[:, ::-1]


def _stepping(model: Model, action: Action, belief: Floats) -> tuple[Floats, Floats, Floats]:
    """As `_wearing`, with a step of the action's mean duration."""
    matrix = mean_matrix(action)
    better = model.hidden.names < np.arange(len(model.states))[:, None]  # (m, n)
    waiting = belief * better  # row j: the machines that have not yet reached state j
    times, beliefs, reached = [0.0], [belief], [1 - waiting.sum(axis=1)]
    while len(times) <= _MOST_STEPS and reached[-1][-1] < _NEARLY_CERTAIN:
        times.append(times[-1] + action.mean_duration(beliefs[-1]))
        beliefs.append(beliefs[-1] @ matrix)
        waiting, before = (waiting @ matrix) * better, waiting
        reached.append(1 - waiting.sum(axis=1))
        if np.abs(waiting - before).max() < 1e-12:
            break
    return np.array(times), model.hidden.by_name(np.array(beliefs)), np.array(reached)
