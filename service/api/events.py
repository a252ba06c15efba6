"""The route for the feed of events."""

from typing import Annotated

from fastapi import Query, Request

from service.api.routing import api_router
from service.events.feed import FeedPage, FeedSelection, read_feed
from service.web.requests import context_of, needs

router = api_router("/v1/events", "events")


@router.get("")
@needs("read")
def get_events(request: Request, selection: Annotated[FeedSelection, Query()]) -> FeedPage:
    """Filters that fell due, alarms and finished jobs, oldest first, with none skipped."""
    return read_feed(context_of(request).database, selection)
