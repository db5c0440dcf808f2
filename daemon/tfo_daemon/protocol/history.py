"""The answers about the history, and about a provider's speeds."""

from datetime import date, datetime
from typing import Annotated

from msgspec import Meta, Struct


class ImportReceipt(Struct):
    """What became of a file for the history, or of a provider's speeds."""

    kind: str
    rows: int
    used: Annotated[int, Meta(description="The rows from which something was learned")]
    left_out: Annotated[dict[str, int], Meta(description="The other rows, counted by why")]
    warnings: list[str]
    source_id: Annotated[str, Meta(description="By which to forget it. Null if nothing was kept")] | None = None


class HistorySummary(Struct):
    """What has been learned of a city. Days are by its own clock."""

    time_zone: str
    first_day: date | None
    last_day: date | None
    days: int
    hours_of_week: Annotated[int, Meta(description="Of 168, those with any data")]
    road_share: Annotated[float, Meta(description="Of the length of the roads, that with any data")]
    turns: int
    passes: int
    provider_edges: int
    checked_trips: Annotated[int, Meta(description="Ended trips by which promises are corrected")]
    cells: int
    most_cells: int
    days_set_aside: Annotated[list[date], Meta(description="Holidays and abnormal days")] = []


class HistorySource(Struct):
    """One import, or one day of live data. Each can be forgotten."""

    source_id: str
    kind: Annotated[str, Meta(description="As in an import's answer; `live`; or `earlier`, for merged sources")]
    name: Annotated[str, Meta(description="Of an imported file")] | None
    imported_at: datetime | None
    first_day: date | None
    last_day: date | None
    passes: int
    provider_edges: int
    checked_trips: int


class ImportProgress(Struct):
    share_done: Annotated[float, Meta(ge=0, le=1, description="Null while no import is under way")] | None


class SpeedsWithdrawn(Struct):
    """What a provider's speeds covered when they were withdrawn."""

    edges: int
    closures: int


ANSWERS = ImportReceipt, HistorySummary, HistorySource, ImportProgress, SpeedsWithdrawn
