"""An incident's start and end as people write them: under many names, and with a date apart from its time."""

import re
from datetime import UTC, datetime, timedelta

from tfo.errors import InputError
from tfo.files.dates import at_clock, parse_clock
from tfo_daemon.feeds.parsing.events import Event, Fields
from tfo_daemon.protocol.times import parse_time


def _names(first: str, stems: str) -> list[str]:
    forms = ("{}", "{}_date", "date_{}", "{}_time", "time_{}", "{}_datetime", "{}_date_time")
    more = [form.format(stem) + zone for stem in stems.split() for form in forms for zone in ("", "_utc")]
    return list(dict.fromkeys([*first.split(), first.split()[0] + "_utc", *more]))


# Under other names than ours, such as `from`, a value may be no time at all.
_OUR_STARTS, _OUR_ENDS = "starts_at start_date start_time start", "ends_at end_date end_time end"
_OURS = {*_OUR_STARTS.split(), *_OUR_ENDS.split()}
_STARTS = _names(_OUR_STARTS, "start starts begin begins from valid_from")
_ENDS = _names(_OUR_ENDS, "end ends until to till valid_to valid_until expires")
_NUMBER = re.compile(r"[0-9]{1,8}(?:[.,][0-9]+)?")
_MINUTES_IN = {"minutes": 1, "duration_min": 1, "duration_minutes": 1, "duration_h": 60, "duration_hours": 60}


def own_period(event: Event) -> Fields:
    """A time of day alone is on the row's `date`. As an end, it is the next such time after the start."""
    starts_at = _moment(event, _STARTS, None, is_end=False)
    ends_at = _moment(event, _ENDS, starts_at, is_end=True)
    if ends_at and not starts_at and event.peek("date") and _ends_at_a_clock(event):
        starts_at = parse_time(event.get("date"), event.zone)
    for name in filter(event.has, _MINUTES_IN) if starts_at and not ends_at else ():
        try:
            if starts_at and (count := event.number(name)) is not None:
                if not 0 < count * _MINUTES_IN[name] < 1e7:
                    raise InputError(f"`{name}` is out of range")
                ends_at = starts_at + timedelta(minutes=count * _MINUTES_IN[name])
        except InputError as error:
            event.warn(f"{error}, and is not used")
    return {"starts_at": starts_at, "ends_at": ends_at}


def _ends_at_a_clock(event: Event) -> bool:
    given = [name for name in event.among(_ENDS) if _may_be_time(event, name)]
    return all(_clock(name, event.peek(name)) is not None for name in given)


def _moment(event: Event, names: list[str], starts_at: datetime | None, *, is_end: bool) -> datetime | None:
    given = [name for name in event.among(names) if _may_be_time(event, name)]
    clocks = {name: clock for name in given if (clock := _clock(name, event.peek(name))) is not None}
    dates = [name for name in given if name not in clocks]
    zone = UTC if any(name.endswith("_utc") for name in [*clocks][:1] + dates[:1]) else event.zone
    moment = None
    for name in dates or (["date"] if clocks and event.peek("date") else []):
        try:
            moment = parse_time(event.get(name), zone, is_end=is_end and not clocks)
            break
        except InputError as error:
            if name in _OURS:
                raise InputError(f"`{name}` {error}") from error
            event.warn(f"`{name}` is not used: it {error}")
    if not clocks:
        return moment
    name, clock = next(iter(clocks.items()))
    if (day := moment or starts_at) is None:
        return event.time(name) if name in _OURS else None
    event.get(name)
    local = day.astimezone(zone).replace(tzinfo=None)
    moment = parse_time(at_clock(local, clock), zone, is_end=is_end)
    if starts_at and moment <= starts_at and not dates:
        return parse_time(at_clock(local + timedelta(days=1), clock), zone, is_end=is_end)
    return moment


def _may_be_time(event: Event, name: str) -> bool:
    """Small numbers under `from` and `to` are likelier kilometre posts, or houses."""
    value = event.peek(name)
    return value is not None and not (name in ("from", "to") and event.has("to") and _NUMBER.fullmatch(str(value)))


def _clock(name: str, value: object) -> timedelta | None:
    return parse_clock(str(value)) if "time" in name or not _NUMBER.fullmatch(str(value)) else None
