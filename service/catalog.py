"""Stored models and policies, compiled once and kept. Neither ever changes, so none goes stale."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

import sqlalchemy as sa

from service.models.store import ModelVersion, load_version
from service.policies.store import StoredPolicy, load_policy

T = TypeVar("T")


class _Cache(Generic[T]):
    def __init__(self, size: int) -> None:
        self._size = size
        self._entries: OrderedDict[str, T] = OrderedDict()
        self._lock = threading.Lock()

    def peek(self, key: str) -> T | None:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
            return self._entries.get(key)

    def get(self, key: str, load: Callable[[], T]) -> T:
        if (entry := self.peek(key)) is None:
            entry = load()
            with self._lock:
                self._entries[key] = entry
                if len(self._entries) > self._size:
                    self._entries.popitem(last=False)
        return entry


class Catalog:
    def __init__(self) -> None:
        self._versions = _Cache[ModelVersion](256)
        self._policies = _Cache[StoredPolicy](128)

    def version(self, connection: sa.Connection, version_id: str) -> ModelVersion:
        return self._versions.get(version_id, lambda: load_version(connection, version_id))

    def policy(self, connection: sa.Connection, policy_id: str) -> StoredPolicy:
        def load() -> StoredPolicy:
            return load_policy(connection, policy_id, lambda id_: self.version(connection, id_))

        return self._policies.get(policy_id, load)

    def loaded_policy(self, policy_id: str) -> StoredPolicy | None:
        """The policy, if getting it needs no database."""
        return self._policies.peek(policy_id)
