"""What an import understood, stored and left out."""

from datetime import datetime

from pydantic import BaseModel, Field

MOST_LISTED = 1000


class Skipped(BaseModel):
    row: int = Field(description="The line of a table, or the place in a payload, from 1.")
    reason: str
    partial: bool = Field(default=False, description="The row's other values were used.")
    file: str | None = None


class FieldSummary(BaseModel):
    filter: str
    field: str
    tag: str
    values: int
    first: datetime
    last: datetime
    lowest: float
    highest: float


class Report(BaseModel):
    """Every row is accepted, a duplicate or skipped."""

    rows: int = 0
    accepted: int = Field(default=0, description="Rows with a value that was not stored before.")
    duplicates: int = Field(default=0, description="Rows whose values were all stored before.")
    skipped_rows: int = Field(default=0, description="Rows with no usable value.")
    skipped: list[Skipped] = Field(default=[], description=f"The first {MOST_LISTED} with a fault.")
    conflicts: int = Field(default=0, description="Values kept beside another for the same time.")
    unbound_tags: list[str] = []
    fields: list[FieldSummary] = []
    understood: list[str] = Field(default=[], description="The format and conventions found.")
    dry_run: bool = False
