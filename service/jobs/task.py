"""What a kind of job is given, and what it hands back."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from service.context import Context
from solver import Watcher

# Stores what the job made and returns its result, in the transaction that marks it succeeded.
Finish = Callable[[sa.Connection], dict[str, Any]]


@dataclass(frozen=True)
class Task:
    context: Context
    subject_id: str
    request: dict[str, Any]
    progress: Callable[[float], None]

    def watcher(self, time_limit: float | None) -> Watcher:
        deadline = time.monotonic() + (time_limit or self.context.settings.max_job_seconds)
        return Watcher(self.progress, lambda: time.monotonic() > deadline)
