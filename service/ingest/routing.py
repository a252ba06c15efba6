"""Which stored filters a tag or column feeds."""

import re
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from service.context import Context
from service.core.errors import NotFoundError
from service.filters.store import load_filter
from service.readers.names import FIELDS, fold
from service.readers.records import NamedColumns, Series
from service.readers.targets import Target, target_of
from service.storage.tables import filter_tags, filters
from service.tracking.settings import FilterSettings
from solver.core import format_value

_PART = re.compile(r"observation\.[0-9]{1,2}")


class FilterRouter:
    """Looks filters up as their tags are met, so that a large fleet costs nothing extra."""

    def __init__(
        self, context: Context, default_filter: str | None, time_column: str | None = None
    ) -> None:
        self.named = NamedColumns(time=fold(time_column) if time_column else None)
        self._context = context
        self._default_filter = default_filter
        self.unbound: dict[str, None] = {}  # tags that no filter has, in the order of meeting

    def wanted(self, names: set[str]) -> set[str]:
        """Which of these folded names are some filter's tags."""
        names = {name for name in names if name.isprintable()}
        query = sa.select(filter_tags.c.tag).where(filter_tags.c.tag.in_(sorted(names)[:10_000]))
        with self._context.database.read() as connection:
            return set(connection.scalars(query))

    def targets(self, series: Series) -> list[Target] | str:
        """Where a series goes, or why it goes nowhere."""
        owner, name = series
        filter_id = owner or self._default_filter
        tag = fold(name)
        rows: Sequence[sa.Row[Any]] = []
        with self._context.database.read() as connection:
            if tag.isprintable() and (filter_id or "").isprintable():
                rows = connection.execute(_bindings_of(tag, filter_id)).all()
            targets = [target for row in rows if (target := self._target(connection, row, tag))]
        if targets:
            return targets
        if filter_id is not None and not rows:
            return f"there is no filter {format_value(filter_id)}; create it with PUT first"
        self.unbound[name.strip().encode(errors="replace").decode()[:200]] = None
        return f"no filter has the tag {format_value(name)}; bind it in a filter's tags"

    def _target(self, connection: sa.Connection, row: sa.Row[Any], tag: str) -> Target | None:
        """A row that names its filter may call a value by its field, in place of a tag."""
        field = row.field or tag.replace(" ", "_")
        zone = FilterSettings.model_validate(row.settings).zone
        if field not in ("observation", "label") and not _PART.fullmatch(field):
            return Target(row.id, field, zone) if field in FIELDS else None

        try:
            model = load_filter(connection, self._context.catalog, row.id).model
        except NotFoundError:  # it has been deleted since
            return None
        if field != "label":
            return target_of(row.id, field, zone, model)
        target = target_of(row.id, "observation", zone, model)
        return target if target.labels else None


def _bindings_of(tag: str, filter_id: str | None) -> sa.Select[*tuple[Any, ...]]:
    """The fields that have the tag. A named filter gives a row even if it has none."""
    matching = sa.and_(filter_tags.c.filter_key == filters.c.key, filter_tags.c.tag == tag)
    query = sa.select(filters.c.id, filters.c.settings, filter_tags.c.field)
    query = query.join(filter_tags, matching, isouter=filter_id is not None)
    return query if filter_id is None else query.where(filters.c.id == filter_id)
