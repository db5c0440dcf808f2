"""When a feed's event holds: periods, weekly hours and their exceptions."""

import re
from collections.abc import Collection, Iterable
from datetime import datetime, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from tfo.errors import InputError
from tfo.files.dates import parse_clock
from tfo.network.access.locality import time_zone_at
from tfo_daemon.core.incidents.schedules import WEEKDAYS, minutes_of_hours
from tfo_daemon.feeds.parsing.events import Fields, HeldBack

MAX_PARTS = 2000  # that one event may become
YEARS_AHEAD = 5  # for which a period that recurs by the month is written out

_DAY = 1440  # minutes
_WEEK = 7 * _DAY
_ALL_WEEK = (1 << _WEEK) - 1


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
    """The periods less the gaps. A gap with weekly hours removes only those hours."""
    check_count(len(periods) * (len(gaps) + 1))
    for gap in (gap for gap in gaps if not gap.is_empty):
        before = [period.within(None, gap.starts_at) for period in periods if gap.starts_at]
        after = [period.within(gap.ends_at, None) for period in periods if gap.ends_at]
        inside = [rest for period in periods for rest in _outside_hours(period, gap)]
        periods = [period for period in before + inside + after if not period.is_empty]
        check_count(len(periods))
    return periods


def _outside_hours(period: Period, gap: Period) -> list[Period]:
    shared = period.within(gap.starts_at, gap.ends_at)
    if shared.is_empty or not gap.schedule:
        return []
    zone = gap.schedule["time_zone"]
    if period.schedule and period.schedule["time_zone"] != zone:
        raise HeldBack("a period and its exception give their hours in different time zones")
    minutes = minutes_of_week(period.schedule) & ~minutes_of_week(gap.schedule)
    return [shared._replace(schedule=schedule_of(minutes, zone))] if minutes else []


def minutes_of_week(schedule: Fields | None) -> int:
    """A set of minutes, as a bit for each from Monday's midnight."""
    if schedule is None:
        return _ALL_WEEK
    minutes = 0
    for number, day in enumerate(WEEKDAYS):
        for opens, closes in map(minutes_of_hours, schedule["hours"].get(day, ())):
            minutes |= ((1 << closes) - (1 << opens)) << number * _DAY
    return (minutes | minutes >> _WEEK) & _ALL_WEEK


def schedule_of(minutes: int, zone: object) -> Fields | None:
    """The inverse of `minutes_of_week`."""
    if minutes == _ALL_WEEK:
        return None
    bits = f"{minutes:0{_WEEK}b}"[::-1]
    hours = dict[str, list[str]]()
    for number, day in enumerate(WEEKDAYS):
        for run in re.finditer("1+", bits[number * _DAY : (number + 1) * _DAY]):
            hours.setdefault(day, []).append("-".join(f"{at // 60:02}:{at % 60:02}" for at in run.span()))
    return {"hours": hours, "time_zone": str(zone)}


def in_months(period: Period, months: Collection[int], zone: tzinfo, since: datetime) -> list[Period]:
    """The parts of a period that lie in these months, January being 1, from the year of `since` on."""
    first_year = min(max(since, period.starts_at or since).year, 9000)
    runs = list[Period]()
    for year in range(first_year, first_year + YEARS_AHEAD + 1):
        for month in sorted(months):
            starts_at = datetime(year, month, 1, tzinfo=zone)
            if runs and runs[-1].ends_at == starts_at:
                starts_at = runs.pop().starts_at or starts_at
            runs.append(Period(starts_at, datetime(year + month // 12, month % 12 + 1, 1, tzinfo=zone)))
    parts = (period.within(run.starts_at, run.ends_at) for run in runs)
    return [part for part in parts if not part.is_empty]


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
