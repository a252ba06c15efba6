"""A filter's belief as a function of its windows and work, taken in time order. No I/O.

With ageing the belief moves on continuously, and each window is evidence. An intervention takes
effect when it is logged, and wear pauses while it lasts.

Without ageing the paper's protocol holds: the belief stands still while an action runs, and the
latest window is the observation when the action ends.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from service.core.clock import NEVER, unit_of
from service.tracking.entries import Work
from service.tracking.surprise import updated_surprise
from service.tracking.windows import Window
from solver import InputError, Model, Update, update_belief
from solver.core import Floats, Notice
from solver.inference import UNLIKELY, advance
from solver.model import Reading, mean_matrix

# The median of fewer samples than this is at the mercy of one wild value.
_ROBUST = 3
_MOST_IDLE_LEGS = 10_000


@dataclass
class Moment:
    """All that the timeline remembers beside the belief. Stored as JSON in every checkpoint."""

    time: int
    action: str  # the one that is running
    began: int
    ends: int
    logged: bool = False
    overdue: int | None = None  # when an action first ran out since work was last logged
    reading: Reading = None  # without ageing: the observation, were the action to end now
    doubted: list[float] | None = None  # the belief, had a lone unlikely reading been trusted
    surprise: float = 0.0
    last_reading: int | None = None
    alarms: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[tuple[str, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Step:
    position: int  # the time of the event that caused it
    details: dict[str, Any]
    belief: Floats
    moment: Moment


class Leg(NamedTuple):
    """One move of the belief, as a fit needs it."""

    time: int
    action: str
    elapsed: float | None
    reading: Reading = None
    window: Window | None = None  # where the reading came from


class Timeline:
    def __init__(self, model: Model, origin: int, belief: Floats, moment: Moment | None) -> None:
        self.model, self.origin, self.belief = model, origin, belief
        self.unit = unit_of(model)
        self.first = model.actions[0]
        self.continuous = model.document.ageing and self.first.dynamics.depends_on_time
        self.moment = moment or Moment(origin, self.first.name, origin, origin)
        if moment is None or moment.action not in model.action_names:
            self._begin(self.first.name, self.moment.time)
        self.steps: list[Step] = []
        self.legs: list[Leg] = []
        self._position = origin
        self._source: Window | None = None

    @property
    def clock(self) -> float:
        return (self.moment.time - self.origin) / self.unit

    def take(self, event: Window | Work) -> None:
        self._position = event.time
        if isinstance(event, Window):
            self._window(event)
        elif not event.counts or event.time < self.origin:
            details = {"action": event.action, "retracted": event.retracted}
            self._emit(event.kind, event.time, [], written_by=event.written_by, **details)
        else:
            self._work(event)
        # A replay resumes from an event's last step, so that must hold all that the event set off.
        self.steps[-1] = replace(self.steps[-1], belief=self.belief, moment=replace(self.moment))

    def _window(self, window: Window) -> None:
        self._run_until(window.time - 1)
        moment, reading = self.moment, window.reading(self.model)
        self._pass(window.time)
        notices: list[Notice] = []
        if reading is not None:
            moment.last_reading = window.time
            if self.continuous:
                notices = self._weigh(reading, window)
            elif self.model.variants(moment.action)[0].sensor is self.first.sensor:
                moment.reading, self._source = reading, window
        elif window.medians.get("turbidity_in") == 0:
            notices = [Notice("zero_inlet", "the inlet's median is 0, so there is no ratio")]
        if window.alarms is not None:
            moment.alarms = [(alarm.code, alarm.message) for alarm in window.alarms]
        self._emit(
            "window",
            window.time,
            notices,
            written_by=window.written_by,
            action=moment.action,
            observation=reading,
            samples=window.samples,
            turbidity_in=window.medians.get("turbidity_in"),
            turbidity_out=window.medians.get("turbidity_out"),
        )
        self._run_until(window.time)

    def _work(self, work: Work) -> None:
        self._run_until(work.time)
        self._pass(work.time)
        moment, notices = self.moment, []
        if work.action not in self.model.action_names:
            notices = [Notice("unknown_action", f"this model has no {work.action}; it was ignored")]
        else:
            if not self.continuous:
                self._conclude(work.time)
            self._begin(work.action, work.time, work.duration, logged=True)
            moment.overdue, moment.doubted = None, None
            if not self.continuous:
                moment.reading = work.observation
            elif self.model.is_intervention(work.action):
                notices = self._apply(work.action, None, work.observation)
            elif work.observation is not None:
                notices = self._apply(work.action, 0.0, work.observation)
        details = {"action": work.action, "elapsed": work.duration, "observation": work.observation}
        self._emit("work", work.time, notices, written_by=work.written_by, **details)

    def _run_until(self, time: int) -> None:
        """End the running action if its time is up, and let the first action follow it."""
        moment = self.moment
        if moment.ends > time:
            return
        ended = moment.ends
        self._pass(ended)
        if not self.continuous:
            self._conclude(ended)
        moment.overdue = moment.overdue or ended
        self._begin(self.first.name, ended)
        # Whole rounds of the first action with nothing in them are taken together.
        if rounds := (time - ended) // (length := moment.ends - ended):
            self._pass(ended + rounds * length)
            if not self.continuous:
                matrix = mean_matrix(self.model.variants(self.first.name)[-1])
                self.belief = self.belief @ np.linalg.matrix_power(matrix, rounds)
                self.belief /= self.belief.sum()
                self.legs += [Leg(moment.time, moment.action, None)] * min(rounds, _MOST_IDLE_LEGS)
                elapsed = rounds * length / self.unit
                self._emit("action_end", moment.time, [], action=moment.action, elapsed=elapsed)
            moment.began, moment.ends = moment.time, moment.time + length

    def _begin(
        self, name: str, time: int, duration: float | None = None, *, logged: bool = False
    ) -> None:
        if duration is None:
            duration = max(v.mean_duration(self.belief) for v in self.model.variants(name))
        moment = self.moment
        moment.action, moment.began, moment.logged, moment.reading = name, time, logged, None
        self._source = None
        moment.ends = min(time + max(round(duration * self.unit), 1), NEVER)

    def _pass(self, time: int) -> None:
        """Move the clock on, and with ageing the belief too."""
        moment = self.moment
        if self.continuous and time > moment.time and not self.model.is_intervention(moment.action):
            action = self.model.variants(moment.action)[0]
            elapsed = np.array([(time - moment.time) / self.unit])
            self.legs.append(Leg(time, action.name, float(elapsed[0])))
            self.belief = advance(action, self.belief[None], elapsed)[0]
            if moment.doubted is not None:
                moment.doubted = advance(action, np.array([moment.doubted]), elapsed)[0].tolist()
        moment.time = time

    def _conclude(self, time: int) -> None:
        """Without ageing: apply the running action, which ends now, on time or early."""
        moment = self.moment
        elapsed = (time - moment.began) / self.unit
        wears = self.model.variants(moment.action)[0].dynamics.depends_on_time
        # A matrix is all or nothing: one that nobody logged counts once half its time has passed.
        if moment.logged or (elapsed > 0 if wears else 2 * time >= moment.began + moment.ends):
            notices = self._apply(moment.action, elapsed if wears else None, moment.reading)
            details = {"action": moment.action, "elapsed": elapsed, "observation": moment.reading}
            self._emit("action_end", time, notices, **details)

    def _weigh(self, reading: Reading, window: Window) -> list[Notice]:
        """With ageing: take a window's reading. A lone unlikely one waits for the next to agree."""
        moment = self.moment
        name = self.first.name if self.model.is_intervention(moment.action) else moment.action
        self.legs.append(Leg(moment.time, name, 0.0, reading, window))
        doubted, moment.doubted = moment.doubted, None
        update, notices = self._update(self.belief, name, 0.0, reading)
        moment.surprise = updated_surprise(moment.surprise, update)
        if doubted is not None:
            other, other_notices = self._update(np.array(doubted), name, 0.0, reading)
            if other.log_evidence > update.log_evidence:
                self.belief = other.belief
                return other_notices
        if update.tail_probability < UNLIKELY and window.samples < _ROBUST:
            moment.doubted = update.belief.tolist()
            message = "this reading rests on one or two samples, so it counts once the next agrees"
            return [*notices, Notice("reading_held", message)]
        self.belief = update.belief
        return notices

    def _apply(self, action: str, elapsed: float | None, reading: Reading) -> list[Notice]:
        self.legs.append(Leg(self.moment.time, action, elapsed, reading, self._source))
        update, notices = self._update(self.belief, action, elapsed, reading)
        self.belief = update.belief
        if reading is not None:
            self.moment.surprise = updated_surprise(self.moment.surprise, update)
        return notices

    def _update(
        self, belief: Floats, action: str, elapsed: float | None, reading: Reading
    ) -> tuple[Update, list[Notice]]:
        """A stored reading that this model cannot take is left out, and never blocks the rest."""
        try:
            update = update_belief(self.model, belief, action, elapsed, reading, field="reading")
        except InputError as error:
            update = update_belief(self.model, belief, action, elapsed, None)
            return update, [Notice("reading_unusable", str(error))]
        return update, list(update.warnings)

    def _emit(self, kind: str, time: int, notices: list[Notice], **details: Any) -> None:
        self.moment.warnings = [(notice.code, notice.message) for notice in notices]
        warnings = [vars(notice) for notice in notices]
        details |= {"kind": kind, "time": time, "clock": self.clock, "warnings": warnings}
        self.steps.append(Step(self._position, details, self.belief, replace(self.moment)))
