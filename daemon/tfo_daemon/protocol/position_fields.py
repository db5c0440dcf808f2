"""Reading positions from a fleet whose JSON has other names and units than ours."""

import difflib
import math
from collections.abc import Sequence
from datetime import UTC
from typing import Any

import msgspec

from tfo.errors import InputError
from tfo_daemon.protocol.messages import Position
from tfo_daemon.protocol.times import parse_time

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
    "priority": {},
    "region": {},
}


class FieldMapping:
    """Rules are `ours=theirs` or `ours=theirs:unit`, where `theirs` is a path such as `gps.coordinates.0`.

    A field with no rule, or whose path a message lacks, is read by our own name, so our format keeps working.
    """

    def __init__(self, rules: Sequence[str]) -> None:
        self._rules: dict[str, tuple[list[str], float]] = {}
        for rule in rules:
            ours, _, theirs = (part.strip() for part in rule.partition("="))
            if ours not in _UNITS:
                close = difflib.get_close_matches(ours, _UNITS, n=1, cutoff=0.5)
                hint = f"did you mean {close[0]!r}?" if close else f"they are {', '.join(_UNITS)}"
                raise InputError(f"position_fields: a position has no field {ours!r}; {hint}")
            path, _, unit = theirs.rpartition(":") if ":" in theirs and _UNITS[ours] else (theirs, "", "")
            if not path:
                raise InputError(f"position_fields: write {rule!r} as OURS=THEIRS, such as speed_mps=vel:km/h")
            if unit and unit.lower() not in _UNITS[ours]:
                raise InputError(f"position_fields: {ours} is in one of {', '.join(_UNITS[ours])}, not {unit!r}")
            self._rules[ours] = path.split("."), _UNITS[ours].get(unit.lower(), 1.0)

    def decode(self, item: msgspec.Raw) -> Position:
        """Raises msgspec's errors, as its own decoders do."""
        message = msgspec.json.decode(item, type=dict[str, Any])
        found = {ours: _at(message, path) for ours, (path, _) in self._rules.items()}
        for ours, value in found.items():
            if value is not None:
                value = _converted(ours, value, self._rules[ours][1])
                group, _, name = ours.rpartition(".")
                if group and not isinstance(message.get(group), dict):
                    message[group] = {}
                (message[group] if group else message)[name] = value
        try:
            return msgspec.convert(message, Position)
        except msgspec.ValidationError as error:
            for ours, (path, _) in self._rules.items():
                if f"`{ours}`" in str(error) or f"`$.{ours}`" in str(error):
                    raise msgspec.ValidationError(f"{error} (mapped from `{'.'.join(path)}`)") from error
            raise


def _at(value: Any, path: list[str]) -> Any:
    for key in path:
        if isinstance(value, list) and key.isdecimal() and int(key) < len(value):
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
    if ours in ("heading_deg", "speed_mps") and float(value) == -1:  # how phones say that they do not know
        return None
    return number % 360 if ours == "heading_deg" else number
