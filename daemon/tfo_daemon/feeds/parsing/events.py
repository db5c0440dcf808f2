"""One event of a feed, and reading its values. A format turns it into the fields of an `Incident`, or None."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, tzinfo
from typing import Any, TypeVar

from tfo.errors import InputError
from tfo.files.csv_tables import UNTITLED
from tfo.files.text import normal_key, parse_number, plain_key
from tfo_daemon.protocol.times import parse_time

T = TypeVar("T")
Fields = dict[str, Any]

FEED_RADIUS_M = 25.0  # a publisher draws on its own map, which lies a little off ours


class HeldBack(InputError):
    """The event is well formed, but TFO cannot tell or cannot express what it closes, where, when or for whom.

    The message is the reason. The event is reported, and has no effect on any road.
    """


def vocabulary(values: str) -> frozenset[str]:
    """A specification's values, given as it spells them, in the form that `Event.word` returns."""
    return frozenset(map(normal_key, values.split()))


class Event:
    """An object of a feed, whose keys may be in any letter case and whose values may be text.

    A value of the wrong kind raises `InputError` with the field's name. It remembers which fields were asked for,
    so that the others can be named to the user.
    """

    def __init__(self, item: Any, zone: tzinfo | None, decimal_mark: str | None = None) -> None:
        if not isinstance(item, dict):
            raise InputError(f"expected an object, not {str(item)[:40]!r}")
        self.zone = zone
        # These two lists are shared with the objects inside it.
        self.warnings = list[str]()
        self.held_back = list[str]()  # the reasons why parts of the event are not applied
        self._decimal_mark = decimal_mark
        self._titles = {plain_key(title): title for title in item}
        self.values = {key: item[title] for key, title in self._titles.items()}
        self._hidden = [title for title in item if self._titles[plain_key(title)] != title]
        self._asked = set[str]()
        self._opened = dict[str, list[Event]]()

    def rename(self, renamed: Mapping[str, str]) -> None:
        """Let each of their titles stand for one of our names."""
        found = [(plain_key(title), plain_key(name)) for title, name in renamed.items() if self.has(title)]
        moved = {ours: (self._titles.pop(key), self.values.pop(key)) for key, ours in dict(found).items()}
        for key, (title, value) in moved.items():
            self._hidden += [self._titles[key]] if key in self._titles else []
            self._titles[key] = title
            self.values[key] = value

    def warn(self, warning: str) -> None:
        self.warnings.append(warning)

    def hold_back(self, reason: object) -> None:
        """Report a part of the event as not applied. To hold back the whole event, raise `HeldBack`."""
        self.held_back.append(str(reason))

    def set_aside(self, *names: str) -> None:
        """Keep these fields out of later searches at any depth. They count as unused."""
        for key in {plain_key(name) for name in names} & self.values.keys():
            del self.values[key]
            self._hidden.append(self._titles.pop(key))

    def has(self, name: str) -> bool:
        return plain_key(name) in self.values

    def among(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name.replace("_", "") in self.values]

    def peek(self, name: str) -> Any:
        """A field's value, or None if it is blank. Only a blank one counts as used."""
        key = name.replace("_", "")
        value = self.values.get(key)
        if value is None or (isinstance(value, str) and not value.strip()):
            self._asked.add(key)
            return None
        return value

    def get(self, *names: str) -> Any:
        """The first of these fields that is not blank."""
        for name in [name for name in names if self.peek(name) is not None]:
            self._asked.add(name.replace("_", ""))
            return self.peek(name)
        return None

    def text(self, *names: str) -> str | None:
        return self._read(names, lambda value: str(_scalar(value)).strip())

    def word(self, *names: str) -> str:
        """One of a set of names, as lower_case_words, or ""."""
        return normal_key(self.text(*names) or "")

    def choices(self, name: str, known: Collection[str]) -> set[str]:
        """The words of a field that may repeat. Raises `HeldBack` for a word that is not `known`."""
        for text in self.texts(name):
            if normal_key(text) not in known:
                raise HeldBack(f"`{self._titles[plain_key(name)]}` {text[:60]!r} is not understood")
        return set(map(normal_key, self.texts(name)))

    def choice(self, name: str, known: Collection[str]) -> str:
        """As `word`, but raises `HeldBack` for a word that is not `known`."""
        self.choices(name, known)
        return self.word(name)

    def number(self, *names: str) -> float | None:
        return self._read(names, lambda value: parse_number(str(_scalar(value)), self._decimal_mark))

    def flag(self, *names: str) -> bool | None:
        return self._read(names, _truth)

    def time(self, *names: str, is_end: bool = False) -> datetime | None:
        return self._read(names, lambda value: parse_time(value, self.zone, is_end=is_end))

    def texts(self, name: str, inside: str = "") -> list[str]:
        """A list of words. XML has each in an element of its own, called `inside`, and one is then no list."""
        if inside and isinstance(self.peek(name), dict):
            return self.inner(name).texts(inside)
        return [str(item).strip() for item in _listed(self.get(name)) if _is_word(item)]

    def inner(self, name: str) -> "Event":
        if not isinstance(value := self.get(name), dict | None):
            raise InputError(f"`{name}` expected an object, not {str(value)[:40]!r}")
        return self._open(name.replace("_", ""))[0] if value else self._child({})

    def each(self, name: str, inside: str = "") -> list["Event"]:
        """A list of objects, in XML as for `texts`."""
        if inside and isinstance(self.peek(name), dict) and self.inner(name).has(inside):
            return self.inner(name).each(inside)
        for item in _listed(self.get(name) or None):
            if not isinstance(item, dict):
                raise InputError(f"`{name}` expected an object, not {str(item)[:40]!r}")
        return self._open(name.replace("_", ""))

    def objects(self, name: str) -> list["Event"]:
        """The objects of a field that holds objects in one version of a format, and words in another."""
        return self._open(name.replace("_", "")) if self.get(name) else []

    def holders(self, name: str) -> list["Event"]:
        """The objects that have this field, at any depth: this one, and those inside it."""
        key = name.replace("_", "")
        found = [self] if key in self.values else []
        for other in self.values:
            if inner := [holder for child in self._open(other) for holder in child.holders(key)]:
                self._asked.add(other)
                found += inner
        return found

    def find(self, name: str) -> list["Event"]:
        """The objects of this name, at any depth."""
        return [each for holder in self.holders(name) for each in holder.each(name)]

    def unused(self) -> set[str]:
        return {title for title, is_used in self.fields() if not is_used}

    def fields(self, parent: str = "") -> Iterator[tuple[str, bool]]:
        """Each field as it was written, after the name of the object that it is in, and whether it was used."""
        yield from ((parent + title, False) for title in self._hidden)
        for key, title in self._titles.items():
            is_asked = key in self._asked
            if is_asked or not title.startswith(UNTITLED) or self.values[key]:
                yield parent + title, is_asked
            for child in self._opened.get(key, ()) if is_asked else ():
                yield from child.fields("" if key == "properties" else f"{title}.")

    def _open(self, key: str) -> list["Event"]:
        if key not in self._opened:
            self._opened[key] = [self._child(item) for item in _listed(self.values.get(key)) if isinstance(item, dict)]
        return self._opened[key]

    def _child(self, item: dict[str, Any]) -> "Event":
        child = Event(item, self.zone)
        child.warnings = self.warnings
        child.held_back = self.held_back
        return child

    def _read(self, names: Sequence[str], convert: Callable[[Any], T]) -> T | None:
        for name in [name for name in names if self.peek(name) is not None]:
            try:
                return convert(self.get(name))
            except InputError as error:
                raise InputError(f"`{name}` {error}") from error
        return None


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _is_word(value: Any) -> bool:
    return not isinstance(value, list | dict | None) and bool(str(value).strip())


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
    """The place of an event drawn in the direction of the traffic that it affects. One point has no direction.

    Two may be only the ends of a road that bends between them.
    """
    if not points:
        raise InputError("it has no coordinates")
    if all(point == points[0] for point in points):
        return {"geometry": {"type": "Point", "coordinates": points[0]}}
    line = {"type": "LineString", "coordinates": points}
    direction = "both" if both_ways else "forward"
    return {"geometry": line, "direction": direction, "radius_m": FEED_RADIUS_M, "follow_road": len(points) == 2}


def lanes_left(open_lanes: int, closed_lanes: int) -> float:
    """The share of the usual speed where lanes are closed: that of the lanes left open, or a half if unknown."""
    return open_lanes / (open_lanes + closed_lanes) if open_lanes > 0 and closed_lanes > 0 else 0.5
