"""Which filters a tag or column feeds."""

import re
from collections import defaultdict
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from service.readers.names import FIELDS, fold
from service.readers.records import Series
from service.storage.database import Database
from service.storage.tables import filter_tags, filters
from service.tracking.settings import FilterSettings
from solver.core import format_value

_PART = re.compile(r"observation\.[0-9]{1,2}")


@dataclass(frozen=True)
class Target:
    filter_id: str
    field: str
    zone: ZoneInfo


class Router:
    """Looks filters up as their tags are met, so that a large fleet costs nothing extra."""

    def __init__(self, database: Database, default_filter: str | None) -> None:
        self._database, self._default = database, default_filter
        self._targets: dict[Series, list[Target] | str] = {}
        self.unbound: dict[str, None] = {}

    def bound(self, names: set[str]) -> set[str]:
        """Which of these folded names are some filter's tags."""
        names = {name for name in names if name.isprintable()}
        query = sa.select(filter_tags.c.tag).where(filter_tags.c.tag.in_(sorted(names)[:10_000]))
        with self._database.read() as connection:
            return set(connection.scalars(query))

    def targets(self, series: Series) -> list[Target] | str:
        """Where a series goes, or why it goes nowhere."""
        if (found := self._targets.get(series)) is None:
            found = self._targets[series] = self._look_up(*series)
        return found

    def _look_up(self, filter_id: str | None, name: str) -> list[Target] | str:
        tag = fold(name)
        field = tag.replace(" ", "_")
        direct = field in FIELDS or field == "label" or bool(_PART.fullmatch(field))
        filter_id = filter_id or self._default
        found: dict[str, list[str]] = defaultdict(list)
        zones: dict[str, ZoneInfo] = {}
        matching = sa.and_(filter_tags.c.filter_key == filters.c.key, filter_tags.c.tag == tag)
        query = sa.select(filters.c.id, filters.c.settings, filter_tags.c.field)
        query = query.join(filter_tags, matching, isouter=filter_id is not None)
        if filter_id is not None:
            query = query.where(filters.c.id == filter_id)
        if tag.isprintable() and (filter_id or "").isprintable():
            with self._database.read() as connection:
                for row in connection.execute(query):
                    zones[row.id] = FilterSettings.model_validate(row.settings).zone
                    found[row.id] += [row.field] if row.field else [field] * direct
        if filter_id is not None and not found:
            return f"there is no filter {format_value(filter_id)}; create it with PUT first"
        targets = [Target(id_, f, zones[id_]) for id_, fields in found.items() for f in fields]
        if targets:
            return targets
        self.unbound[name.strip().encode(errors="replace").decode()[:200]] = None
        return f"no filter has the tag {format_value(name)}; bind it in a filter's tags"
