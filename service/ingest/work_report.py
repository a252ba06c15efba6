"""What an import of work understood, stored and left out."""

from datetime import datetime

from pydantic import BaseModel, Field

from service.ingest.report import MOST_LISTED, Skipped


class WorkSummary(BaseModel):
    """The usable rows that gave one action of one filter in the same words."""

    filter: str
    action: str
    written_as: str
    rows: int
    first: datetime
    last: datetime


class WorkReport(BaseModel):
    """Every row is accepted, a duplicate or skipped."""

    rows: int = 0
    accepted: int = Field(default=0, description="Work that was not logged before.")
    duplicates: int = Field(default=0, description="Work that was logged before.")
    skipped_rows: int = 0
    skipped: list[Skipped] = Field(default=[], description=f"The first {MOST_LISTED}, and why.")
    unknown_filters: list[str] = Field(default=[], description="Names for `map_filter`.")
    unknown_actions: list[str] = Field(default=[], description="Words for `map_action`.")
    work: list[WorkSummary] = []
    understood: list[str] = Field(
        default=[], description="The format, columns and zone that were used."
    )
    warnings: list[str] = Field(default=[], description="Guesses and omissions to check.")
    dry_run: bool = False
