"""Publishing events, and handing each webhook that has deliveries due to the queue."""

import threading

from service.core.errors import UnavailableError
from service.core.logs import log
from service.events.deliveries import webhooks_with_work
from service.events.feed import publish
from service.storage.database import Database, explained_failures
from service.storage.queue import Consumer

_INTERVAL_SECONDS = 0.5
_AFTER_FAILURE_SECONDS = 2


def keep_dispatching(database: Database, consumer: Consumer, stop: threading.Event) -> None:
    """Publish events and start their deliveries, until `stop` is set.

    All that is to be done is in the tables, so a failure loses nothing.
    """
    pause = 0.0
    while not stop.wait(pause):
        try:
            try:
                has_more = publish(database, waits=True)
            finally:
                _start_sending(database, consumer)
            pause = 0.01 if has_more else _INTERVAL_SECONDS
        except Exception as error:
            log.warning("events: %s", error, exc_info=not isinstance(error, UnavailableError))
            pause = _AFTER_FAILURE_SECONDS


def _start_sending(database: Database, consumer: Consumer) -> None:
    with database.read() as connection:
        waiting = webhooks_with_work(connection)
    with explained_failures():
        for webhook_key in waiting:
            consumer.start_sending(webhook_key)
