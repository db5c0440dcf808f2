"""Messages that are not quite as the schema has them, and whose meaning is still plain."""

import contextlib
import re
from typing import Any, TypeVar

import msgspec
from msgspec import UNSET

from tfo_daemon.protocol.messages import RULE_KINDS, SIZE_LIMITS, Incident, Point, Position

M = TypeVar("M", Position, Incident)

# The first release ignored any other field, so a fleet may use its name for something of its own.
_FIRST_FIELDS = {
    Position: {"vehicle_id", "time", "lat", "lon", "heading_deg", "speed_mps", "destination", "priority", "region"},
    Incident: {
        "incident_id", "kind", "geometry", "osm_way_ids", "direction", "radius_m", "starts_at", "ends_at", "speed_kph",
        "allow_emergency", "description", "status", "updated_at", "region", "street", "follow_road", "speed_factor",
        "schedule", "source",
    },
}  # fmt: skip
_TIMES = ("time", "starts_at", "ends_at", "updated_at")


def convert_leniently(fields: dict[str, Any], kind: type[M], warnings: list[str]) -> M:
    """Numbers may be text. A later release's field that does not fit is left out, and added to `warnings`.

    A rule is refused instead: no earlier release took one, and without the field it would be another rule.
    """
    for name in _TIMES:  # msgspec would read milliseconds as seconds.
        if isinstance(fields.get(name), str):
            with contextlib.suppress(ValueError):
                fields[name] = float(fields[name])
            if kind is Incident and isinstance(fields[name], float) and fields[name] < 1e8:  # such as 20260504
                raise msgspec.ValidationError(f"Expected an RFC 3339 time - at `$.{name}`")
    while True:
        try:
            return msgspec.convert(fields, kind, strict=False)
        except msgspec.ValidationError as error:
            if str(error).endswith("`$.destination.approach`"):
                fields["destination"] = {**fields["destination"], "approach": None}
                warnings.append(f"`destination.approach` is not used: {str(error)[:200]}")
                continue
            if inner := re.search(r"`\$\.stops\[([0-9]+)\]\.(profile|arrive_by|alternatives)[^`]*`$", str(error)):
                fields["stops"] = [_without(stop, inner[2]) for stop in fields["stops"]]
                warnings.append(f"`stops.{inner[2]}` is not used: {str(error)[:200]}")
                continue
            place = re.search(r" - at `\$\.(\w+)[^`]*`$", str(error))
            if not place or place[1] in _FIRST_FIELDS[kind] or place[1] not in fields:
                raise
            if kind is Incident and fields.get("kind") in RULE_KINDS and fields[place[1]] is not None:
                raise
            if fields.pop(place[1]) is not None:
                warnings.append(f"`{place[1]}` is not used: {str(error)[:200]}")


def _without(stop: Any, name: str) -> Any:
    return {key: value for key, value in stop.items() if key != name} if isinstance(stop, dict) else stop


def idle_fields(incident: Incident) -> list[str]:
    """A warning for each of our own fields that has no effect beside the others."""
    has_shape = incident.geometry is not None
    is_street = incident.street and not has_shape and not incident.osm_way_ids
    needs = {
        "speed_kph": (incident.kind in (None, "slowdown"), "`kind` slowdown"),
        "speed_factor": (incident.kind in (None, "slowdown"), "`kind` slowdown"),
        "radius_m": (has_shape and "Polygon" not in type(incident.geometry).__name__, "a point or a line"),
        "between": (is_street, "a `street` and no other place"),
        "bearing_deg": (isinstance(incident.geometry, Point), "a Point"),
        "profiles": (incident.kind != "slowdown", "`kind` closure, or a rule"),
        "road_classes": (incident.kind in RULE_KINDS and incident.kind != "size_limit", "a rule other than size_limit"),
        "cost_factor": (incident.kind == "avoid", "`kind` avoid"),
        **dict.fromkeys(SIZE_LIMITS, (incident.kind == "size_limit", "`kind` size_limit")),
        "max_vehicles": (incident.kind in ("cap", "stop_capacity"), "`kind` cap or stop_capacity"),
        "per_s": (incident.kind == "cap", "`kind` cap"),
        "trim_m": (incident.follow_road, "`follow_road`"),
    }
    return [
        f"`{name}` is not used: it needs {what}"
        for name, (is_met, what) in needs.items()
        if not is_met and incident.status == "active" and getattr(incident, name) not in (None, UNSET)
    ]
