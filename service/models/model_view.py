"""A model version as clients see it."""

from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from service.models.catalog import Catalog
from service.models.policies import newest_policy
from service.models.versions import ModelVersion, as_written
from service.storage.paging import Page, Paging, fetch_page
from service.storage.tables import model_versions
from solver import Model
from solver.model import MOST_DENSE_STATES, Action, dense, mean_matrix

_MOST_STATES_BY_NAME = 500


class Course(BaseModel):
    """How long an action takes, and where it leads."""

    duration: float = Field(description="The planned one, or its mean from the initial belief.")
    transition: list[list[float]] = Field(
        description="By named state, each entered fresh. Empty for a large sparse model: one of "
        "over 1,000 states, or of over 500 with rows given by name. Its document has the matrix."
    )


class PhaseFit(BaseModel):
    """How closely a chain of phases stands for one state's lifetime."""

    state: str
    phases: int
    cdf_error: float = Field(description="The largest distance from the lifetime's own CDF.")


class DerivedAction(Course):
    """An action's duration and matrix, worked out from the document."""

    name: str
    choices: list[Course] | None = Field(description="One for each duration of a `choice`.")
    phase_fit: list[PhaseFit] | None = Field(description="For wear in an ageing model.")


class Derived(BaseModel):
    """What follows from a document."""

    actions: list[DerivedAction]
    hidden_states: int


class ModelView(BaseModel):
    """One version of a model."""

    name: str
    version: int
    document: dict[str, Any]
    derived: Derived
    policy_id: str | None = Field(description="This version's newest infinite-horizon policy.")


def present_model(connection: sa.Connection, version: ModelVersion) -> ModelView:
    """With the id of its newest policy, which may change from call to call."""
    model = version.model
    return ModelView(
        name=version.name,
        version=version.version,
        document=as_written(model.document),
        derived=derive(model),
        policy_id=connection.scalar(newest_policy(lambda owner: owner.id == version.id)),
    )


def list_models(connection: sa.Connection, catalog: Catalog, paging: Paging) -> Page[ModelView]:
    """A page of the newest version of each model, by name."""
    other = model_versions.alias()
    newest = sa.select(sa.func.max(other.c.version)).where(other.c.name == model_versions.c.name)
    query = sa.select(model_versions.c.id).where(
        model_versions.c.version == newest.scalar_subquery()
    )
    rows, cursor = fetch_page(connection, query, [model_versions.c.name], paging)
    versions = [catalog.version(connection, row["id"]) for row in rows]
    return Page(items=[present_model(connection, version) for version in versions], next=cursor)


def derive(model: Model) -> Derived:
    """Work out each action's durations, matrices and phases."""
    fresh = None
    if not _is_large_and_sparse(model):
        fresh = np.array([model.hidden.fresh(state) for state in np.eye(len(model.states))])

    def course(action: Action) -> Course:
        duration = action.mean_duration(model.initial_belief)
        if fresh is None:
            return Course(duration=duration, transition=[])
        matrix = model.hidden.by_name(fresh @ dense(mean_matrix(action)))
        return Course(duration=duration, transition=matrix.tolist())

    has_phases = model.document.ageing and not model.hidden.is_gradual
    actions = []
    for document in model.document.actions:
        courses = [course(variant) for variant in model.variants(document.name)]
        lifetimes = document.lifetimes(len(model.states)) if has_phases else []
        fits = [
            PhaseFit(state=state, phases=len(phases.rates), cdf_error=phases.cdf_error)
            for state, phases in zip(model.states, model.hidden.phases(lifetimes), strict=False)
        ]
        actions.append(
            DerivedAction(
                name=document.name,
                **dict(courses[0]),
                choices=courses if len(courses) > 1 else None,
                phase_fit=fits or None,
            )
        )
    return Derived(actions=actions, hidden_states=len(model.hidden))


def _is_large_and_sparse(model: Model) -> bool:
    actions = model.document.actions
    if any(action.wear is not None for action in actions):
        return False  # its matrices are nowhere else
    by_name = any(isinstance(row, dict) for action in actions for row in action.transition or [])
    return len(model.states) > (_MOST_STATES_BY_NAME if by_name else MOST_DENSE_STATES)
