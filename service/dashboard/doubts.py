"""Reasons to doubt a filter's advice that its own warnings do not hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from service.core.errors import NotFoundError
from service.dashboard.freshness import OWN_FIELDS
from service.filters.store import Filter
from service.models.catalog import Catalog
from service.models.versions import ModelVersion
from service.setup.store import Setup, list_setups
from service.storage.tables import filter_tags, filters


@dataclass(frozen=True)
class ModelDoubt:
    """Why a model should not be planned by, whether or not somebody has solved it."""

    badge: str
    finding: str
    setup_id: str | None  # of the set-up whose verdict says more


_FINDINGS = {
    "no_wear": ("no wear found", "the fit of its model found no wear in the data"),
    "misfit": (
        "model did not fit",
        "its model did not fit the data, or had too few to check it by",
    ),
    "worse": ("a calendar did better", "its model's advice did worse than a calendar in trials"),
}


def model_doubts(
    connection: sa.Connection, catalog: Catalog, assets: Sequence[Filter]
) -> dict[str, ModelDoubt | None]:
    """By filter id, why its model should not be planned by; None if there is no such reason."""
    setups = list_setups(connection)
    versions = {asset.binding.version.id: asset.binding.version for asset in assets}
    doubts = {id: _doubt_of(connection, catalog, each, setups) for id, each in versions.items()}
    return {asset.id: doubts[asset.binding.version.id] for asset in assets}


def _doubt_of(
    connection: sa.Connection, catalog: Catalog, version: ModelVersion, setups: Sequence[Setup]
) -> ModelDoubt | None:
    for setup in setups:
        if setup.made is None or setup.verdict is None or setup.made.model != version.name:
            continue
        outcome = setup.verdict.outcome
        if outcome not in _FINDINGS:
            continue
        if outcome == "worse":  # which other costs may change
            applies = setup.made.version_id == version.id
        else:
            applies = _has_the_fit_of(connection, catalog, version, setup.made.version_id)
        if applies:
            return ModelDoubt(*_FINDINGS[outcome], setup.id)
    if not version.model.document.shows_wear:
        return ModelDoubt(*_FINDINGS["no_wear"], None)
    return None


def _has_the_fit_of(
    connection: sa.Connection, catalog: Catalog, version: ModelVersion, fitted_id: str
) -> bool:
    """A change of costs keeps how readings are spread, and a new fit does not."""
    try:
        fitted = catalog.version(connection, fitted_id)
    except NotFoundError:
        return False
    return fitted.model.document.observation == version.model.document.observation


def sharing_its_meter(connection: sa.Connection, asset: Filter) -> list[str]:
    """The ids of other filters that take a tag which should measure this one alone."""
    own = [
        tag
        for field, tag in asset.settings.tags.folded().items()
        if field in OWN_FIELDS  # one part of a reading may well be shared
    ]
    query = (
        sa.select(filters.c.id)
        .join_from(filter_tags, filters, filter_tags.c.filter_key == filters.c.key)
        .where(filter_tags.c.tag.in_(own), filter_tags.c.field.in_(OWN_FIELDS))
        .where(filters.c.key != asset.key)
    )
    return sorted(set(connection.scalars(query)))
