"""Finding the fields of JSON messages that nothing reads, without looking at each message in Python."""

import contextlib
import functools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import msgspec.inspect

from tfo.files.unused_fields import MOST_NAMED, unused_warnings

Path = tuple[str, ...]
Paths = frozenset[Path]  # of the fields that are read whole
JSON_ERRORS = (msgspec.DecodeError, RecursionError, UnicodeError)
MAX_GUESSES = 6
SHORT_BYTES = 500  # a message or two, which are quicker to walk through

# Words that people use for our fields. One stands also for the names that begin with it, such as `end_date`.
ALIKE = {
    word: ours
    for ours, words in {
        "incident_id": "id",
        "kind": "type category",
        "geometry": "geom shape location coordinates wkt",
        "street": "road",
        "osm_way_ids": "ways way_ids way_id",
        "radius_m": "radius",
        "starts_at": "start starts from since begin begins valid_from date",
        "ends_at": "end ends to until till finish expires expiry valid_to valid_until duration minutes",
        "speed_kph": "speed speed_mph speed_kmh max_speed maxspeed limit",
        "description": "name title comment note reason",
    }.items()
    for word in words.split()
}
ALIKE_IN_POSITIONS = {
    word: ours
    for ours, words in {
        "heading_deg": "heading bearing course cog hdg",
        "speed_mps": "speed velocity vel spd",
        "destination": "dest target goal",
        "priority": "emergency",
        "accuracy_m": "accuracy acc horizontal_accuracy",
        "stops": "waypoints via",
        "cancel_trip": "cancel cancelled canceled",
    }.items()
    for word in words.split()
}

_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_elements = msgspec.json.Decoder(list[msgspec.Raw]).decode


def paths_of(kind: type) -> Paths:
    """Every field of a message type, and of the objects inside it."""
    return frozenset(_paths(msgspec.inspect.type_info(kind)))


def _paths(kind: Any) -> Iterator[Path]:
    if isinstance(kind, msgspec.inspect.StructType):
        yield from [(kind.tag_field,)] if kind.tag_field else []
        for field in kind.fields:
            yield from [(field.encode_name, *rest) for rest in _paths(field.type)] or [(field.encode_name,)]
    for name in ("type", "item_type"):
        if hasattr(kind, name):
            yield from _paths(getattr(kind, name))
    for option in getattr(kind, "types", ()):
        yield from _paths(option)


def unknown_in(array: bytes, known: Paths) -> set[Path]:
    """The other fields of the objects in a JSON array.

    One pass in C shows that there are none, or names a message that has some. Those are then allowed for the next.
    """
    if len(array) <= SHORT_BYTES:
        return set(_walk(array, _tree(known)))
    unknown = set[Path]()
    items = None
    for _ in range(MAX_GUESSES):
        try:
            _checker(known | unknown if unknown else known)(array)
            return unknown
        except (ValueError, *JSON_ERRORS) as error:
            place = re.search(r"`\$\[([0-9]+)\][^`]*`$", str(error))
            items = items or _elements(array)
            found = set(_walk(items[int(place[1])], _tree(known))) if place else set()
            if found <= unknown or max(map(len, map("".join, found))) > 100 or len(unknown | found) > MOST_NAMED:
                break
            unknown |= found
    return {path for item in items or () for path in _walk(item, _tree(known))}


def warnings_about(unknown: Iterable[Path], known: Paths) -> list[str]:
    names = frozenset(".".join(path)[:100] for path in unknown)
    # A fleet sends the same few fields with every message.
    return list((_warnings if len(names) <= MOST_NAMED else _warnings.__wrapped__)(names, known)) if names else []


@functools.lru_cache(maxsize=32)
def _warnings(names: frozenset[str], known: Paths) -> list[str]:
    ours = {".".join(path) for path in known} | {path[0] for path in known}
    alike = {word: name for word, name in (ALIKE | ALIKE_IN_POSITIONS).items() if name in ours}
    return unused_warnings(names, ours, alike)


_Tree = dict[str, Any]  # a field that is read whole is None


@functools.lru_cache(maxsize=32)
def _tree(paths: Paths) -> _Tree:
    inner: dict[str, set[Path]] = {}
    for name, *rest in paths:
        inner.setdefault(name, set()).add(tuple(rest))
    return {name: None if () in rests else _tree(frozenset(rests)) for name, rests in inner.items()}


@functools.lru_cache(maxsize=32)
def _checker(paths: Paths) -> Any:
    return msgspec.json.Decoder(list[_strict(_tree(paths))]).decode  # type: ignore[misc]


def _strict(tree: _Tree) -> Any:
    fields = []
    for number, inner in enumerate(tree.values()):
        kind = None if inner is None else _strict(inner)
        fields.append((f"f{number}", msgspec.Raw if kind is None else kind | list[kind] | None, None))  # type: ignore[valid-type]
    names = {f"f{number}": name for number, name in enumerate(tree)}
    return msgspec.defstruct("Known", fields, rename=names, forbid_unknown_fields=True, gc=False)


def _walk(raw: bytes | msgspec.Raw, tree: _Tree) -> Iterator[Path]:
    with contextlib.suppress(*JSON_ERRORS):
        for item in _elements(raw) if memoryview(raw)[:1] == b"[" else [raw]:
            for name, part in _members(item).items():
                if name not in tree:
                    yield (name,)
                elif tree[name] is not None:
                    yield from ((name, *rest) for rest in _walk(part, tree[name]))
