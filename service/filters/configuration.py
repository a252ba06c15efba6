"""Creating a filter, changing its settings, and moving it to another model."""

import numpy as np
import sqlalchemy as sa

from service.core.clock import now
from service.core.errors import ConflictError, NotFoundError
from service.filters.observations import outcome, reapply
from service.filters.replay import catch_up, start_over
from service.filters.store import (
    Binding,
    Filter,
    bind,
    load_filter,
    observations_since_belief_was_set,
    record_event,
    save_filter,
)
from service.filters.view import present_filter
from service.models.catalog import Catalog
from service.models.versions import find_version
from service.storage.database import lock
from service.storage.tables import filter_tags
from service.tracking.settings import FilterRequest, FilterSettings
from solver import InputError
from solver.core import format_value
from solver.model import Belief

_SHAPE_THE_STREAM = ("belief", "started_at", "window", "settle_minutes", "limits")


def configure(
    connection: sa.Connection,
    catalog: Catalog,
    filter_id: str,
    request: FilterRequest,
    written_by: str | None,
) -> tuple[Filter, bool]:
    """The filter, and whether it is new. Sending the same request again changes nothing."""
    lock(connection, f"filter {filter_id}")
    try:
        unit = load_filter(connection, catalog, filter_id, lock=True)
    except NotFoundError:
        return _create(connection, catalog, filter_id, request), True

    old_settings, old_binding = unit.settings, unit.binding
    belief_set = request.belief is not None and not _repeats_belief(request.belief, unit)
    if request.model or request.policy_id:
        # Naming the same model again keeps the filter's states, unless a belief is given anew.
        stays = request.model == old_binding.version.name and not (request.version or belief_set)
        unit.binding = _binding(connection, catalog, request, old_binding if stays else None)
        unit.pinned = request.policy_id is not None
    unit.settings = request.applied_to(old_settings, unit.model)
    if request.belief is not None and not belief_set:
        unit.settings = unit.settings.model_copy(update={"belief": old_settings.belief})
    old, new = old_binding.version, unit.binding.version
    moved = (old.name, old.layout) != (new.name, new.layout)
    repinned = unit.pinned and _policy_id(unit.binding) != _policy_id(old_binding)
    _check(unit)

    if unit.driver == "timestamps":
        reshaped = any(
            getattr(unit.settings, k) != getattr(old_settings, k) for k in _SHAPE_THE_STREAM
        )
        if moved or reshaped:
            start_over(unit)
    elif belief_set:
        unit.belief, unit.surprise = unit.starting_belief(), 0.0
    elif moved:
        _replay_observations(connection, unit)
    if repinned and unit.driver != "timestamps":
        unit.clock = 0.0

    changed = belief_set or moved or repinned
    if changed:
        unit.updated_at, unit.recommended = now(), None
    catch_up(connection, unit)
    view = present_filter(unit)
    if changed or unit.recommended is None:
        details = outcome(unit, view)
        if changed:
            kind = "belief_set" if belief_set else "moved"
            record_event(connection, unit, kind, details, written_by)
    _save(connection, unit)
    return unit, False


def _create(
    connection: sa.Connection, catalog: Catalog, filter_id: str, request: FilterRequest
) -> Filter:
    binding = _binding(connection, catalog, request, None)
    settings = request.applied_to(FilterSettings(), binding.version.model)
    pinned = request.policy_id is not None
    unit = Filter(0, filter_id, binding, pinned, settings, binding.version.model.initial_belief)
    _check(unit)
    unit.belief = unit.starting_belief()
    outcome(unit, present_filter(unit))
    _save(connection, unit)
    return unit


def _binding(
    connection: sa.Connection, catalog: Catalog, request: FilterRequest, kept: Binding | None
) -> Binding:
    try:
        if request.policy_id is not None:
            version = catalog.policy(connection, request.policy_id).version
            if request.model not in (None, version.name):
                problem = (
                    f"is for model {format_value(version.name)}, not {format_value(request.model)}"
                )
                raise InputError("policy_id", f"{problem}; give one of model and policy_id")
        elif request.model is None:
            raise InputError("model", "is missing; give a model's name, or a policy_id")
        elif kept:
            version = kept.version
        else:
            version_id = find_version(connection, request.model, request.version)
            version = catalog.version(connection, version_id)
    except NotFoundError as error:
        raise InputError("policy_id" if request.policy_id else "model", str(error)) from None
    return bind(connection, catalog, version, request.policy_id)


def _repeats_belief(belief: Belief, unit: Filter) -> bool:
    """Whether this is the belief that the filter was last given, however it is written."""
    if (given := unit.settings.belief) is None:
        return False
    try:
        return np.allclose(unit.model.belief(belief), unit.model.belief(given), rtol=0, atol=1e-12)
    except InputError:
        return False


def _policy_id(binding: Binding) -> str | None:
    return binding.policy.id if binding.policy else None


def _check(unit: Filter) -> None:
    if unit.driver == "timestamps" or unit.settings.tags.folded() or unit.settings.window != 1:
        unit.settings.window_length(unit.model)
    try:
        unit.starting_belief()
    except InputError as error:
        problem = f"the filter's starting belief does not fit the new model ({error})"
        raise ConflictError(f"{problem}; send a new belief, or null for the model's own") from None


def _replay_observations(connection: sa.Connection, unit: Filter) -> None:
    unit.belief, unit.clock, unit.surprise = unit.starting_belief(), 0.0, 0.0
    for event in observations_since_belief_was_set(connection, unit):
        try:
            reapply(unit, event["details"])
        except InputError as error:
            problem = (
                f"event {event['id']} of the filter's log does not fit the new model ({error})"
            )
            raise ConflictError(f"{problem}; send a belief to start from instead") from None


def _save(connection: sa.Connection, unit: Filter) -> None:
    save_filter(connection, unit, configured=True)
    connection.execute(filter_tags.delete().where(filter_tags.c.filter_key == unit.key))
    tags = unit.settings.tags.folded()
    if tags:
        rows = [{"filter_key": unit.key, "field": field, "tag": tag} for field, tag in tags.items()]
        connection.execute(filter_tags.insert(), rows)
