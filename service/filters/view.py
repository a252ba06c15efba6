"""A filter as clients see it: its belief, the decision, and what needs attention."""

from collections.abc import Iterator
from datetime import datetime

from pydantic import BaseModel, Field

from service.core.clock import NEVER, as_datetime, iso, now
from service.filters.attention import assess, stale_from
from service.filters.store import Driver, Filter
from service.tracking.settings import FilterSettings
from service.tracking.surprise import MISFIT
from solver import Decision
from solver.core import Notice, format_value, listed


class InProgress(BaseModel):
    action: str
    started_at: datetime
    ends_at: datetime
    logged: bool = Field(description="False for the first action, which runs when no other does.")


class FilterView(BaseModel):
    id: str
    model: str
    model_version: int
    policy_id: str | None
    pinned: bool
    belief: dict[str, float]
    decision: Decision | None
    warnings: list[Notice]
    clock: float = Field(description="Model time since the filter began or was pinned.")
    driver: Driver | None
    as_of: datetime | None = Field(description="The time of the latest reading or work.")
    in_progress: InProgress | None
    due: bool
    due_at: datetime | None = Field(description="When the filter next needs a decision.")
    alarms: list[Notice]
    settings: FilterSettings
    updated_at: datetime


def present_filter(unit: Filter, *notices: Notice) -> FilterView:
    decision = assess(unit)
    moment = unit.moment
    alarms = [Notice(*alarm) for alarm in moment.alarms] if moment else []
    in_progress = None
    if moment:
        notices = (*notices, *(Notice(*warning) for warning in moment.warnings))
        in_progress = InProgress(
            action=moment.action,
            started_at=as_datetime(moment.began),
            ends_at=as_datetime(moment.ends),
            logged=moment.logged,
        )
        if stale_from(unit, moment) <= now():
            since = iso(moment.last_reading or moment.began)
            alarms.append(Notice("stale_data", f"no usable reading since {since}; check the feed"))
    return FilterView(
        id=unit.id,
        model=unit.binding.version.name,
        model_version=unit.binding.version.version,
        policy_id=unit.binding.policy.id if unit.binding.policy else None,
        pinned=unit.pinned,
        belief=unit.model.by_name(unit.belief),
        decision=decision,
        warnings=[*notices, *_standing_warnings(unit, decision)],
        clock=unit.clock,
        driver=unit.driver,
        as_of=as_datetime(moment.time) if moment else None,
        in_progress=in_progress,
        due=unit.due,
        due_at=as_datetime(unit.due_at) if unit.due_at < NEVER else None,
        alarms=alarms,
        settings=unit.settings,
        updated_at=as_datetime(unit.updated_at),
    )


def _standing_warnings(unit: Filter, decision: Decision | None) -> Iterator[Notice]:
    version, policy, newest = unit.binding.version, unit.binding.policy, unit.binding.newest
    solve = f"POST /v1/models/{version.name}/solves"
    if policy is None:
        problem = f"model {format_value(version.name)} has no policy yet, so there is no decision"
        yield Notice("no_policy", f"{problem}; wait for its solve, or {solve}")
    elif decision is None and (horizon := policy.policy.horizon):
        problem = f"the filter's clock, {unit.clock:g}, has passed the horizon, {horizon.length:g}"
        yield Notice("horizon_passed", f"{problem}; PUT another policy_id, or a model")
    if not unit.pinned and newest.layout != version.layout:
        move = format_value({"model": newest.name, "version": newest.version})
        yield Notice(
            "model_changed",
            f"version {newest.version} has other states, phases or time units "
            f"({listed(newest.model.states)}), so this filter stays on version {version.version}; "
            f"to move it, PUT {move}",
        )
    elif not unit.pinned and newest.version > version.version:
        problem = f"version {newest.version} is not solved, so version {version.version} is in use"
        yield Notice("policy_outdated", f"{problem}; {solve}")
    if unit.surprise > MISFIT:
        fix = f"check the sensor, or fit a model with POST /v1/models/{version.name}/fits"
        yield Notice("model_misfit", f"readings keep surprising this model; {fix}")
    if unit.replay_from is not None:
        yield Notice("catching_up", f"stored data from {iso(unit.replay_from)} are being applied")
