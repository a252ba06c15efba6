"""What a worker does for filters between requests. Trouble with one filter stays with it."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from service.context import Context
from service.core.clock import SECOND, now
from service.core.errors import NotFoundError, ServiceError, UnavailableError
from service.core.logs import log
from service.filters.alarm_records import filters_to_review, record_silence
from service.filters.changes import finish_change, finish_replay
from service.filters.status import status_of
from service.filters.store import SELECT_FILTERS, filter_of, load_filter
from service.storage.paging import Paging, fetch_page
from service.storage.tables import filters, model_versions, policies
from solver.core import format_value

_INTERVAL_SECONDS = 1
_ABANDONED_AFTER = 10 * SECOND
_RETRY_SECONDS = 60


class Upkeep:
    """Finishes abandoned replays, notices silence, and ranks filters anew after a solve."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self._policy_counts: dict[str, int] = {}
        self._retry_at: dict[str, float] = {}  # by filter, after a failure

    def keep(self, stop: threading.Event) -> None:
        """Run again and again until `stop` is set."""
        while not stop.wait(_INTERVAL_SECONDS):
            try:
                self.run()
            except Exception as error:
                log.warning("upkeep: %s", error, exc_info=not isinstance(error, UnavailableError))

    def run(self) -> None:
        """Do all that is waiting. Only a database that is away ends this early."""
        abandoned = sa.select(filters.c.id).where(
            filters.c.replay_from.is_not(None), filters.c.updated_at < now() - _ABANDONED_AFTER
        )
        solved = sa.select(model_versions.c.name, sa.func.count()).join(policies).group_by("name")
        with self.context.database.read() as connection:
            unfinished = connection.scalars(abandoned).all()
            counts = connection.execute(solved).all()
            silent = filters_to_review(connection)

        for filter_id in unfinished:
            if time.monotonic() >= self._retry_at.get(filter_id, 0):
                with self._isolated(filter_id):
                    finish_replay(self.context, filter_id)
        for filter_id in silent:
            if time.monotonic() >= self._retry_at.get(filter_id, 0):
                with self._isolated(filter_id):
                    self._review_silence(filter_id)
        for model, count in counts:
            if self._policy_counts.get(model) != count:
                self._rank_followers(model)
                self._policy_counts[model] = count

    def _review_silence(self, filter_id: str) -> None:
        with self.context.database.write() as connection:
            asset = load_filter(connection, self.context.catalog, filter_id, lock=True)
            finish_change(connection, asset, replays=False)  # an upgrade leaves `stale_at` unknown
            record_silence(connection, asset, asset.stored["stale_at"])

    def _rank_followers(self, model: str) -> None:
        query = SELECT_FILTERS.where(filters.c.model == model)
        paging = Paging(limit=50)
        while True:
            with self.context.database.read() as connection:
                rows, paging.cursor = fetch_page(connection, query, [filters.c.id], paging)
            for row in rows:
                with self._isolated(row["id"]):
                    self._rank(row)
            if paging.cursor is None:
                return

    def _rank(self, row: sa.RowMapping) -> None:
        """Most filters keep their place, and those need no write."""
        catalog = self.context.catalog
        with self.context.database.read() as connection:
            asset = filter_of(connection, catalog, row)
        urgency = status_of(asset).urgency
        if (urgency.due, urgency.due_at) != (row["due"], row["due_at"]):
            with self.context.database.write() as connection:
                locked = load_filter(connection, catalog, asset.id, lock=True)
                finish_change(connection, locked, replays=False)

    @contextmanager
    def _isolated(self, filter_id: str) -> Iterator[None]:
        try:
            yield
        except UnavailableError:
            raise
        except NotFoundError:
            pass  # it has been deleted since
        except Exception as error:
            self._retry_at[filter_id] = time.monotonic() + _RETRY_SECONDS
            unexpected = not isinstance(error, ServiceError)
            log.warning(
                "upkeep of filter %s: %s", format_value(filter_id), error, exc_info=unexpected
            )
