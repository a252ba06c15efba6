"""All filters, a page at a time."""

from typing import Any, Literal

import sqlalchemy as sa
from pydantic import Field

from service.core.clock import now
from service.filters.store import SELECT_FILTERS, filter_of
from service.filters.view import FilterView, present_filter
from service.models.catalog import Catalog
from service.storage.paging import Page, Paging, fetch_page
from service.storage.tables import filters


class FleetSelection(Paging):
    """Which filters to list, and in what order."""

    sort: Literal["id", "due", "attention"] = Field(
        default="id",
        description="`due`: those that are, worst first, and then the soonest. "
        "`attention`: alarms, then as `due`.",
    )
    model: str | None = Field(default=None, max_length=200, pattern=r"^[^\x00]*$")
    search: str | None = Field(
        default=None, max_length=200, pattern=r"^[^\x00]*$", description="Part of the id."
    )


def list_filters(
    connection: sa.Connection, catalog: Catalog, selection: FleetSelection
) -> Page[FilterView]:
    """A page of filters, each with the decision of its present policy."""
    query = SELECT_FILTERS
    if selection.model:
        query = query.where(filters.c.model == selection.model)
    if selection.search:
        query = query.where(filters.c.id.icontains(selection.search, autoescape=True))
    order: list[sa.ColumnElement[Any]] = [filters.c.id]
    if selection.sort != "id":
        worst_due_first = sa.case((filters.c.due, -filters.c.severity), else_=1)
        order = [worst_due_first, filters.c.due_at, *order]
    if selection.sort == "attention":
        order = [sa.case((filters.c.alarmed_from <= now(), 0), else_=1), *order]
    rows, cursor = fetch_page(connection, query, order, selection)
    views = [present_filter(filter_of(connection, catalog, row)) for row in rows]
    return Page(items=views, next=cursor)


def count_filters(connection: sa.Connection) -> tuple[int, int, int]:
    """How many filters there are, how many are due, and how many have an alarm."""
    conditions = (filters.c.due, filters.c.alarmed_from <= now())
    counts = (sa.func.count(sa.case((condition, 1))) for condition in conditions)
    row = connection.execute(sa.select(sa.func.count(), *counts).select_from(filters)).one()
    return row[0], row[1], row[2]


def filters_with_history(connection: sa.Connection, model: str, most: int = 200) -> list[str]:
    """The ids of a model's filters that have had an entry, and so could be fitted to."""
    query = sa.select(filters.c.id).where(filters.c.model == model, filters.c.driver.is_not(None))
    return list(connection.scalars(query.order_by(filters.c.id).limit(most)))
