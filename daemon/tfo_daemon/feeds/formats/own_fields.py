"""Our own incident fields as people write them: in JSON, as the properties of GeoJSON, or as the columns of a table."""

import re
from typing import Any

import msgspec
import shapely

from tfo.errors import InputError
from tfo_daemon.feeds.events import Event, Fields

_TYPES = {name.lower(): name for base in ("Point", "LineString", "Polygon") for name in (base, "Multi" + base)}


def record_id(record: Event) -> str | None:
    return record.text("incident_id", "id")


def convert_record(record: Event) -> Fields:
    lat, lon = record.number("lat", "latitude"), record.number("lon", "lng", "longitude")
    if (lat is None) != (lon is None):
        raise InputError("`lat` and `lon` go together")
    geometry = record.get("geometry", "wkt") or (None if lat is None else {"type": "Point", "coordinates": [lon, lat]})
    return own_fields(record, geometry) | {"street": record.text("street")}


def own_fields(event: Event, geometry: Any) -> Fields:
    ways = event.get("osm_way_ids")
    if ways is not None and not isinstance(ways, list):
        words = re.findall(r"[^\s,;|\[\]]+", str(ways))
        ways = [int(word) if re.fullmatch(r"-?[0-9]{1,18}", word) else word for word in words]
    return {
        "kind": event.word("kind") or None,
        "geometry": _geometry(geometry),
        "osm_way_ids": ways,
        "direction": event.word("direction") or "both",
        "status": event.word("status") or "active",
        "radius_m": event.number("radius_m"),
        "speed_kph": event.number("speed_kph"),
        "speed_factor": event.number("speed_factor"),
        "starts_at": event.time("starts_at", "start_date", "start_time", "start"),
        "ends_at": event.time("ends_at", "end_date", "end_time", "end", is_end=True),
        "allow_emergency": event.flag("allow_emergency") or False,
        "follow_road": event.flag("follow_road") or False,
        "schedule": event.get("schedule"),
        "description": event.text("description", "name"),
        "region": event.text("region"),
    }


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
