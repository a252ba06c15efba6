"""What a policy earns for each unit of time beyond the best calendar, on the same machines.

A *calendar* does one intervention after each fixed spell of running. Both strategies are followed
for many lives of a new machine, and a discounted return is turned into the steady rate that is
worth as much. So the work does not grow as the discount rate falls, as that of `compare` does.

Weakness: what a machine is worth when its run ends is left out. The search may suit its calendar to
that ending and the policy cannot, so the advantage errs low.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from solver.core.arrays import Floats
from solver.core.watcher import UNWATCHED, Watcher
from solver.model.compiled import Model
from solver.model.dynamics import annuity
from solver.planning.policy import Policy
from solver.simulation.agents import Agent, Rule, RuleAgent, agent_for
from solver.simulation.comparison import check_comparable, lives_of, repairs_of
from solver.simulation.running import Ending, play
from solver.simulation.thinning import Thinning
from solver.simulation.worlds import PhysicalWorld

_LIVES = 8
_LEAST_DISCOUNT = 0.01  # a run ends here, if that comes first
_MACHINES = 80
_SEARCH = ((40, 12), (400, 1))  # in each round: the machines, and how many calendars go on
# As shares of a life. The last is never reached, for a machine that is best left alone.
_SPELLS = (*np.geomspace(0.02, 2, 48).tolist(), 3, 5, 2 * _LIVES)


@dataclass(frozen=True)
class Advantage:
    """For machines that wear `pace` times as fast as the model says.

    Rates are rewards for each unit of time. `gain` is the policy's less the calendar's, and its 95%
    `interval` allows for the luck of the simulation only. The calendar runs `watch` for a `spell`
    and then does `intervention`; if it never does, the spell is None.
    """

    pace: float
    gain: float
    interval: tuple[float, float]
    policy_rate: float
    calendar_rate: float
    watch: str
    spell: float | None
    intervention: str


def advantages_over_calendar(
    policy: Policy, paces: Sequence[float] = (1.0,), watcher: Watcher = UNWATCHED
) -> list[Advantage]:
    """One for each pace. The calendar is the best for that pace, while the policy is not told it.

    Calendars are chosen on other machines than those reported. The policy must have no horizon.
    Raises `InputError` for a model that `compare` refuses, or too little time.
    """
    model = policy.model
    check_comparable(model)
    span = _LIVES * max(lives_of(model))
    if model.discount_rate > 0:
        span = min(span, -math.log(_LEAST_DISCOUNT) / model.discount_rate)
    trial = _Trial(model, span)

    searching = watcher.part(0, 2)
    calendars = [
        trial.best_calendar(pace, searching.part(index, len(paces)))
        for index, pace in enumerate(paces)
    ]
    runs = _MACHINES * len(paces)
    unreported = Watcher(out_of_time=watcher.out_of_time)
    by_calendar = trial.rates(RuleAgent(calendars, runs), _MACHINES, paces, 0, unreported)
    agent = agent_for(policy, model.hidden.fresh(trial.belief), runs)
    by_policy = trial.rates(agent, _MACHINES, paces, 0, watcher.part(1, 2))

    advantages = []
    for index, (pace, calendar) in enumerate(zip(paces, calendars, strict=True)):
        gains = by_policy[:, index] - by_calendar[:, index]
        gain = float(gains.mean())
        margin = float(special.stdtrit(_MACHINES - 1, 0.975) * gains.std(ddof=1) / _MACHINES**0.5)
        spell = calendar.watch.mean_duration(model.initial_belief)
        advantage = Advantage(
            pace=pace,
            gain=gain,
            interval=(gain - margin, gain + margin),
            policy_rate=float(by_policy[:, index].mean()),
            calendar_rate=float(by_calendar[:, index].mean()),
            watch=calendar.watch.name,
            spell=spell if spell < span else None,
            intervention=calendar.intervention.name,
        )
        advantages.append(advantage)
    return advantages


class _Trial:
    """New machines of one model, each followed for the same span."""

    def __init__(self, model: Model, span: float) -> None:
        self.model = model
        self.span = span
        self.belief = model.hidden.by_name(model.initial_belief)

    def best_calendar(self, pace: float, watcher: Watcher) -> Rule:
        left = self._calendars(pace)
        for stage, (machines, kept) in enumerate(_SEARCH):
            agent = RuleAgent(left, machines * len(left))
            part = watcher.part(stage, len(_SEARCH))
            rates = self.rates(agent, machines, [pace] * len(left), 1 + stage, part)
            left = [left[index] for index in np.argsort(-rates.mean(axis=0))[:kept]]
        return left[0]

    def rates(
        self, agent: Agent, machines: int, paces: Sequence[float], seed: int, watcher: Watcher
    ) -> Floats:
        """(machines, paces): each machine has a run at each pace, all with the same luck."""
        model = self.model
        runs = machines * len(paces)
        world = PhysicalWorld(model, self.belief, runs, seed, copies=len(paces), paces=paces)
        thinning = Thinning.none(runs, self.span)
        tally = play(model, world, agent, thinning, Ending(self.span), watcher)
        worth_of_a_rate = annuity(np.array([self.span]), model.discount_rate)
        return np.asarray(tally.returns.reshape(machines, len(paces)) / worth_of_a_rate)

    def _calendars(self, pace: float) -> list[Rule]:
        model = self.model
        calendars = []
        for watch, life in zip(model.wear_actions(), lives_of(model), strict=True):
            spells = {float(f"{share * life / pace:.2g}") for share in _SPELLS}
            watches = [watch.lasting(spell) for spell in sorted(spells)]
            calendars += [Rule(*pair) for pair in product(watches, repairs_of(model))]
        return calendars
