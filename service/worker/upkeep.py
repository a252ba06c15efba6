"""What a worker does for filters between requests."""

import threading
from contextlib import suppress

import sqlalchemy as sa

from service.context import Context
from service.core.clock import MINUTE, now
from service.core.errors import NotFoundError, UnavailableError
from service.core.logs import log
from service.filters.attention import assess
from service.filters.replay import finish_replay
from service.filters.store import SELECT_FILTERS, filter_of, load_filter, save_filter
from service.storage.paging import Paging, fetch_page
from service.storage.tables import filters, model_versions, policies

_INTERVAL_SECONDS = 1


class Upkeep:
    def __init__(self, context: Context) -> None:
        self.context = context
        self._policy_counts: dict[str, int] = {}

    def keep(self, stop: threading.Event) -> None:
        while not stop.wait(_INTERVAL_SECONDS):
            try:
                self.run()
            except Exception as error:
                log.warning("upkeep: %s", error, exc_info=not isinstance(error, UnavailableError))

    def run(self) -> None:
        """Finish replays whose process died, and rank filters anew after a solve."""
        abandoned = filters.c.replay_from.is_not(None), filters.c.updated_at < now() - MINUTE // 6
        solved = sa.select(model_versions.c.name, sa.func.count()).join(policies).group_by("name")
        with self.context.database.read() as connection:
            unfinished = connection.scalars(sa.select(filters.c.id).where(*abandoned)).all()
            counts = connection.execute(solved).all()
        for filter_id in unfinished:
            with suppress(NotFoundError):
                finish_replay(self.context, filter_id)
        for model, count in counts:
            if self._policy_counts.get(model) != count:
                self._rank(model)
                self._policy_counts[model] = count

    def _rank(self, model: str) -> None:
        database, catalog = self.context.database, self.context.catalog
        query, paging = SELECT_FILTERS.where(filters.c.model == model), Paging(limit=50)
        while True:
            with database.read() as connection:
                rows, paging.cursor = fetch_page(connection, query, [filters.c.id], paging)
                units = [filter_of(connection, catalog, row) for row in rows]
            for unit, row in zip(units, rows, strict=True):
                assess(unit)
                if (unit.due, unit.due_at) != (row["due"], row["due_at"]):
                    with suppress(NotFoundError), database.write() as connection:
                        current = load_filter(connection, catalog, unit.id, lock=True)
                        assess(current)
                        save_filter(connection, current)
            if paging.cursor is None:
                return
