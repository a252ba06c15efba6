"""The entries of a filter's log."""

from dataclasses import dataclass
from typing import Literal

from solver.model import Reading


@dataclass(frozen=True)
class Work:
    kind: Literal["work", "retraction"]
    time: int
    written_by: str | None
    action: str
    duration: float | None = None
    observation: Reading = None
    retracted: bool = False

    @property
    def counts(self) -> bool:
        return self.kind == "work" and not self.retracted
