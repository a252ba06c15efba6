"""Stored models and policies, compiled once and kept. Neither ever changes, so none goes stale."""

import threading
from functools import partial

import sqlalchemy as sa
from cachetools import LRUCache, cachedmethod

from service.models.policies import StoredPolicy, load_policy
from service.models.versions import ModelVersion, load_version


def _by_id(catalog: "Catalog", connection: sa.Connection, stored_id: str) -> str:
    return stored_id


class Catalog:
    """The model versions and policies that this process used last. Safe to share among threads."""

    def __init__(self) -> None:
        self._versions: LRUCache[str, ModelVersion] = LRUCache(256)
        self._policies: LRUCache[str, StoredPolicy] = LRUCache(128)
        self._lock = threading.Lock()

    @cachedmethod(lambda self: self._versions, key=_by_id, lock=lambda self: self._lock)
    def version(self, connection: sa.Connection, version_id: str) -> ModelVersion:
        """The model version with this id."""
        return load_version(connection, version_id)

    @cachedmethod(lambda self: self._policies, key=_by_id, lock=lambda self: self._lock)
    def policy(self, connection: sa.Connection, policy_id: str) -> StoredPolicy:
        """The policy with this id, or `NotFoundError`."""
        return load_policy(connection, policy_id, partial(self.version, connection))

    def loaded_policy(self, policy_id: str) -> StoredPolicy | None:
        """The policy, if getting it needs no database."""
        with self._lock:
            return self._policies.get(policy_id)
