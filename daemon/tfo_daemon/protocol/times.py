"""The times of incidents and positions, as people and feeds write them."""

import re
from bisect import bisect_left
from datetime import UTC, datetime, timedelta, tzinfo

from tfo.errors import InputError
from tfo.files.dates import at_clock, parse_clock, parse_date
from tfo_daemon.protocol.messages import MAX_EPOCH_MS, to_datetime, to_seconds

JUST_PAST = timedelta(hours=1)  # a start that was this recently is not taken for tomorrow's
_DAYS_AHEAD = {"today": 0, "tonight": 0, "tomorrow": 1}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def parse_time(value: object, zone: tzinfo | None = None, *, is_end: bool = False) -> datetime:
    """A time with no zone of its own is in `zone`, or else local. A bare date that ends something includes that day.

    The error's message continues a sentence that names the field.
    """
    text = " ".join(str(value).split())
    try:
        if len(text) > 64 or isinstance(value, bool):
            raise ValueError(text)
        moment, is_date = _from_epoch(text) or parse_date(text)
        moment += timedelta(days=is_date and is_end)
        if moment.tzinfo is None:
            moment = datetime.fromtimestamp(wall_clock_s(moment, zone, is_end=is_end), UTC)
        moment = moment.astimezone(UTC)
        return min(max(moment, to_datetime(0)), to_datetime(MAX_EPOCH_MS / 1000))  # Feeds write 9999 for never.
    except InputError:
        raise
    except (ValueError, ArithmeticError, OSError) as error:
        if text.startswith("9999-"):
            return to_datetime(MAX_EPOCH_MS / 1000)
        raise InputError(f"must be a time such as 2026-05-04T07:30:00Z, not {text[:64]!r}") from error


def wall_clock_s(local: datetime, zone: tzinfo | None, *, is_end: bool = False) -> float:
    """The epoch seconds at which the zone's clocks, or else the machine's, show a time that names no zone.

    A time that the clocks skip is the moment at which they jump. Of a time that they show twice, a start is the first
    and an end is the second, so that a period covers every moment at which the clocks are within its hours.
    """

    def shown_at(at_s: float) -> datetime:
        return datetime.fromtimestamp(at_s, zone).replace(tzinfo=None)

    first_s, second_s = (local.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first_s > second_s:
        around_jump = range(int(second_s), int(first_s) + 1)
        return float(around_jump.start + bisect_left(around_jump, local, key=shown_at))
    # Clocks that go back to the very time at which a period ends do not enter the period again.
    return second_s if is_end and first_s < second_s and shown_at(second_s - 1) < local else first_s


def with_its_plus(text: str) -> str:
    """In a URL, the plus of an offset arrives as a space unless it was escaped."""
    return re.sub(r"(T[0-9:.]+) ([0-9:]{4,5})$", r"\1+\2", text)


def parse_typed_time(text: str, now: datetime, *, ends: datetime | None = None) -> datetime:
    """As `parse_time`, and also `18:00`, `tomorrow 06:00` and `friday`, by the local clock.

    `ends` is the start of the period that this time ends. A time of day or a weekday is the next one after that.
    """
    words = [word for word in text.lower().replace(",", " ").split() if word != "at"]
    if words == ["now"]:
        return now
    day = next((word for word in words if word in _DAYS_AHEAD or _weekday(word) is not None), "")
    rest = " ".join(word for word in words if word != day)
    clock = parse_clock(rest) if rest else timedelta(days=ends is not None)
    if clock is None or not (day or rest.strip("0")):
        return parse_time(text, is_end=ends is not None)
    if day in _DAYS_AHEAD:
        return (at_clock(_local(now), clock) + timedelta(days=_DAYS_AHEAD[day])).astimezone(UTC)
    earliest = _local(ends or now - JUST_PAST)
    days = (earliest + timedelta(days=count) for count in range(8))
    moments = (at_clock(each, clock) for each in days if not day or each.weekday() == _weekday(day))
    return next(moment for moment in moments if moment > earliest).astimezone(UTC)


def _local(moment: datetime) -> datetime:
    return moment.astimezone().replace(tzinfo=None)


def _weekday(word: str) -> int | None:
    return next((index for index, name in enumerate(_WEEKDAYS) if word in (name, name[:3])), None)


def _from_epoch(text: str) -> tuple[datetime, bool] | None:
    if not re.fullmatch(r"[0-9]+([.,][0-9]+)?", text) or 0 < (number := float(text.replace(",", "."))) < 1e8:
        return None
    return to_datetime(to_seconds(number)), False
