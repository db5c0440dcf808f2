"""Reading positions from a fleet whose JSON has other names and units than ours."""

import difflib
import functools
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC
from typing import Any, NamedTuple

import msgspec

from tfo.errors import InputError
from tfo_daemon.protocol.leniency import convert_leniently
from tfo_daemon.protocol.messages import Position
from tfo_daemon.protocol.times import parse_time
from tfo_daemon.protocol.unknown_fields import paths_of

_DEGREES = {"deg": 1.0, "rad": 180 / math.pi, "e5": 1e-5, "e6": 1e-6, "e7": 1e-7}
# Each field of ours, with the units that it can be given in.
_UNITS: dict[str, dict[str, float]] = {
    "vehicle_id": {},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "lat": _DEGREES,
    "lon": _DEGREES,
    "heading_deg": {"deg": 1.0, "rad": 180 / math.pi},
    "speed_mps": {"m/s": 1.0, "km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600, "cm/s": 0.01},
    "destination.lat": _DEGREES,
    "destination.lon": _DEGREES,
    "accuracy_m": {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048},
    "priority": {},
    "profile": {},
    "trip_id": {},
    "region": {},
}
_INDEX = re.compile(r"-?[0-9]{1,9}")
TOPIC = "@topic"

# MDS calls a telemetry point's fix `location` from version 2 on, and `gps` before.
_MDS = {
    fix: f"vehicle_id=device_id time=timestamp lat={fix}.lat lon={fix}.lng heading_deg={fix}.heading "
    f"speed_mps={fix}.speed accuracy_m={fix}.{accuracy}".split()
    for fix, accuracy in (("location", "horizontal_accuracy"), ("gps", "accuracy"))
}


class _Rule(NamedTuple):
    theirs: str
    paths: list[list[str]]  # several are joined
    factor: float


class FieldMapping:
    """Rules are `ours=theirs` or `ours=theirs:unit`, where `theirs` is a path such as `gps.coordinates.0`.

    An id may join paths with `+`, and `@topic.3` is a level of the topic. `batch=path` names the list in an envelope.
    A field with no rule, or whose path a message lacks, is read by our own name, so our format keeps working.
    """

    def __init__(self, rules: Sequence[str]) -> None:
        self._rules: dict[str, _Rule] = {}
        self.batch: list[str] | None = None
        for rule in rules:
            ours, _, theirs = (part.strip() for part in rule.partition("="))
            if ours == "batch" and theirs:
                self.batch = theirs.split(".")
            else:
                self._rules[ours] = _rule(ours, theirs)
        paths = [path for rule in self._rules.values() for path in rule.paths]
        self.reads_topic = any(path[0] == TOPIC for path in paths)
        self.known = paths_of(Position) | {_named_part(path) for path in paths}

    def decode(
        self, item: msgspec.Raw, context: Mapping[str, Any] | None = None, warnings: list[str] | None = None
    ) -> Position:
        """`context` stands in for the fields that the message lacks. Raises msgspec's errors, as its decoders do."""
        message = {**(context or {}), **msgspec.json.decode(item, type=dict[str, Any])}
        found = {ours: _value(message, ours, rule) for ours, rule in self._rules.items()}
        for ours, value in found.items():
            if value is not None:
                value = _converted(ours, value, self._rules[ours].factor)
                group, _, name = ours.rpartition(".")
                if group:
                    inner = message[group] if isinstance(message.get(group), dict) else {}
                    message[group] = inner | {name: value}
                else:
                    message[name] = value
        try:
            return convert_leniently(message, Position, [] if warnings is None else warnings)
        except msgspec.ValidationError as error:
            for ours, rule in self._rules.items():
                if f"`{ours}`" in str(error) or f"`$.{ours}`" in str(error):
                    raise msgspec.ValidationError(f"{error} (mapped from `{rule.theirs}`)") from error
            raise


@functools.cache
def _mds_mapping(fix: str) -> FieldMapping:
    return FieldMapping(_MDS[fix])


def mds_mapping(message: Mapping[str, Any]) -> FieldMapping | None:
    """The mapping that reads this message, if it is MDS telemetry."""
    return next((_mds_mapping(fix) for fix in _MDS if "device_id" in message and fix in message), None)


def _rule(ours: str, theirs: str) -> _Rule:
    if ours not in _UNITS and ours != "batch":
        close = difflib.get_close_matches(ours, _UNITS, n=1, cutoff=0.5)
        hint = f"did you mean {close[0]!r}?" if close else f"they are {', '.join(_UNITS)}"
        raise InputError(f"position_fields: a position has no field {ours!r}; {hint}")
    path, _, unit = theirs.rpartition(":") if ":" in theirs and _UNITS[ours] else (theirs, "", "")
    if not path:
        raise InputError(f"position_fields: write '{ours}={theirs}' as OURS=THEIRS, such as speed_mps=vel:km/h")
    if unit and unit.lower() not in _UNITS[ours]:
        raise InputError(f"position_fields: {ours} is in one of {', '.join(_UNITS[ours])}, not {unit!r}")
    parts = path.split("+") if ours == "vehicle_id" and all(path.split("+")) else [path]
    return _Rule(path, [part.strip().split(".") for part in parts], _UNITS[ours].get(unit.lower(), 1.0))


def _named_part(path: list[str]) -> tuple[str, ...]:
    """Up to its first index: a list counts as read if any of it is."""
    return path[0], *itertools.takewhile(lambda key: not _INDEX.fullmatch(key), path[1:])


def _value(message: dict[str, Any], ours: str, rule: _Rule) -> Any:
    values = [_at(message, path) for path in rule.paths]
    if len(values) == 1:
        return values[0]
    if all(isinstance(value, str | int) for value in values):
        return "/".join(str(value).replace("%", "%25").replace("/", "%2F") for value in values)
    if ours in message or all(value is None for value in values):
        return _at(message, rule.theirs.split("."))
    raise msgspec.ValidationError(f"a part of `{ours}` is missing (mapped from `{rule.theirs}`)")


def _at(value: Any, path: list[str]) -> Any:
    for key in path:
        if isinstance(value, list) and _INDEX.fullmatch(key) and -len(value) <= int(key) < len(value):
            value = value[int(key)]
        else:
            value = value.get(key) if isinstance(value, dict) else None
    return value


def _converted(ours: str, value: Any, factor: float) -> Any:
    """A value that cannot be converted is returned as it is, for validation to refuse."""
    if isinstance(value, bool):
        return ("emergency" if value else "normal") if ours == "priority" else value
    if not _UNITS[ours]:
        return str(value) if isinstance(value, int) else value
    try:
        number = float(value) * factor
    except (ValueError, TypeError, OverflowError):
        try:
            return parse_time(value, UTC) if ours == "time" and isinstance(value, str) else value
        except InputError:
            return value
    if ours in ("heading_deg", "speed_mps", "accuracy_m") and float(value) == -1:  # how phones say "unknown"
        return None
    return number % 360 if ours == "heading_deg" else number
