"""Every error as a problem document (RFC 9457)."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from service.core.errors import ServiceError, UnavailableError
from service.core.logs import log
from solver import InputError
from solver.core import format_value, schema_error

MEDIA_TYPE = "application/problem+json"
_MOST_FAULTS = 20


class Problem(BaseModel):
    """Why a request failed."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="Names the field, the value and the fix.")
    field: str | None = None


def problem(
    status: int, detail: str, field: str | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    """A response that holds a `Problem`."""
    detail = detail.encode(errors="backslashreplace").decode()
    body = Problem(
        title=HTTPStatus(status).phrase, status=status, detail=detail, field=field or None
    )
    return Response(body.model_dump_json(exclude_none=True), status, headers, MEDIA_TYPE)


def add_problem_handlers(app: FastAPI) -> None:
    """Answer every expected error with a problem document."""
    for kind in (InputError, ServiceError, RequestValidationError, HTTPException, ClientDisconnect):
        app.add_exception_handler(kind, _explain)


def as_input_error(request: Request, error: RequestValidationError) -> InputError:
    """FastAPI's own refusal of a request, in the words that all other errors use."""
    sources = {**request.query_params, **request.path_params, **request.headers}
    faults = [{**fault, "loc": fault["loc"][1:]} for fault in error.errors()[:_MOST_FAULTS]]
    named = {fault["loc"][0]: None for fault in faults if fault["loc"]}
    from_body = error.errors()[0]["loc"][0] == "body"
    return schema_error(faults, error.body if from_body else named | sources)


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = as_input_error(request, error)
    if isinstance(error, InputError):
        return problem(422, str(error), error.field)
    if isinstance(error, ServiceError):
        if isinstance(error, UnavailableError):
            log.warning("%s", error)
        return problem(error.status, str(error), headers=error.headers)
    if isinstance(error, HTTPException):
        asked = f"{request.method} {format_value(request.url.path)}"
        detail = f"{error.detail}: {asked}; /docs lists the routes"
        return problem(error.status_code, detail, headers=error.headers)
    return problem(400, "the connection closed before the body was complete; send it again")
