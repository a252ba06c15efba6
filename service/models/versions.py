"""Storing and finding model versions."""

import hashlib
import json
import uuid
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from service.core.clock import now
from service.core.errors import NotFoundError
from service.core.settings import Settings
from service.storage.database import lock
from service.storage.tables import model_versions
from solver import InputError, Model
from solver.core import format_value, listed
from solver.model import Choice, ModelDocument


@dataclass(frozen=True)
class ModelVersion:
    """A stored document, compiled. `layout` is as `layout_of` gives it."""

    id: str
    name: str
    version: int
    layout: str
    model: Model


def digest(value: Any) -> str:
    """A hash of JSON, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def layout_of(model: Model) -> str:
    """Equal for two models exactly when a belief and a clock mean the same in both."""
    hidden = model.hidden
    parts = [model.states, hidden.phase_counts, hidden.speed_factors.tolist()]
    if hidden.is_gradual:
        parts.append(["levels"])
    return digest([*parts, model.document.time_unit])[:16]


def compile_within_limits(document: ModelDocument, settings: Settings) -> Model:
    """Refuse a document with more states, actions or non-zero entries than the settings allow."""
    durations = [action.duration for action in document.actions]
    actions = sum(len(d.values) if isinstance(d, Choice) else 1 for d in durations)
    for field, count, most in (
        ("states", len(document.states), settings.max_states),
        ("actions", actions, settings.max_actions),
    ):
        if count > most:
            fix = f"use fewer, or raise POSMDP_MAX_{field.upper()}"
            raise InputError(field, f"there are {count}, and the limit is {most}; {fix}")
    for index, action in enumerate(document.actions):
        # Wear is worked out on a full matrix.
        entries = action.non_zero_entries() if action.transition else len(document.states) ** 2
        if entries > settings.most_entries:
            problem = f"its matrix over {len(document.states)} states has {entries:,} entries"
            limit = f"the limit is {settings.most_entries:,}"
            fix = "use fewer states or successors, or raise POSMDP_MAX_ENTRIES"
            raise InputError(f"actions[{index}]", f"{problem}, and {limit}; {fix}")
    return Model(document)


def save_version(connection: sa.Connection, name: str, model: Model) -> tuple[int, bool]:
    """The version that holds this content, and whether it is a new one."""
    lock(connection, f"model {name}")
    content = digest(model.document.model_dump(mode="json", exclude_none=True))
    query = _newest(name, model_versions.c.version, model_versions.c.digest)
    newest = connection.execute(query).first()
    if newest and newest.digest == content:
        return newest.version, False
    version = newest.version + 1 if newest else 1
    connection.execute(
        model_versions.insert().values(
            id=uuid.uuid4().hex,
            name=name,
            version=version,
            digest=content,
            layout=layout_of(model),
            document=as_written(model.document),
            created_at=now(),
        )
    )
    return version, True


def as_written(document: ModelDocument) -> dict[str, Any]:
    """As JSON with only the keys that its author gave."""
    return document.model_dump(mode="json", exclude_unset=True)


def find_version(connection: sa.Connection, name: str, version: int | None = None) -> str:
    """The id of that version of a model, or of its newest."""
    query = _newest(name, model_versions.c.id)
    if version is not None:
        query = query.where(model_versions.c.version == version)
    if found := connection.scalar(query):
        return str(found)
    names = model_names(connection)
    if name in names:
        raise NotFoundError(
            f"model {format_value(name)} has no version {version}; omit it for the newest"
        )
    known = f"use one of {listed(names)}, or " if names else ""
    raise NotFoundError(
        f"there is no model {format_value(name)}; {known}PUT it to /v1/models first"
    )


def model_names(connection: sa.Connection) -> list[str]:
    """Of all stored models, sorted."""
    return sorted(connection.scalars(sa.select(model_versions.c.name).distinct()))


def load_version(connection: sa.Connection, version_id: str) -> ModelVersion:
    """Read and compile a version. `Catalog.version` does so only once."""
    row = connection.execute(model_versions.select().where(model_versions.c.id == version_id)).one()
    return ModelVersion(row.id, row.name, row.version, row.layout, Model(row.document))


def _newest(name: str, *columns: sa.Column[Any]) -> sa.Select[*tuple[Any, ...]]:
    query = sa.select(*columns).where(model_versions.c.name == name)
    return query.order_by(model_versions.c.version.desc()).limit(1)
