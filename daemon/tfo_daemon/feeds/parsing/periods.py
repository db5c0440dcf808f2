"""When a feed's event holds: periods, weekly hours and their exceptions."""

from collections.abc import Iterable
from datetime import datetime, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from tfo.errors import InputError
from tfo.files.dates import parse_clock
from tfo.network.access.locality import time_zone_at
from tfo_daemon.core.incidents.schedules import WEEKDAYS
from tfo_daemon.feeds.parsing.events import Fields

MAX_PARTS = 2000  # that one event may become


class Period(NamedTuple):
    starts_at: datetime | None = None
    ends_at: datetime | None = None
    schedule: Fields | None = None

    @property
    def is_empty(self) -> bool:
        return bool(self.starts_at and self.ends_at and self.ends_at <= self.starts_at)

    def within(self, starts_at: datetime | None, ends_at: datetime | None) -> "Period":
        return self._replace(
            starts_at=max(filter(None, (self.starts_at, starts_at)), default=None),
            ends_at=min(filter(None, (self.ends_at, ends_at)), default=None),
        )


def without(periods: list[Period], gaps: list[Period]) -> list[Period]:
    check_count(len(periods) * (len(gaps) + 1))
    for gap in (gap for gap in gaps if not gap.is_empty):
        before = [period.within(None, gap.starts_at) for period in periods if gap.starts_at]
        after = [period.within(gap.ends_at, None) for period in periods if gap.ends_at]
        periods = [period for period in before + after if not period.is_empty]
    return periods


def during(parts: list[Fields], periods: list[Period]) -> list[Fields]:
    """Each part in each period."""
    check_count(len(parts) * len(periods))
    return [part | period._asdict() for period in periods for part in parts]


def weekly(days: Iterable[str], hours: Iterable[tuple[str | None, str | None]], zone: object) -> Fields | None:
    """A schedule, or None if it would hold always. No days are every day, and no hours all day."""
    ranges = [f"{_clock(opens or '00:00')}-{_clock(closes or '24:00', is_end=True)}" for opens, closes in hours]
    ranges = list(dict.fromkeys(ranges)) or ["00:00-24:00"]
    chosen = {_weekday(day) for day in days} or set(WEEKDAYS)
    if ranges == ["00:00-24:00"] and len(chosen) == len(WEEKDAYS):
        return None
    if len(ranges) > 48:
        raise InputError("it has over 48 ranges of hours in a day")
    return {"hours": {day: ranges for day in WEEKDAYS if day in chosen}, "time_zone": str(zone)}


def zone_at(geometry: Fields) -> tzinfo:
    """The time zone of a shape's first point, for a format whose times are local and name none."""
    point: Any = geometry.get("coordinates")
    try:
        while isinstance(point[0], list):
            point = point[0]
        return ZoneInfo(time_zone_at(lat=float(point[1]), lon=float(point[0])))
    except (TypeError, LookupError, ValueError, OverflowError, OSError) as error:
        raise InputError("its coordinates are not degrees") from error


def _weekday(day: str) -> str:
    for number, name in enumerate(WEEKDAYS, start=1):
        if day.lower() in (name, name[:3], str(number)):
            return name
    raise InputError(f"{day[:40]!r} is not a day of the week")


def _clock(text: str, *, is_end: bool = False) -> str:
    if (clock := parse_clock(text)) is None:
        raise InputError(f"{text[:40]!r} is not a time of day such as 09:00")
    minutes = (int(clock.total_seconds()) + 59 * is_end) // 60
    return f"{minutes // 60:02}:{minutes % 60:02}"


def check_count(count: int) -> None:
    if count > MAX_PARTS:
        raise InputError(f"its places and periods make over {MAX_PARTS} parts")
