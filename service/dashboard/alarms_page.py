"""The alarms of all filters or of one, and acknowledging them."""

from typing import Annotated

from fastapi import Query, Request, Response

from service.dashboard.rendering import render, url
from service.dashboard.routing import go_to, page_router
from service.filters.alarms import AlarmSelection, acknowledge, list_alarms, zones_of
from service.web.requests import Id, caller_of, context_of, needs

router = page_router()


@router.get("/ui/alarms")
@needs("read")
def alarms_page(request: Request, selection: Annotated[AlarmSelection, Query()]) -> Response:
    """A page of alarms, newest first, each in its filter's time zone."""
    with context_of(request).database.read() as connection:
        page = list_alarms(connection, selection)
        zones = zones_of(connection, page.items)
    return render(request, "alarms.html", page=page, zones=zones, selection=selection)


@router.post("/ui/alarms/{id}/acknowledge")
@needs("write")
def acknowledge_alarm(
    request: Request, id: Id, shown: Annotated[AlarmSelection, Query()]
) -> Response:
    """Acknowledge one, and go back to the list that was shown."""
    with context_of(request).database.write() as connection:
        acknowledge(connection, id, caller_of(request).name)
    return go_to(request, url("alarms", **shown.model_dump(exclude_defaults=True)))
