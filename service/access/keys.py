"""API keys. A key is 256 random bits, so a plain hash of it is safe to store."""

import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import sqlalchemy as sa

from service.core.clock import now
from service.core.errors import ConflictError, ForbiddenError, NotFoundError
from service.storage.database import lock
from service.storage.tables import api_keys
from solver import InputError
from solver.core import format_value

Scope = Literal["read", "write", "admin"]
SCOPES: tuple[Scope, ...] = get_args(Scope)  # each includes those before it
ENVIRONMENT_KEY = "POSMDP_API_KEY"


@dataclass(frozen=True)
class Caller:
    """Who a request comes from, and the widest scope that it has."""

    name: str | None  # None where the service runs without keys
    scope: Scope

    def may(self, scope: Scope) -> bool:
        """Whether its scope includes this one."""
        return SCOPES.index(self.scope) >= SCOPES.index(scope)

    def require(self, scope: Scope) -> None:
        """Raise `ForbiddenError` unless its scope includes this one."""
        if not self.may(scope):
            problem = f"key {format_value(self.name)} has the {self.scope} scope"
            raise ForbiddenError(f"{problem}; use a key with the {scope} scope")


def hashed(secret: str) -> str:
    """What is stored in place of a secret."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create_key(connection: sa.Connection, name: str, scope: Scope) -> str:
    """The secret, which cannot be had again."""
    if not (name.strip() and name.isprintable() and len(name) <= 100) or name == ENVIRONMENT_KEY:
        raise InputError(
            "name", f"got {format_value(name)}; use 1 to 100 visible characters of your own"
        )
    lock(connection, "keys")
    if connection.scalar(sa.select(api_keys.c.name).where(api_keys.c.name == name)):
        raise ConflictError(
            f"the name {format_value(name)} is taken, and history refers to it; use another"
        )
    secret = f"posmdp_{secrets.token_urlsafe(32)}"
    row = {"name": name, "digest": hashed(secret), "scope": scope, "created_at": now()}
    connection.execute(api_keys.insert(), row)
    return secret


def list_keys(connection: sa.Connection) -> Sequence[sa.RowMapping]:
    """Every key's row by name, revoked ones too."""
    return connection.execute(api_keys.select().order_by(api_keys.c.name)).mappings().all()


def revoke_key(connection: sa.Connection, name: str) -> None:
    """Revoking a key again keeps the first time. Raises `NotFoundError` for an unknown name."""
    revoked_at = sa.func.coalesce(api_keys.c.revoked_at, sa.literal(now(), sa.BigInteger))
    update = api_keys.update().where(api_keys.c.name == name).values(revoked_at=revoked_at)
    if not connection.execute(update).rowcount:
        raise NotFoundError(f"there is no key {format_value(name)}; `posmdp keys list` shows them")
