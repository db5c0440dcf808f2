"""When an incident is in force: between its start and its end, and there only in its weekly hours."""

import math
import re
from collections.abc import Iterator
from datetime import datetime, time, timedelta, timezone, tzinfo
from typing import get_args
from zoneinfo import ZoneInfo

from tfo.errors import InputError
from tfo_daemon.protocol.messages import Incident, Schedule, Weekday, to_seconds
from tfo_daemon.protocol.times import wall_clock_s

WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
NEVER = (math.inf, math.inf)

_WEEK_S = 7 * 86_400
_HOURS = re.compile(r"([0-9]{1,2}):([0-5][0-9])-([0-9]{1,2}):([0-5][0-9])")
_OFFSET = re.compile(r"(?:UTC)?([+-])([01][0-9]):?([0-5][0-9])")


def time_zone(name: str) -> tzinfo:
    """A zone by its IANA name, or a fixed offset such as +02:00."""
    if match := _OFFSET.fullmatch(name):
        return timezone(int(match[1] + "1") * timedelta(hours=int(match[2]), minutes=int(match[3])))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        raise InputError(f"{name[:64]!r} is not a time zone such as Europe/Prague or +02:00") from error


def lifetime(incident: Incident) -> tuple[float, float]:
    starts, ends = incident.starts_at, incident.ends_at
    return -math.inf if starts is None else to_seconds(starts), math.inf if ends is None else to_seconds(ends)


def check_times(incident: Incident) -> None:
    starts_s, ends_s = lifetime(incident)
    if ends_s <= starts_s:
        raise InputError("`ends_at` must be after `starts_at`")
    if incident.schedule and not list(_openings(incident.schedule, 0.0)):
        raise InputError("the schedule has no hours")


def next_period(incident: Incident, now_s: float) -> tuple[float, float]:
    """The period in force at `now_s`, or else the next one, or else `NEVER`."""
    starts_s, ends_s = lifetime(incident)
    if incident.schedule and now_s < ends_s:
        after_s = max(now_s, starts_s)
        from_s = math.inf
        to_s = math.inf
        openings = [each for each in _openings(incident.schedule, after_s) if each[0] < each[1]]
        if not any(closes_s > after_s for _, closes_s in openings):  # The clocks skip this week's only hours.
            openings = [each for each in _openings(incident.schedule, after_s + _WEEK_S) if each[0] < each[1]]
        for opens_s, closes_s in sorted(openings):
            if from_s == math.inf and closes_s > after_s:
                from_s, to_s = opens_s, closes_s
            elif from_s <= opens_s <= to_s:
                to_s = max(to_s, closes_s)
        starts_s, ends_s = max(starts_s, from_s), min(ends_s, to_s)
    return (starts_s, ends_s) if max(starts_s, now_s) < ends_s else NEVER


def _openings(schedule: Schedule, around_s: float) -> Iterator[tuple[float, float]]:
    """The schedule's periods from the day before `around_s` to a week after. One that the clocks skip is empty."""
    zone = time_zone(schedule.time_zone)
    today = datetime.combine(datetime.fromtimestamp(around_s, zone).date(), time())
    for day in (today + timedelta(days=count) for count in range(-1, 9)):
        for hours in schedule.hours.get(WEEKDAYS[day.weekday()], ()):
            opens, closes = (day + timedelta(minutes=count) for count in minutes_of_hours(hours))
            yield wall_clock_s(opens, zone), wall_clock_s(closes, zone, is_end=True)


def minutes_of_hours(hours: str) -> tuple[int, int]:
    """The minutes since midnight at which a range such as 09:00-17:30 opens and closes.

    Hours that end before they begin run past midnight. 23:59 is how feeds write midnight.
    """
    match = _HOURS.fullmatch(hours)
    opens, closes = (60 * int(match[n]) + int(match[n + 1]) for n in (1, 3)) if match else (9999, 9999)
    if opens >= 1440 or closes > 1440:
        raise InputError(f"{hours[:40]!r} is not a range of hours such as 09:00-17:30")
    return opens, closes + (closes == 1439) + 1440 * (closes <= opens)
