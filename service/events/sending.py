"""Sending deliveries, signed as the Standard Webhooks specification says.

An attempt is recorded after it is made, so one that a kill cuts short is made again. Nothing that a
receiver says is kept but its status, since it may repeat our headers.
"""

import asyncio
import ssl
from collections.abc import Collection
from functools import cache

import httpx
import sqlalchemy as sa
from standardwebhooks import Webhook

from service.core.clock import SECOND, as_datetime, now
from service.core.logs import log
from service.events.deliveries import Outcome, next_due, record_attempt
from service.events.destinations import allowed_url
from service.events.outbox import Announcement
from service.events.templates import body_of
from service.storage.database import Database
from solver import InputError
from solver.core import format_value

TIMEOUT_SECONDS = 15


def send_due(database: Database, hosts: Collection[str], webhook_key: int) -> None:
    """Send one webhook's deliveries, one after another, until none is due."""
    while True:
        with database.read() as connection:
            delivery = next_due(connection, webhook_key)
        if delivery is None:
            return
        outcome = _attempt(delivery, hosts)
        with database.write() as connection:
            record_attempt(connection, delivery, outcome)
        if outcome.error:
            what = f"webhook {format_value(delivery['name'])}, event {delivery['event']['id']}"
            log.warning("%s, attempt %d: %s", what, delivery["attempts"] + 1, outcome.error)


def _attempt(delivery: sa.RowMapping, hosts: Collection[str]) -> Outcome:
    try:
        response = asyncio.run(_post(_signed_request(delivery, hosts)))
    except InputError as error:
        return Outcome(None, f"not sent: {error}")
    except TimeoutError:
        return Outcome(None, f"the receiver did not answer within {TIMEOUT_SECONDS:g} s")
    except httpx.ConnectError as error:
        return Outcome(None, f"cannot connect to the receiver ({error})")
    except Exception as error:  # whatever it is, it must be seen, and must not stop the others
        return Outcome(None, f"the exchange with the receiver failed ({type(error).__name__})")

    status = response.status_code
    if response.is_success:
        return Outcome(status, None)
    problem = f"the receiver answered {status}"
    if response.is_redirect:
        problem += ", and redirects are not followed; give the final URL"
    asked = response.headers.get("retry-after", "")
    retry_after = int(asked) if asked.isdecimal() and len(asked) < 10 else 0
    return Outcome(status, problem, retry_after)


def _signed_request(delivery: sa.RowMapping, hosts: Collection[str]) -> httpx.Request:
    url = allowed_url(delivery["url"], hosts)  # the list may have shrunk since it was stored
    event = Announcement.model_validate(delivery["event"])
    body = body_of(event, delivery["template"])
    sent_at = now()
    headers = httpx.Headers({"content-type": "application/json", "user-agent": "posmdp"})
    headers.update(delivery["headers"])
    headers["webhook-id"] = event.id
    headers["webhook-timestamp"] = str(sent_at // SECOND)
    signer = Webhook(delivery["secret"])
    headers["webhook-signature"] = signer.sign(event.id, as_datetime(sent_at), body)
    return httpx.Request("POST", url, headers=headers, content=body)


async def _post(request: httpx.Request) -> httpx.Response:
    """Through a bare transport, which follows no redirect, takes no proxy and logs no URL.

    httpx limits each read, and a receiver that drips its answer would pass that for ever.
    """
    transport = httpx.AsyncHTTPTransport(verify=_trusted_authorities(), trust_env=False)
    async with transport, asyncio.timeout(TIMEOUT_SECONDS):
        response = await transport.handle_async_request(request)
        await response.aclose()
    return response


@cache
def _trusted_authorities() -> ssl.SSLContext:
    """The system's, or those of SSL_CERT_FILE, since plants often have their own."""
    return ssl.create_default_context()
