"""Our own incident fields as people write them: in JSON, as the properties of GeoJSON, or as the columns of a table."""

import re
from typing import Any

import msgspec
import shapely

from tfo.errors import InputError
from tfo.files.text import normal_key
from tfo.network.access.road_tags import KPH_IN_MPH
from tfo_daemon.feeds.formats.own.times import own_period
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, vocabulary
from tfo_daemon.protocol.messages import RULE_KINDS, SIZE_LIMITS, Incident
from tfo_daemon.settings.feeds import Columns

_TYPES = {name.lower(): name for base in ("Point", "LineString", "Polygon") for name in (base, "Multi" + base)}
_KPH_IN = {
    f"{name}_{unit}": factor
    for name in ("speed", "speed_limit", "max_speed")
    for unit, factor in {"kph": 1, "kmh": 1, "kmph": 1, "mph": KPH_IN_MPH, "mps": 3.6, "ms": 3.6}.items()
}
_METRES = {"m": 1, "metres": 1, "meters": 1, "km": 1000, "ft": 0.3048, "feet": 0.3048}
_METRES_IN = {f"radius_{unit}": factor for unit, factor in _METRES.items()}
_TONNES = {"t": 1, "tonnes": 1, "kg": 0.001, "lb": 0.00045359237, "lbs": 0.00045359237}
# For each number of a rule, the titles that it may have and their units. The first is our own field.
_RULE_NUMBERS: dict[str, dict[str, float]] = {
    **{
        f"max_{size}_m": {f"max_{size}_{unit}": factor for unit, factor in (_METRES | {"cm": 0.01}).items()}
        for size in ("height", "width", "length")
    },
    "max_weight_t": {f"max_weight_{unit}": factor for unit, factor in _TONNES.items()},
    "cost_factor": {"cost_factor": 1},
    "max_vehicles": {"max_vehicles": 1},
    "per_s": {"per_s": 1, "per_min": 60, "per_minutes": 60, "per_h": 3600, "per_hours": 3600},
}
# Titles of columns that narrow a closure to some vehicles or lanes, and their values that do not.
_NARROWING = (
    "vehicle_type", "vehicle_types", "vehicles", "vehicle_class", "applies_to", "lanes_closed", "closed_lanes",
    "max_height", "max_width", "max_length", "max_weight", "height_limit", "weight_limit",
)  # fmt: skip
_ONLY_OF_RULES = ("road_classes", "max_vehicles", *(title for name in SIZE_LIMITS for title in _RULE_NUMBERS[name]))
_EVERYONE = vocabulary("all any everyone all_vehicles any_vehicle all_traffic all_lanes car cars 0 none n/a")
_OUR_NARROWING = ("profiles", "between", "bearing_deg", "trim_m")


def record_id(record: Event) -> str | None:
    return record.text("incident_id", "id")


def convert_record(record: Event, columns: Columns) -> Fields:
    lat = record.number("lat", "latitude", "lat_deg", "latitude_deg")
    lon = record.number("lon", "lng", "longitude", "lon_deg", "longitude_deg")
    if (lat is None) != (lon is None):
        raise InputError("`lat` and `lon` go together")
    geometry = record.get("geometry", "wkt") or (None if lat is None else {"type": "Point", "coordinates": [lon, lat]})
    fields = own_fields(record, geometry, columns) | {"street": record.text("street")}
    ends = record.get("between") or [record.get("from_street"), record.get("to_street")]
    if ends != [None, None]:
        fields["between"] = _names(ends)
    return fields


def _names(value: Any) -> Any:
    return [name.strip() for name in value.split(";")] if isinstance(value, str) else value


def usual_kind(fields: Fields, row: Event) -> str:
    """A row with no kind is a slowdown if it has a speed, and otherwise a closure."""
    if fields["kind"] or fields["speed_kph"] or fields["speed_factor"]:
        return str(fields["kind"] or "slowdown")
    for name in row.among(("speed", "speed_limit", "max_speed", *_KPH_IN)):
        if str(row.peek(name) or 0).strip() not in ("0", "-1"):  # Publishers write these for no limit.
            raise HeldBack(f"it has no `kind`, and a `{name}` that cannot be used")
    return "closure"


def check_for_everyone(fields: Fields, row: Event) -> None:
    """Raises `HeldBack` for a closure or a rule that would cover more than its row means."""
    kind = fields["kind"]
    if kind not in ("closure", *RULE_KINDS) or kind == "size_limit" or fields["status"] != "active":
        return
    for name in row.among(_NARROWING + _ONLY_OF_RULES if kind == "closure" else _NARROWING):
        value = row.peek(name)
        words = {normal_key(str(each)) for each in (value if isinstance(value, list) else [value or "all"])}
        if words and not words & {"", *_EVERYONE} and "profiles" not in fields:
            raise HeldBack(f"the {kind} is narrowed by `{name}`, which is not read for that kind")
    for name in fields.keys() & _OUR_NARROWING:
        try:
            msgspec.convert({"incident_id": "-", name: fields[name]}, Incident, strict=False)
        except msgspec.ValidationError as error:
            raise HeldBack(f"the {kind}'s `{name}` is not valid") from error


def own_fields(event: Event, geometry: Any, columns: Columns) -> Fields:
    ways = event.get("osm_way_ids")
    if ways is not None and not isinstance(ways, list):
        words = re.findall(r"[^\s,;|\[\]]+", str(ways))
        ways = [int(word) if re.fullmatch(r"-?[0-9]{1,18}", word) else word for word in words]
    fields = {
        "kind": event.word("kind") or None,
        "geometry": _geometry(geometry),
        "osm_way_ids": ways,
        "direction": event.word("direction") or "both",
        "status": event.word("status") or "active",
        "radius_m": _measure(event, _METRES_IN, 50_000),
        "speed_kph": _measure(event, _KPH_IN, 300),
        "speed_factor": event.number("speed_factor"),
        **own_period(event),
        "allow_emergency": event.flag("allow_emergency") or False,
        "follow_road": event.flag("follow_road") or False,
        "schedule": event.get("schedule"),
        "description": event.text("description", "name"),
        "region": event.text("region"),
        **{name: value for name in ("bearing_deg", "trim_m") if (value := event.get(name)) is not None},
        **({"profiles": _names(profiles)} if (profiles := event.get("profiles")) else {}),
    }
    fields = columns.translated(fields)
    return fields | _rule_fields(event) if fields["kind"] in RULE_KINDS else fields


def _rule_fields(event: Event) -> Fields:
    """A value that cannot be read refuses the rule, which without it would be another rule."""
    fields: Fields = {}
    for name, units in _RULE_NUMBERS.items():
        if title := next((title for title in event.among(units) if event.peek(title) is not None), None):
            fields[name] = round((event.number(title) or 0) * units[title], 6)
    if (classes := event.get("road_classes")) is not None:
        names = re.split(r"[;,|]", classes) if isinstance(classes, str) else classes
        fields["road_classes"] = [normal_key(str(name)) for name in names] if isinstance(names, list) else names
    return fields


def _measure(event: Event, units: dict[str, float], most: float) -> float | None:
    """The first of `units` is our own field. Under another name, a value that makes no sense is only left unused."""
    own, *others = units
    if (value := event.number(own)) is not None:
        return value
    for name in filter(event.has, others):
        try:
            if (value := event.number(name)) is not None and not 0.1 <= value * units[name] <= most:
                raise InputError(f"`{name}` is out of range")
        except InputError as error:
            event.warn(f"{error}, and is not used")
        else:
            if value is not None:
                return round(value * units[name], 6)
    return None


def _geometry(value: Any) -> Any:
    """A table's cell holds WKT or GeoJSON."""
    if isinstance(value, str):
        try:
            if value.count("(") > 10_000 or "collection" in value.lower():  # GEOS recurses into collections.
                raise ValueError(value)
            value = msgspec.json.decode(
                value if value.lstrip()[:1] == "{" else shapely.to_geojson(shapely.from_wkt(value))
            )
        except (ValueError, RecursionError, shapely.errors.ShapelyError) as error:
            raise InputError("`geometry` must be a point, a line or a polygon, as WKT or GeoJSON") from error
    if not isinstance(value, dict):
        return value
    geometry = Event(value, None)
    kind = geometry.text("type") or ""
    return {"type": _TYPES.get(kind.lower(), kind), "coordinates": geometry.get("coordinates")}
