"""Refusals that are not about a malformed value, for which there is `solver.InputError`."""

from typing import ClassVar


class ServiceError(Exception):
    """A refusal, whose message says what is wrong and what to do. `status` is its HTTP status."""

    status: ClassVar[int] = 400
    headers: ClassVar[dict[str, str]] = {}


class UnauthorizedError(ServiceError):
    """The request has no valid key."""

    status = 401
    headers: ClassVar = {"WWW-Authenticate": "Bearer"}


class ForbiddenError(ServiceError):
    """The request's key or origin may not do this."""

    status = 403


class NotFoundError(ServiceError):
    """What the request names does not exist."""

    status = 404


class TooSlowError(ServiceError):
    """The request's body stopped coming."""

    status = 408


class ConflictError(ServiceError):
    """The request is well formed, but what is stored does not allow it."""

    status = 409


class TooLargeError(ServiceError):
    """The request is over a limit on size."""

    status = 413


class BusyError(ServiceError):
    """Too much is queued already."""

    status = 429
    headers: ClassVar = {"Retry-After": "30"}


class UnavailableError(ServiceError):
    """The database cannot be used now. Trying again may work."""

    status = 503
    headers: ClassVar = {"Retry-After": "2"}


class LockedError(UnavailableError):
    """Another write holds a filter, or something else that this one needs. The rest is usable."""


class StorageError(UnavailableError):
    """The disk is full or read-only."""

    status = 507
    headers: ClassVar = {"Retry-After": "60"}
