"""What machines did and read, and the same as flat arrays for the likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from solver.core.arguments import check_each, check_flag, check_instance, checked_time
from solver.core.arrays import Bools, Floats, Ints
from solver.core.errors import InputError, format_value, position
from solver.model.compiled import Model, NamedBelief
from solver.model.covariates import checked_covariate
from solver.model.document import belief_array
from solver.model.sensors.base import Reading

# Ageing wear is rounded to this fraction of the usual gap, with the remainders carried over.
_TICKS_IN_A_GAP = 64
_MANY_UNITS = 8
STAY = ("", 0.0)


@dataclass(frozen=True)
class Passage:
    """A stretch of one action, and what was read at its end.

    Parameters
    ----------
    action : str
        Its name in the template.
    elapsed : float, optional
        How long it lasted. Only wear needs it; the default is its mean, or longest, duration.
    reading : optional
        As for `update_belief`.
    state : str, optional
        The state at its end, if an inspection made that certain.
    held_out : bool
        This and all later passages of the machine only score the fit.
    covariates : mapping, optional
        By name, other things that were measured with the reading and may shift it.
    span : float
        The time that the reading sums up, such as a day for a day's median.
    failed : bool, optional
        Whether the machine was in the last state at its end, if that is known. A failure lies
        between the last passage that says False and the first that says True.

    Raises
    ------
    InputError
        For a value of the wrong kind. Names and readings are checked by `fit`.
    """

    action: str
    elapsed: float | None = None
    reading: Reading = None
    state: str | None = None
    held_out: bool = False
    covariates: Mapping[str, float | None] | None = None
    span: float = 0.0
    failed: bool | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_instance("action", self.action, str)
        if self.elapsed is not None:
            object.__setattr__(self, "elapsed", checked_time("elapsed", self.elapsed))
        if self.held_out is not False:
            check_flag("held_out", self.held_out)
        if self.covariates is not None:
            check_instance("covariates", self.covariates, Mapping)
        object.__setattr__(self, "span", checked_time("span", self.span))
        if self.failed is not None:
            check_flag("failed", self.failed)


@dataclass(frozen=True)
class History:
    """What one machine did and read.

    Parameters
    ----------
    passages : sequence of Passage
        In the order of time.
    belief : optional
        At the start, as for `Model.belief`. The default is the model's initial belief.
    failed : bool
        It reached the last state in its last passage, and no sooner.
    unwatched : int
        So many passages went by before records began. Had it failed in them, it would not be
        among the histories, so the fit does not take its survival for a sign of long lives.

    Raises
    ------
    InputError
        For a value of the wrong kind. The belief is checked by `fit`.
    """

    passages: Sequence[Passage]
    belief: NamedBelief | None = None
    failed: bool = False
    unwatched: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        check_each("passages", self.passages, Passage)
        check_flag("failed", self.failed)
        if self.unwatched not in range(len(self.passages) + 1):
            problem = f"got {format_value(self.unwatched)}"
            raise InputError("unwatched", f"{problem}; give 0 to the number of passages")


@dataclass(frozen=True)
class Steps:
    """T steps of U machines, end to end. A step is one transition matrix and then evidence."""

    moves: Sequence[tuple[str, float]]  # each distinct action and duration
    move: Ints  # (T,)
    starts: Ints  # (U + 1,)
    beliefs: Sequence[NamedBelief | None]  # (U,)
    read: Ints  # (R,): the steps that end in a reading by the model's own sensor
    readings: Floats  # (R, width)
    held_out: Bools  # (R,)
    covariates: Mapping[str, Floats]  # by name (R,), with NaN where one is missing
    spans: Floats  # (R,)
    other_evidence: Floats | None  # (m, T): log likelihoods that are not being fitted
    failures: int = 0
    unwatched: "Steps | None" = None  # survivals that are given, so that their chance divides


def with_some_held_out(histories: Sequence[History]) -> Sequence[History]:
    """Unless some are already: a quarter of the machines, or with few the last quarter of each."""
    if any(passage.held_out for history in histories for passage in history.passages):
        return histories
    marked = []
    for number, history in enumerate(histories):
        passages = list(history.passages)
        if passages and (len(histories) < _MANY_UNITS or number % 4 == 3):
            first = 3 * len(passages) // 4 if len(histories) < _MANY_UNITS else 0
            passages[first] = replace(passages[first], held_out=True)
        marked.append(replace(history, passages=passages))
    return marked


def lay_out(model: Model, histories: Sequence[History], *, training: bool) -> Steps:
    """For `training`, machines end where they are held out. Otherwise failures are not told."""
    gaps = [p.elapsed for h in histories for p in h.passages if p.elapsed]
    tick = float(np.median(gaps)) / _TICKS_IN_A_GAP if gaps else 1.0
    actions = {name: model.action(name) for name in model.action_names}
    moves: dict[tuple[str, float], int] = {}
    move: list[int] = []
    starts = [0]
    read = []
    readings = []
    held_out = []
    read_passages = []
    evidence: dict[int, Floats] = {}
    failures = []
    known: dict[int, bool] = {}  # by step, whether the machine had failed

    for number, history in enumerate(histories):
        if history.belief is not None:
            belief_array(f"histories[{number}].belief", history.belief, model.states)
        carried = 0.0
        is_held_out = False
        awaits_reading = False  # the latest step has none yet
        last_motion = len(move)
        last_running = len(move) - 1
        for number_in_history, passage in enumerate(history.passages, start=1):
            is_held_out = is_held_out or passage.held_out
            if is_held_out and training:
                break
            action = actions.get(passage.action) or model.action(passage.action)
            elapsed = passage.elapsed
            if not action.dynamics.depends_on_time:
                parts = [(action.name, 0.0)]
            else:
                elapsed = action.mean_duration(model.initial_belief) if elapsed is None else elapsed
                parts = [(action.name, elapsed)] if elapsed > 0 else []
                if model.document.ageing:
                    # Powers of two of a tick: any number of distinct gaps needs few matrices.
                    # A failure takes some time, however soon it follows a sign of life.
                    is_sudden = bool(passage.failed) and last_running == len(move) - 1
                    ticks = max(round((elapsed + carried) / tick), int(is_sudden))
                    carried += elapsed - ticks * tick
                    bits = range(ticks.bit_length())
                    parts = [(action.name, tick * 2**bit) for bit in bits if ticks >> bit & 1]
            moved = bool(parts)
            if moved:
                last_motion = len(move)
            elif not awaits_reading:  # otherwise a reading after no time joins the step before
                parts = [STAY]
            move += [moves.setdefault(part, len(moves)) for part in parts]
            step = len(move) - 1
            awaits_reading = passage.reading is None

            failed = False if number_in_history == history.unwatched else passage.failed
            if failed is not None and training:
                known[step] = failed
            if failed is False or (not moved and last_running == step - 1):
                last_running = step

            if passage.reading is not None:
                encoded = action.sensor.encode(passage.reading, "reading")
                if action.sensor is not model.sensor:
                    evidence[step] = action.sensor.log_likelihood(encoded[None])[0]
                elif not np.isnan(encoded).all():
                    read.append(step)
                    readings.append(encoded)
                    held_out.append(is_held_out)
                    read_passages.append(passage)
            if passage.state is not None:
                found = position("state", "state", passage.state, model.states)
                certain = np.where(np.arange(len(model.states)) == found, 0.0, -np.inf)
                evidence[step] = evidence.get(step, 0.0) + certain
        if history.failed and training and not is_held_out and len(move) > starts[-1]:
            failures.append((starts[-1], last_motion, len(move) - 1))
        starts.append(len(move))

    other = np.zeros((len(model.states), len(move))) if evidence or failures or known else None
    if other is not None:
        for step, log_likelihood in evidence.items():
            other[:, step] += log_likelihood
        for step, failed in known.items():
            other[slice(-1) if failed else -1, step] = -np.inf
        for first, last_motion, last in failures:
            other[-1, first:last_motion] = -np.inf
            other[:-1, last] = -np.inf
    return Steps(
        list(moves),
        np.array(move, np.int64),
        np.array(starts),
        [history.belief for history in histories],
        np.array(read, np.int64),
        np.array(readings).reshape(-1, model.sensor.width),
        np.array(held_out, bool),
        _covariates(read_passages),
        np.array([passage.span for passage in read_passages]),
        other,
        len(failures) + sum(known.values()),
        _unwatched(model, histories) if training else None,
    )


def _covariates(passages: Sequence[Passage]) -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    for index, passage in enumerate(passages):
        for name, value in (passage.covariates or {}).items():
            if name not in columns:
                check_instance("covariates", name, str)
                columns[name] = np.full(len(passages), np.nan)
            number = checked_covariate(name, value)
            columns[name][index] = np.nan if number is None else number
    return columns


def _unwatched(model: Model, histories: Sequence[History]) -> Steps | None:
    survivals = []
    for history in histories:
        passages = history.passages[: history.unwatched]
        if passages and not any(passage.held_out for passage in passages):
            bare = [Passage(passage.action, passage.elapsed, failed=False) for passage in passages]
            survivals.append(History(bare, history.belief))
    return lay_out(model, survivals, training=True) if survivals else None
