"""Dates and times of day as people write them."""

import itertools
import re
from collections.abc import Callable, Iterable
from datetime import date, datetime, time, timedelta

from dateutil import parser

from tfo.errors import InputError

ENOUGH_DATES = 1000  # that show their order, so that a few slips cannot outvote the rest

_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_RFC_3339 = re.compile(r"[0-9-]{10}T[0-9:]{8}(?:\.[0-9]+)?(?:Z|[+-][0-9:]{5})")
_NUMERIC_DATE = re.compile(r"(?<![0-9:./-])([0-9]{1,2})([./-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9])\.?")
_CLOCK = re.compile(r"([0-9]{1,2})(?:[:.h]([0-5][0-9])(?::([0-5][0-9])(?:\.0+)?)?)? ?(?:([ap])\.?m\.?|(h|uhr))?")


def parse_clock(text: str) -> timedelta | None:
    """The time since midnight of `18:00`, `6 pm`, `18h30` or a spreadsheet's `0.75`; None for any other text."""
    text = " ".join(text.lower().split())
    if match := _CLOCK.fullmatch(text):
        hours, minutes, seconds = (int(part or 0) for part in match.groups()[:3])
        if match[4]:
            hours = hours % 12 + 12 * (match[4] == "p") if hours <= 12 else 99
        since = timedelta(hours=hours, minutes=minutes, seconds=seconds)
        if any(match.groups()[1:]) and not text.startswith("0.") and since <= timedelta(days=1):
            return since
    if re.fullmatch(r"0([.,][0-9]+)?", text):
        return timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
    return None


def at_clock(day: datetime, clock: timedelta) -> datetime:
    """That time on the same day, by the clock on the wall."""
    return datetime.combine(day.date(), time(), day.tzinfo) + clock


def parse_date(text: str) -> tuple[datetime, bool]:
    """A moment, in a zone only if the text names one, and whether the text gave its date alone.

    Raises `ValueError` for what is no date, and `InputError`, which continues a sentence that names the field,
    for what could be two.
    """
    if _RFC_3339.fullmatch(text):  # What feeds send, and far quicker to read this way.
        return datetime.fromisoformat(text), False
    if len(text) > 64:
        raise ValueError(text)
    if re.fullmatch(r"[0-9]+([.,][0-9]+)?", text) and not re.fullmatch(r"20[0-9]{6}", text):
        days = float(text.replace(",", "."))
        if not 36_526 <= days < 73_051:  # a spreadsheet's count of days, from the year 2000 to 2099
            raise ValueError(text)
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86_400)), days.is_integer()
    return _from_words(text)


def is_day_first(texts: Iterable[str]) -> bool | None:
    """Whether a column's dates are as 25/3/2026 and not as 3/25/2026. It is None if none of them shows it."""
    matches = filter(None, map(_NUMERIC_DATE.search, texts))
    telling = (int(match[1]) > 12 for match in matches if (int(match[1]) > 12) != (int(match[3]) > 12))
    votes = list(itertools.islice(telling, ENOUGH_DATES))
    return 2 * sum(votes) >= len(votes) if votes else None


def with_iso_date(text: str, day_first: Callable[[], bool]) -> str:
    """Rewrite a date such as 3/9/2026 in its column's order, which is asked for only if it matters."""
    if not (match := _NUMERIC_DATE.search(text)):
        return text
    day, month = int(match[1]), int(match[3])
    if match[2] != "." and day != month and not day_first():
        day, month = month, day
    try:
        iso = date(int(match[4]) + 2000 * (len(match[4]) == 2), month, day).isoformat()
    except ValueError as error:
        if match[2] == ".":
            return text
        raise InputError(f"must be a date in the order of its column, not {match[0]!r}") from error
    rest = text[match.end() :]
    if not match.start() and ":" in rest and (clock := parse_clock(rest)) is not None and not clock.days:
        return f"{iso} {str(clock).zfill(8)}"
    return text[: match.start()] + iso + rest


def _from_words(text: str) -> tuple[datetime, bool]:
    if match := _NUMERIC_DATE.search(text):
        first = int(match[1])
        second = int(match[3])
        year = int(match[4]) + 2000 * (len(match[4]) == 2)
        if match[2] != "." and first != second and max(first, second) <= 12:
            choices = f"{date(year, second, first)} or {date(year, first, second)}"
            raise InputError(f"is ambiguous: write {match[0]!r} as {choices}")
        day = date(year, first, second) if second > 12 else date(year, second, first)
        text = text.replace(match[0], day.isoformat())
    # dateutil reads GMT+2 as POSIX does, two hours west.
    text = re.sub(r"(?i)(?:GMT|UTC) ?(?=[+-])", "", text)

    def zone_named(name: str | None, offset_s: int | None) -> int | None:
        if name and offset_s is None:
            raise InputError(f"has the zone {name!r}, which is ambiguous: write an offset such as +02:00")
        return offset_s

    # What differs between two defaults is what the text left out.
    one, other = (
        parser.parse(text, default=default, tzinfos=zone_named)
        for default in (datetime(2004, 1, 1), datetime(2008, 3, 3, 1))
    )
    if one.date() != other.date():
        raise ValueError(text)
    return one, one.hour != other.hour
