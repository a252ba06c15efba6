"""Storing and loading policies."""

import uuid
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

from service.core.clock import now
from service.core.errors import NotFoundError
from service.models.results import summary_of
from service.models.versions import ModelVersion
from service.storage.tables import alpha_vector_sets, model_versions, policies
from solver import Model, Policy, Solution
from solver.core import format_value
from solver.planning import AlphaVectors, GridBound, Horizon, PointBound, UpperBound


@dataclass(frozen=True)
class StoredPolicy:
    """A policy, with its id and the model version that it was solved for."""

    id: str
    version: ModelVersion
    policy: Policy


def save_policy(
    connection: sa.Connection, version: ModelVersion, solution: Solution, settings: dict[str, Any]
) -> str:
    """Store a solution with the settings that made it, and return the policy's new id."""
    policy_id = uuid.uuid4().hex
    policy = solution.policy
    summary = summary_of(solution)
    if policy.horizon:
        # The vectors hold only on the grid that was used, which need not be the one asked for.
        settings = settings | {"time_step": policy.horizon.time_step}
        summary["pays_last_start"] = policy.horizon.pays_last_start
    insert = policies.insert().values(
        id=policy_id,
        model_version_id=version.id,
        horizon=policy.horizon.length if policy.horizon else None,
        settings=settings,
        summary=summary,
        trace=[asdict(iteration) for iteration in solution.trace],
        created_at=now(),
        **_bound_columns(policy.upper_bound),
    )
    key = connection.scalar(insert.returning(policies.c.key))
    rows = [
        {
            "policy_key": key,
            "position": position,
            "actions": vectors.actions.astype("<i8").tobytes(),
            "vectors": vectors.vectors.astype("<f8").tobytes(),
        }
        for position, vectors in enumerate(policy.vector_sets)
    ]
    connection.execute(alpha_vector_sets.insert(), rows)
    return policy_id


def policy_row(connection: sa.Connection, policy_id: str) -> sa.RowMapping:
    """A policy's row, which has no vectors, or `NotFoundError`."""
    row = connection.execute(policies.select().where(policies.c.id == policy_id)).mappings().first()
    if row is None:
        raise _missing(policy_id)
    return row


def check_stored(connection: sa.Connection, policy_id: str) -> None:
    """Raise `NotFoundError` unless there is such a policy."""
    if connection.scalar(sa.select(policies.c.key).where(policies.c.id == policy_id)) is None:
        raise _missing(policy_id)


def _missing(policy_id: str) -> NotFoundError:
    fix = "take policy_id from a model, or from the result of a solve"
    return NotFoundError(f"there is no policy {format_value(policy_id)}; {fix}")


def load_policy(
    connection: sa.Connection, policy_id: str, version_of: Callable[[str], ModelVersion]
) -> StoredPolicy:
    """Read a policy and make it ready to decide. `version_of` gives a compiled version by id."""
    row = policy_row(connection, policy_id)
    version = version_of(row["model_version_id"])
    model = version.model
    states = len(model.hidden)
    query = alpha_vector_sets.select().where(alpha_vector_sets.c.policy_key == row["key"])
    sets = [
        AlphaVectors(
            np.frombuffer(stored.vectors, "<f8").astype(np.float64).reshape(-1, states),
            np.frombuffer(stored.actions, "<i8").astype(np.int64),
        )
        for stored in connection.execute(query.order_by(alpha_vector_sets.c.position))
    ]
    policy = Policy(model, sets, horizon=_horizon_of(row), upper_bound=_bound_of(row, model))
    policy.decide(model.initial_belief)  # the first decision builds tables and loads the kernels
    return StoredPolicy(policy_id, version, policy)


def _bound_columns(bound: UpperBound | None) -> dict[str, Any]:
    if bound is None:
        return {}
    return {
        "bound_resolution": bound.grid.resolution,
        "bound_values": bound.grid.values.astype("<f8").tobytes(),
        "bound_points": bound.points.to_bytes() if bound.points else None,
    }


def _bound_of(row: sa.RowMapping, model: Model) -> UpperBound | None:
    if row["bound_values"] is None:
        return None
    values = np.frombuffer(row["bound_values"], "<f8").astype(np.float64)
    by_action = values.reshape(-1, len(model.actions))
    grid = GridBound(len(model.hidden), row["bound_resolution"], by_action)
    if row["bound_points"] is None:
        return UpperBound(grid)
    return UpperBound(grid, PointBound.from_bytes(row["bound_points"]))


def _horizon_of(row: sa.RowMapping) -> Horizon | None:
    if row["horizon"] is None:
        return None
    pays_last_start = row["summary"].get("pays_last_start", False)
    return Horizon(row["horizon"], row["settings"]["time_step"], pays_last_start)


def newest_policy(where: Callable[[Any], sa.ColumnElement[bool]]) -> sa.Select[str]:
    """The newest infinite-horizon policy among the model versions whose columns satisfy `where`."""
    return (
        sa.select(policies.c.id)
        .join(model_versions)
        .where(policies.c.horizon.is_(None), where(model_versions.c))
        .order_by(model_versions.c.version.desc(), policies.c.key.desc())
        .limit(1)
    )


def policies_of(connection: sa.Connection, version_id: str) -> dict[str, float | None]:
    """The horizon of each of a model version's latest policies, by id, newest first."""
    query = sa.select(policies.c.id, policies.c.horizon).where(
        policies.c.model_version_id == version_id
    )
    return {
        row.id: row.horizon
        for row in connection.execute(query.order_by(policies.c.key.desc()).limit(10))
    }
