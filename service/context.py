"""The parts that one process shares among all its requests or jobs."""

from functools import cached_property

from service.catalog import Catalog
from service.jobs.queue import Queue
from service.settings import Settings
from service.storage.database import Database


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.database_url.get_secret_value())
        self.catalog = Catalog()

    @cached_property
    def queue(self) -> Queue:
        return Queue(self.database)
