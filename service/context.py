"""The parts that one process shares among all its requests or jobs."""

from functools import cached_property

from service.core.settings import Settings
from service.jobs.store import JobQueue
from service.models.catalog import Catalog
from service.storage.database import Database


class Context:
    """The settings, the database, the catalog of compiled models, and the queue of jobs."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.database_url.get_secret_value())
        self.catalog = Catalog()

    @cached_property
    def queue(self) -> JobQueue:
        """Made on first use, since most commands queue nothing."""
        return JobQueue(self.database, self.settings)
