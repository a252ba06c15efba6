"""A filter's row, and the model version and policy that it follows at this moment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import sqlalchemy as sa

from service.core.clock import NEVER, now
from service.core.errors import ConflictError, NotFoundError
from service.models.catalog import Catalog
from service.models.policies import StoredPolicy, newest_policy
from service.models.versions import ModelVersion
from service.storage.tables import events, filters, model_versions
from service.tracking.settings import FilterSettings
from service.tracking.timeline import Moment
from solver import Decision, Model
from solver.core import Floats, format_value

Driver = Literal["observations", "timestamps"]


@dataclass(frozen=True)
class Binding:
    version: ModelVersion  # the one that updates the belief: the policy's, if there is a policy
    policy: StoredPolicy | None
    newest: ModelVersion  # of the same name, whatever its states


@dataclass
class Filter:
    key: int
    id: str
    binding: Binding
    pinned: bool
    settings: FilterSettings
    belief: Floats
    driver: Driver | None = None
    clock: float = 0.0  # in the model's unit, since the filter began or took its present policy
    surprise: float = 0.0
    recommended: dict[str, Any] | None = None  # the action and duration in the latest answer
    stream: dict[str, Any] | None = None  # the state of the timeline after its last step
    earliest: int | None = None  # of all samples and work
    replay_from: int | None = None  # steps from here on are out of date
    due: bool = False
    due_at: int = NEVER
    alarmed_from: int = NEVER
    updated_at: int = field(default_factory=now)
    stored: Mapping[str, Any] = field(default_factory=dict)  # its row, as it was read

    @property
    def model(self) -> Model:
        return self.binding.version.model

    @property
    def moment(self) -> Moment | None:
        return Moment(**self.stream) if self.stream else None

    def starting_belief(self) -> Floats:
        given = self.settings.belief
        return self.model.initial_belief if given is None else self.model.belief(given)

    def decide(self, belief: Floats, clock: float) -> Decision | None:
        """None while there is no policy, and once its horizon has passed."""
        policy = self.binding.policy.policy if self.binding.policy else None
        if policy is None or (policy.horizon and policy.horizon.has_passed(clock)):
            return None
        return policy.decide(belief, clock)

    def drive_by(self, driver: Driver) -> None:
        if self.driver not in (None, driver):
            use = {
                "observations": f"POST /v1/filters/{self.id}/observations",
                "timestamps": f"POST /v1/readings and /v1/filters/{self.id}/work",
            }[self.driver]
            problem = f"filter {format_value(self.id)} is driven by {self.driver}, not by {driver}"
            raise ConflictError(f"{problem}; use {use}, or create another filter")
        self.driver = driver


def _following(name: Any, layout: Any) -> list[sa.Label[Any]]:
    """The ids that make a binding, for a model's name and layout given as values or columns."""

    def newest_version(where: Callable[[Any], sa.ColumnElement[bool]]) -> sa.Select[str]:
        query = sa.select(model_versions.c.id).where(where(model_versions.c))
        return query.order_by(model_versions.c.version.desc()).limit(1)

    def fitting(version: Any) -> sa.ColumnElement[bool]:
        return sa.and_(version.name == name, version.layout == layout)

    return [
        newest_policy(fitting).label("followed_policy_id"),
        newest_version(fitting).label("fitting_id"),
        newest_version(lambda version: version.name == name).label("newest_id"),
    ]


SELECT_FILTERS = sa.select(filters, *_following(filters.c.model, filters.c.layout))
_BY_ID = SELECT_FILTERS.where(filters.c.id == sa.bindparam("id"))
_LOCKED = _BY_ID.with_for_update(of=filters, key_share=True)
_SAVE = filters.update().where(filters.c.key == sa.bindparam("row_key"))
_RECORD = events.insert()
_USUAL = FilterSettings()


def bind(
    connection: sa.Connection, catalog: Catalog, version: ModelVersion, pinned: str | None
) -> Binding:
    """For a filter with the states of this version."""
    ids = connection.execute(sa.select(*_following(version.name, version.layout))).mappings().one()
    return _binding(connection, catalog, ids, pinned)


def _binding(
    connection: sa.Connection, catalog: Catalog, ids: sa.RowMapping, pinned: str | None
) -> Binding:
    policy_id = pinned or ids["followed_policy_id"]
    policy = catalog.policy(connection, policy_id) if policy_id else None
    version = policy.version if policy else catalog.version(connection, ids["fitting_id"])
    return Binding(version, policy, catalog.version(connection, ids["newest_id"]))


_PLAIN = (
    "id",
    "driver",
    "clock",
    "surprise",
    "recommended",
    "stream",
    "earliest",
    "replay_from",
    "due",
    "due_at",
    "alarmed_from",
    "updated_at",
)


def filter_of(connection: sa.Connection, catalog: Catalog, row: sa.RowMapping) -> Filter:
    """From a row of `SELECT_FILTERS`."""
    return Filter(
        key=row["key"],
        binding=_binding(connection, catalog, row, row["pinned_policy_id"]),
        pinned=row["pinned_policy_id"] is not None,
        settings=FilterSettings.model_validate(row["settings"]) if row["settings"] else _USUAL,
        belief=np.array(row["belief"], np.float64),
        stored=dict(row),
        **{name: row[name] for name in _PLAIN},
    )


def load_filter(
    connection: sa.Connection, catalog: Catalog, filter_id: str, *, lock: bool = False
) -> Filter:
    """With `lock`, no one else writes to the filter until the transaction ends."""
    row = connection.execute(_LOCKED if lock else _BY_ID, {"id": filter_id}).mappings().first()
    if row is None:
        raise _missing(filter_id)
    return filter_of(connection, catalog, row)


def save_filter(connection: sa.Connection, unit: Filter, *, configured: bool = False) -> None:
    """Write what events change; with `configured`, also what PUT does. Key 0 is a new filter."""
    values = {name: getattr(unit, name) for name in _PLAIN[1:]} | {"belief": unit.belief.tolist()}
    if configured:
        binding = unit.binding
        values |= {
            "id": unit.id,
            "model": binding.version.name,
            "layout": binding.version.layout,
            "pinned_policy_id": binding.policy.id if unit.pinned and binding.policy else None,
            "settings": unit.settings.model_dump(mode="json", exclude_defaults=True),
        }
    if unit.key:
        if changed := {name: value for name, value in values.items() if unit.stored[name] != value}:
            connection.execute(_SAVE, changed | {"row_key": unit.key})
    else:
        unit.key = connection.execute(
            filters.insert().returning(filters.c.key), values
        ).scalar_one()
    unit.stored = {**unit.stored, **values}


def delete_filter(connection: sa.Connection, filter_id: str) -> None:
    if not connection.execute(filters.delete().where(filters.c.id == filter_id)).rowcount:
        raise _missing(filter_id)


def record_event(
    connection: sa.Connection,
    unit: Filter,
    kind: str,
    details: dict[str, Any],
    written_by: str | None,
    **columns: Any,
) -> None:
    row = {"filter_key": unit.key, "kind": kind, "recorded_at": now(), "written_by": written_by}
    connection.execute(_RECORD, row | {"details": details} | columns)


def observations_since_belief_was_set(
    connection: sa.Connection, unit: Filter
) -> Sequence[sa.RowMapping]:
    mine = events.c.filter_key == unit.key
    last_set = sa.select(sa.func.max(events.c.id)).where(mine, events.c.kind == "belief_set")
    since = events.c.id > (connection.scalar(last_set) or 0)
    query = sa.select(events.c.id, events.c.recorded_at, events.c.details)
    query = query.where(mine, since, events.c.kind == "observation").order_by(events.c.id)
    return connection.execute(query).mappings().all()


def _missing(filter_id: str) -> NotFoundError:
    fix = 'create it with PUT and a body such as {"model": "rgf"}'
    return NotFoundError(f"there is no filter {format_value(filter_id)}; {fix}")
