"""What the incident formats have in common. Each turns one event into the fields of an `Incident`, or None."""

from collections.abc import Callable
from datetime import datetime, tzinfo
from typing import Any, TypeVar

from tfo.errors import InputError
from tfo.text import normal_key, parse_number
from tfo_daemon.protocol.times import parse_time

T = TypeVar("T")
Fields = dict[str, Any]

FEED_RADIUS_M = 25.0  # a publisher draws on its own map, which lies a little off ours


class Event:
    """An object of a feed, whose keys may be in any letter case and whose values may be text.

    A value of the wrong kind raises `InputError` with the field's name.
    """

    def __init__(self, item: Any, zone: tzinfo | None, decimal_mark: str | None = None) -> None:
        if not isinstance(item, dict):
            raise InputError(f"expected an object, not {str(item)[:40]!r}")
        self.zone = zone
        self._decimal_mark = decimal_mark
        self.values = {normal_key(key).replace("_", ""): value for key, value in item.items()}

    def get(self, *names: str) -> Any:
        """The first of these fields that is not blank."""
        values = (self.values.get(name.replace("_", "")) for name in names)
        return next((v for v in values if (v.strip() if isinstance(v, str) else v is not None)), None)

    def text(self, *names: str) -> str | None:
        return self._read(names, lambda value: str(_scalar(value)).strip())

    def word(self, *names: str) -> str:
        """One of a set of names, as lower_case_words, or ""."""
        return normal_key(self.text(*names) or "")

    def number(self, *names: str) -> float | None:
        return self._read(names, lambda value: parse_number(str(_scalar(value)), self._decimal_mark))

    def flag(self, *names: str) -> bool | None:
        return self._read(names, _truth)

    def time(self, *names: str, is_end: bool = False) -> datetime | None:
        return self._read(names, lambda value: parse_time(value, self.zone, is_end=is_end))

    def inner(self, name: str) -> "Event":
        return self._read([name], lambda value: Event(value, self.zone)) or Event({}, self.zone)

    def each(self, name: str) -> list["Event"]:
        """A list of objects. XML cannot tell a list of one from the one."""
        value = self.get(name) or []
        return [Event(item, self.zone) for item in (value if isinstance(value, list) else [value])]

    def _read(self, names: Any, convert: Callable[[Any], T]) -> T | None:
        for name in names:
            if (value := self.get(name)) is not None:
                try:
                    return convert(value)
                except InputError as error:
                    raise InputError(f"`{name}` {error}") from error
        return None


def _scalar(value: Any) -> Any:
    if isinstance(value, list | dict):
        raise InputError("must be a single value")
    return value


def _truth(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "y", "1", "false", "no", "n", "0"):
        raise InputError(f"must be true or false, not {word[:40]!r}")
    return word in ("true", "yes", "y", "1")


def along(points: list[list[float]], *, both_ways: bool) -> Fields:
    """The place of an event drawn in the direction of the traffic that it affects. One point has no direction."""
    if not points:
        raise InputError("it has no coordinates")
    if all(point == points[0] for point in points):
        return {"geometry": {"type": "Point", "coordinates": points[0]}}
    line = {"type": "LineString", "coordinates": points}
    return {"geometry": line, "direction": "both" if both_ways else "forward", "radius_m": FEED_RADIUS_M}


def lanes_left(open_lanes: int, closed_lanes: int) -> float:
    """The share of the usual speed where lanes are closed: that of the lanes left open, or a half if unknown."""
    return open_lanes / (open_lanes + closed_lanes) if open_lanes and closed_lanes else 0.5
