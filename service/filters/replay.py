"""Bringing a filter's belief up to date with its log.

Whoever changes the past notes the time in `replay_from`, in the same transaction. The replay then
goes on from the last step before that time's window, so its cost follows the lateness of the data
and not the length of the history. A long one is done in batches, each its own transaction.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sqlalchemy as sa

from service.core.clock import NEVER, iso, now
from service.core.errors import ConflictError
from service.filters.alarm_records import record_episodes
from service.filters.log import batch_start, find_stray_gap, read_batch, read_work
from service.filters.samples import sample_times
from service.filters.store import Filter
from service.storage.tables import steps
from service.tracking.entries import Entry
from service.tracking.feed import Feed
from service.tracking.state import UNREAD, Checkpoint, Step, TimelineState
from service.tracking.timeline import Timeline
from solver import Decision
from solver.core import format_value

_MINE = steps.c.filter_key == sa.bindparam("key")
_FORGET = steps.delete().where(_MINE, steps.c.position >= sa.bindparam("start"))
_LAST_STEP = (
    sa.select(steps.c.details, steps.c.belief, steps.c.state)
    .where(_MINE)
    .order_by(steps.c.position.desc(), steps.c.sequence.desc())
    .limit(1)
)


class ReplayError(ConflictError):
    """An entry of a filter's log does not fit its model."""


def note_entry(asset: Filter, at: int) -> None:
    """Record that something was stored for this time."""
    asset.earliest = at if asset.earliest is None else min(asset.earliest, at)
    asset.replay_from = at if asset.replay_from is None else min(asset.replay_from, at)
    asset.updated_at = now()


def note_retraction(connection: sa.Connection, asset: Filter, at: int) -> None:
    """Work logged with a wrong year must not stay the filter's origin once it is taken back."""
    was_first = at == asset.earliest
    note_entry(asset, at)
    if was_first:
        done = [entry.time for entry in read_work(connection, asset, 0, NEVER) if entry.counts]
        asset.earliest = min([*done, *sample_times(connection, asset.key)], default=None)
        start_over(asset)


def start_over(asset: Filter) -> None:
    """Have the whole log replayed."""
    asset.replay_from = 0


def replay_batch(connection: sa.Connection, asset: Filter) -> list[Step]:
    """Move a locked filter on by one batch of its log. Return the steps, not yet saved."""
    if asset.replay_from is None:
        return []
    stray_gap = find_stray_gap(connection, asset)
    origin = asset.origin_after(stray_gap)
    has_new_beginning = stray_gap != (asset.state.stray_gap if asset.state else None)
    since = 0 if has_new_beginning else batch_start(asset, origin, asset.replay_from)
    connection.execute(_FORGET, {"key": asset.key, "start": since})
    start = _last_checkpoint(connection, asset) or Checkpoint(asset.starting_belief())
    feed = Feed.from_json(start.state.feed) if start.state and start.state.feed else None
    batch = read_batch(connection, asset, origin, since, feed)
    timeline = Timeline(asset.model, origin, start)
    for entry in batch.entries:
        try:
            timeline.take(entry)
        except (ValueError, ArithmeticError) as error:
            raise _misfit(asset, entry, error) from error

    reached = timeline.checkpoint(timed=asset.is_timed and asset.earliest is not None)
    if reached.state:
        reached.state.stray_gap = stray_gap
    if not asset.is_timed:
        # Its clock runs on when a belief is set, so these entries do not add up to it.
        reached = replace(reached, clock=asset.clock)
    before = asset.state
    asset.adopt(reached)
    asset.replay_from = batch.more_from
    record_episodes(connection, asset, before, since, timeline.settled)
    return timeline.steps


def save_steps(
    connection: sa.Connection, asset: Filter, made: Sequence[Step], decision: Decision | None
) -> None:
    """Store a batch's steps. The very last keeps the decision that was given after it."""
    version = asset.binding.version
    rows: list[dict[str, Any]] = [
        {
            "filter_key": asset.key,
            "position": step.position,
            "sequence": sequence,
            "details": step.details | {"model": version.name, "model_version": version.version},
            "belief": step.after.belief.astype("<f8").tobytes(),
            "state": _state_json(step.after),
        }
        for sequence, step in enumerate(made)
    ]
    if not rows:
        return
    shown = [row for row in rows if row["details"]["kind"] != UNREAD]
    if (
        decision
        and shown
        and asset.replay_from is None
        and shown[-1]["belief"] == rows[-1]["belief"]
    ):
        shown[-1]["details"] |= {"decision": vars(decision), "policy_id": asset.binding.policy_id}
    connection.execute(steps.insert(), rows)


def _state_json(checkpoint: Checkpoint) -> dict[str, Any]:
    pending = checkpoint.pending_belief
    return vars(checkpoint.state) | {
        "surprise": checkpoint.surprise,
        "pending_belief": None if pending is None else pending.tolist(),
    }


def _last_checkpoint(connection: sa.Connection, asset: Filter) -> Checkpoint | None:
    row = connection.execute(_LAST_STEP, {"key": asset.key}).first()
    if row is None:
        return None
    pending = row.state.get("pending_belief") or row.state.get("doubted")  # its name in schema 0001
    return Checkpoint(
        belief=np.frombuffer(row.belief, "<f8").astype(np.float64),
        clock=row.details["clock"],
        surprise=row.state["surprise"],
        pending_belief=None if pending is None else np.array(pending),
        state=TimelineState.from_json(row.state),
    )


def _misfit(asset: Filter, entry: Entry, error: Exception) -> ReplayError:
    what = f"the entry of {iso(entry.time)} in the log of filter {format_value(asset.id)}"
    problem = f"{what} does not fit model {format_value(asset.binding.version.name)} ({error})"
    fix = "use another model" if asset.is_timed else "send a belief to start from instead"
    return ReplayError(f"{problem}; {fix}")
