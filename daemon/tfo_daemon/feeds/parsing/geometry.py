"""Where a feed's event is, and which direction of traffic it affects."""

import functools
import math
import re
from collections.abc import Collection
from typing import Any

from tfo.errors import InputError
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, along

Points = list[list[float]]

_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")
_AGAINST = -0.7  # the cosine past which a line is drawn against its direction, and does not merely wind
_ACROSS = 0.15  # a line whose cosine is nearer to 0 runs across a direction
_IN_DEGREES = ("4326", "4258", "4979", "4937")


class Unplaced(InputError):
    """The event says where it is only in terms that we cannot lay on a map."""


def bearing_of(direction: str) -> float | None:
    """Of `northbound`, `southEastBound` or `SE`. None for any other word."""
    letters = re.sub(r"(?<=[nsew])(?:orth|outh|ast|est)|bound|[\W_]", "", direction.lower())
    return 45.0 * _COMPASS.index(letters) if letters in _COMPASS else None


def _agreement(points: Any, bearing_deg: float | None) -> float:
    """The cosine between a bearing and the way from a line's first point to its last; 0 if either is unknown."""
    try:
        (lon, lat, *_), (last_lon, last_lat, *_) = points[0], points[-1]
        east, north = (last_lon - lon) * math.cos(math.radians(lat)), last_lat - lat
        return 0.0 if bearing_deg is None else math.cos(math.atan2(east, north) - math.radians(bearing_deg))
    except (TypeError, ValueError, LookupError, OverflowError):  # The coordinates are refused later, by name.
        return 0.0


def is_drawn_against(points: Points, direction: str) -> bool:
    return _agreement(points, bearing_of(direction)) < _AGAINST


def towards(points: Points, direction: str, *, both_ways: bool = False, rivals: Collection[str] = ()) -> Fields:
    """As `along`, for a publisher who names the traffic's direction and may draw the line in either.

    `rivals` are other directions that it gives for the same line: the one that agrees less with it runs against it.
    """
    fit = {each: (round(_agreement(points, bearing_of(each)), 9), each) for each in {direction, *rivals}}
    is_against = is_drawn_against(points, direction) or (fit[direction][0] <= 0 and fit[direction] < max(fit.values()))
    place = along(points[::-1] if is_against and not both_ways else points, both_ways=both_ways)
    if "direction" in place or both_ways or (bearing_deg := bearing_of(direction)) is None:
        return place
    return place | {"bearing_deg": bearing_deg}


def facing(points: Points, direction: str) -> Points:
    """A line whose order says nothing about the traffic, put in the order of a compass direction."""
    if all(point == points[0] for point in points):
        return points
    cosine = _agreement(points, bearing_of(direction))
    if abs(cosine) < _ACROSS:
        raise HeldBack(f"the line runs across the direction {direction[:40]!r}, so the affected side is not known")
    return points if cosine > 0 else points[::-1]


def gml_points(shape: Event, system: str | None = None) -> Points:
    """The (lon, lat) of a GML point, line or ring. GML has the latitude first, unless its `srsName` is another's."""
    system = shape.text("srs_name") or system or ""
    size = 3 if shape.number("srs_dimension") == 3 else 2
    try:
        numbers = [float(word) for word in (shape.text("pos_list", "pos") or "").replace(",", " ").split()]
    except ValueError as error:
        raise InputError("`posList` must be numbers") from error
    if not numbers or len(numbers) % size or not all(map(math.isfinite, numbers)):
        raise InputError("`posList` must be pairs of latitude and longitude")
    first, second = numbers[::size], numbers[1::size]
    code = re.search(r"(?<![0-9])([0-9]{4,6})\W*$", system[:200])
    if code and code[1] not in _IN_DEGREES:
        first, second = _to_degrees(code[1]).transform(first, second)
    elif system.upper().endswith("CRS84"):
        first, second = second, first
    return [[lon, lat] for lat, lon in zip(first, second, strict=True)]


def gml_polygons(shape: Event, name: str) -> Fields:
    """A MultiPolygon of the elements of this name inside `shape`."""
    system = shape.text("srs_name")
    polygons = []
    for polygon in shape.find(name):
        rings = polygon.each("exterior") + polygon.each("interior")
        own = polygon.text("srs_name") or system
        polygons.append([gml_points((ring.each("linear_ring") or [ring])[0], own) for ring in rings])
    return {"type": "MultiPolygon", "coordinates": polygons}


@functools.lru_cache(maxsize=16)
def _to_degrees(code: str) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(f"EPSG:{code}", "EPSG:4326")
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"`srsName` {code} is not a known EPSG code") from error
