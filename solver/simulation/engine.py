"""Running many machines side by side, and summing up what happened."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy import special

from solver.core.arguments import check_instance
from solver.core.arrays import Floats
from solver.core.errors import InputError
from solver.core.schema import Flag, Options
from solver.core.watcher import UNWATCHED, Watcher
from solver.model.compiled import Model
from solver.model.document import SECONDS, Belief, belief_array
from solver.planning.policy import Policy
from solver.simulation.agents import Agent, PolicyAgent
from solver.simulation.worlds import ModelWorld, PhysicalWorld, World

# An endless run stops when the discount has fallen to this.
_NEGLIGIBLE_DISCOUNT = 1e-6
_MOST_BELIEF_ENTRIES = 20_000_000


class SimulationOptions(Options):
    """Which machines to simulate.

    `runs` machines start from `belief`, given in state order or by name. They follow the model, or
    if `physical` they draw true lifetimes. The same `seed` gives the same result. A bad value
    raises `InputError`.
    """

    runs: int = Field(default=10_000, strict=True, ge=2, le=1_000_000)
    seed: int = Field(default=0, strict=True, ge=0, le=2**53)
    belief: Belief | None = Field(default=None, description="Default: the initial belief.")
    physical: Flag = Field(
        default=False, description="Draw true lifetimes, and carry age from action to action."
    )


@dataclass(frozen=True)
class Simulation:
    """What a strategy earned and did, over `runs` machines that each ran for a time `span`.

    `mean` is that of the discounted return, with its `standard_error` and a 95% `interval`.
    `action_counts` are means for one run; `actions_per_year` is None if time is in steps.
    `time_in_state` and `downtime`, the time in interventions, are shares of the span.
    """

    mean: float
    standard_error: float
    interval: tuple[float, float]
    runs: int
    span: float
    action_counts: dict[str, float]
    actions_per_year: dict[str, float] | None
    time_in_state: dict[str, float]
    downtime: float


def simulate(
    policy: Policy, options: SimulationOptions | None = None, watcher: Watcher = UNWATCHED
) -> Simulation:
    """The return of doing what `policy.decide` says, by Monte Carlo.

    A run lasts until the horizon, or without one until the discount is a millionth.

    Parameters
    ----------
    policy : Policy
    options : SimulationOptions, optional
        Say whether machines match the policy's model, or really age.
    watcher : Watcher, optional

    Raises
    ------
    InputError
        For a bad argument, too many runs, physical machines without wear, or too little time.
    """
    options = options or SimulationOptions()
    check_arguments(policy, options, watcher)
    model = policy.model
    check_options(model, options)
    belief = policy_belief(model, options)
    world: World
    if options.physical:
        world = PhysicalWorld(model, starting_belief(model, options), options.runs, options.seed)
    else:
        world = ModelWorld(model, belief, options.runs, np.random.default_rng(options.seed))
    agent = PolicyAgent(policy, belief, options.runs)
    return run(model, world, agent, options.runs, span_of(policy), watcher)


def check_arguments(policy: Policy, options: SimulationOptions, watcher: Watcher) -> None:
    """Refuse arguments of the wrong class."""
    check_instance("policy", policy, Policy)
    check_instance("options", options, SimulationOptions)
    check_instance("watcher", watcher, Watcher)


def check_options(model: Model, options: SimulationOptions) -> None:
    """Raise at once what a simulation of this model would refuse."""
    if options.runs > (most := _MOST_BELIEF_ENTRIES // len(model.hidden)):
        raise InputError("runs", f"got {options.runs}; this model allows at most {most}")
    if options.physical and not model.wear_actions():
        raise InputError("physical", "this model has no wear to draw lifetimes from; omit it")
    starting_belief(model, options)


def policy_belief(model: Model, options: SimulationOptions) -> Floats:
    """What the policy starts from: (n,). Physical machines start fresh in their state."""
    if options.belief is None or options.physical:
        return model.hidden.fresh(starting_belief(model, options))
    return model.belief(options.belief)


def starting_belief(model: Model, options: SimulationOptions) -> Floats:
    """By name: (m,)."""
    if options.belief is None:
        return model.hidden.by_name(model.initial_belief)
    return belief_array("belief", options.belief, model.states)


def span_of(policy: Policy) -> float:
    """How long a run lasts: to the horizon, or until the discount is negligible."""
    if policy.horizon:
        return policy.horizon.length
    return -math.log(_NEGLIGIBLE_DISCOUNT) / policy.model.discount_rate


def run(
    model: Model,
    world: World,
    agent: Agent,
    runs: int,
    span: float,
    watcher: Watcher,
) -> Simulation:
    """Let an agent act in a world until each run has lasted `span`, and sum up."""
    clocks, returns = np.zeros((2, runs))
    occupancy = np.zeros(len(model.states))
    counts = dict.fromkeys(model.action_names, 0.0)
    downtime = 0.0
    while len(active := np.flatnonzero(clocks < span * (1 - 1e-12))):
        watcher.progress(float(np.minimum(clocks, span).mean() / span))
        if watcher.out_of_time():
            raise InputError("runs", f"{runs} runs did not finish in the time allowed; use fewer")
        choices = agent.choose(active, span - clocks[active])
        for index in np.unique(choices).tolist():
            action = agent.actions[index]
            rows = active[choices == index]
            outcome = world.act(action, rows, span - clocks[rows])
            agent.learn(index, rows, outcome)
            returns[rows] += np.exp(-model.discount_rate * clocks[rows]) * outcome.reward
            clocks[rows] += outcome.elapsed
            occupancy += outcome.occupancy
            counts[action.name] += len(rows) / runs
            if model.is_intervention(action.name):
                downtime += float(outcome.occupancy.sum())

    mean = float(returns.mean())
    error = float(returns.std(ddof=1) / math.sqrt(runs))
    margin = float(special.stdtrit(runs - 1, 0.975)) * error
    years = span * SECONDS.get(model.document.time_unit, 0) / SECONDS["year"]
    return Simulation(
        mean=mean,
        standard_error=error,
        interval=(mean - margin, mean + margin),
        runs=runs,
        span=span,
        action_counts=counts,
        actions_per_year={name: n / years for name, n in counts.items()} if years else None,
        time_in_state=dict(zip(model.states, (occupancy / (runs * span)).tolist(), strict=True)),
        downtime=downtime / (runs * span),
    )
