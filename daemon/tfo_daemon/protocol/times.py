"""Dates and times as people write them."""

import re
from datetime import UTC, date, datetime, timedelta, tzinfo

from dateutil import parser

from tfo.errors import InputError
from tfo_daemon.protocol.messages import MAX_EPOCH_MS, to_datetime, to_seconds

_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_RFC_3339 = re.compile(r"[0-9-]{10}T[0-9:]{8}(?:\.[0-9]+)?(?:Z|[+-][0-9:]{5})")
_NUMERIC_DATE = re.compile(r"(?<![0-9:./-])([0-9]{1,2})([./-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9])\.?")


def parse_time(value: object, zone: tzinfo | None = None, *, is_end: bool = False) -> datetime:
    """A time with no zone of its own is in `zone`, or else local. A bare date that ends something includes that day.

    The error's message continues a sentence that names the field.
    """
    text = " ".join(str(value).split())
    try:
        if len(text) > 64 or isinstance(value, bool):
            raise ValueError(text)
        moment, is_date = _from_number(text) or _from_words(text)
        moment += timedelta(days=is_date and is_end)
        moment = (moment.replace(tzinfo=zone) if moment.tzinfo is None else moment).astimezone(UTC)
        return min(max(moment, to_datetime(0)), to_datetime(MAX_EPOCH_MS / 1000))  # Feeds write 9999 for never.
    except InputError:
        raise
    except (ValueError, ArithmeticError, OSError) as error:
        if text.startswith("9999-"):
            return to_datetime(MAX_EPOCH_MS / 1000)
        raise InputError(f"must be a time such as 2026-05-04T07:30:00Z, not {text[:64]!r}") from error


def _from_number(text: str) -> tuple[datetime, bool] | None:
    if not re.fullmatch(r"[0-9]+([.,][0-9]+)?", text) or re.fullmatch(r"20[0-9]{6}", text):
        return None
    number = float(text.replace(",", "."))
    if 36_526 <= number < 73_051:  # a spreadsheet's count of days, from the year 2000 to 2099
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400)), number.is_integer()
    if 0 < number < 1e8:
        raise ValueError(text)
    return to_datetime(to_seconds(number)), False


def _from_words(text: str) -> tuple[datetime, bool]:
    if _RFC_3339.fullmatch(text):  # What feeds send, and far quicker to read this way.
        return datetime.fromisoformat(text), False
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
