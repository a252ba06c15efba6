"""Refusals that are not about a malformed value, for which there is `solver.InputError`."""

from typing import ClassVar


class ServiceError(Exception):
    """Its message says what is wrong and what to do. `status` is the HTTP status."""

    status: ClassVar[int] = 400
    headers: ClassVar[dict[str, str]] = {}


class UnauthorizedError(ServiceError):
    status = 401
    headers: ClassVar = {"WWW-Authenticate": "Bearer"}


class ForbiddenError(ServiceError):
    status = 403


class NotFoundError(ServiceError):
    status = 404


class ConflictError(ServiceError):
    status = 409


class TooLargeError(ServiceError):
    status = 413


class BusyError(ServiceError):
    status = 429
    headers: ClassVar = {"Retry-After": "30"}


class UnavailableError(ServiceError):
    status = 503
    headers: ClassVar = {"Retry-After": "2"}


class StorageError(UnavailableError):
    status = 507
    headers: ClassVar = {"Retry-After": "60"}
