"""The roads that an incident covers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
import shapely.geometry
import shapely.ops
from msgspec import UNSET

from tfo.errors import InputError
from tfo.kernels.arrays import Bools
from tfo.network.geo import haversine_m
from tfo.network.graph import Places, RoadNetwork
from tfo.network.road_classes import CLASS_INDEX
from tfo.network.spatial.nearest import Nearby, find_nearby, locate, nearest_places
from tfo.network.spatial.spans import MAX_LINE_RADIUS_M, Spans, spans_of_shape, spans_of_ways
from tfo.network.spatial.streets import edges_named, spans_of_street
from tfo.network.spatial.stretches import spans_between_streets, spans_through, there_and_back, trims_of
from tfo_daemon.core.incidents.schedules import check_times
from tfo_daemon.core.incidents.turn_lines import turn_spans
from tfo_daemon.protocol.messages import (
    RULE_KINDS,
    SIZE_LIMITS,
    Geometry,
    Incident,
    LineString,
    MultiLineString,
    MultiPoint,
    Point,
    coordinates_of,
)

DEFAULT_RADIUS_M = 15.0
MAX_FOLLOWED_M = 200_000.0  # from waypoint to waypoint, in all
ALONG_ROAD = 0.9  # a line that runs along roads for this share of its length needs no road looked up
BARRIER_REACH_M = 100.0  # a point farther than this from its roads marks an area, and no barrier
MOST_BARRIERS = 16  # of one point: each direction of each road at a junction


def match_incident(network: RoadNetwork, incident: Incident) -> Spans:
    """The roads that an incident covers. Raises `InputError` if it is incomplete or covers none."""
    check_fields(incident)
    of_classes = _of_classes(network, incident)
    if incident.kind == "turn_ban" and incident.geometry:
        return turn_spans(network, _shape(incident.geometry), incident.radius_m or DEFAULT_RADIUS_M, of_classes)
    if of_classes is None:
        return _match_place(network, incident, None)
    if _has_place(incident):
        spans = _match_place(network, incident, of_classes)
    else:
        spans = Spans.whole(network, np.arange(network.edge_count))
    if not of_classes[spans.edge].any():
        where = "the rule's place" if _has_place(incident) else "this map"
        raise InputError(f"{where} has no road of the `road_classes` {', '.join(classes_of(incident))}")
    return spans.take(of_classes[spans.edge])


def classes_of(incident: Incident) -> list[str]:
    """The road classes that narrow an incident. Only some kinds have any."""
    is_used = incident.kind in RULE_KINDS and incident.kind != "size_limit"
    return sorted(set(incident.road_classes)) if is_used and incident.road_classes else []


def _of_classes(network: RoadNetwork, incident: Incident) -> Bools | None:
    classes = [CLASS_INDEX[name] for name in classes_of(incident)]
    return np.isin(network.edges.road_class, classes) if classes else None


def _has_place(incident: Incident) -> bool:
    return bool(incident.geometry is not None or incident.osm_way_ids or incident.street)


def _match_place(network: RoadNetwork, incident: Incident, among: Bools | None) -> Spans:
    if incident.street and incident.geometry is None and not incident.osm_way_ids:
        if incident.between:
            return spans_between_streets(network, incident.street, *incident.between)
        return spans_of_street(network, incident.street)
    on_street = None
    if incident.street:
        on_street = np.zeros(network.edge_count, bool)
        on_street[edges_named(network, incident.street)] = True
    parts = []
    if incident.osm_way_ids:
        parts.append(spans_of_ways(network, incident.osm_way_ids, forward_only=incident.direction == "forward"))
    if incident.geometry is not None:
        parts.append(
            _under_shape(network, incident, _shape(incident.geometry), among if on_street is None else on_street)
        )
    spans = Spans.union(parts)
    if on_street is not None:
        if not on_street[spans.edge].any():
            raise InputError(f"the shape covers no part of {incident.street!r}")
        spans = spans.take(on_street[spans.edge])
    if (bearing_deg := bearing_of(incident)) is not None:
        return _heading(network, spans, bearing_deg)
    return spans


def check_fields(incident: Incident) -> None:
    """Raises `InputError` if an active incident is incomplete on any map."""
    if incident.kind is None:
        raise InputError("an incident needs a `kind`: closure or slowdown, or a rule's: " + ", ".join(RULE_KINDS))
    if incident.kind == "turn_ban" and (
        not isinstance(incident.geometry, LineString) or incident.osm_way_ids or incident.street
    ):
        raise InputError("a turn_ban needs a LineString through the junction as its `geometry`, and no other place")
    if not (_has_place(incident) or classes_of(incident)):
        raise InputError("an incident needs a `geometry`, `osm_way_ids` or a `street`")
    if incident.kind == "size_limit" and not any(getattr(incident, name) for name in SIZE_LIMITS):
        raise InputError(f"a size_limit needs one of {', '.join(f'`{name}`' for name in SIZE_LIMITS)}")
    if incident.kind == "cap" and incident.max_vehicles is UNSET:
        raise InputError("a cap needs `max_vehicles`")
    if incident.kind == "stop_capacity" and not incident.max_vehicles:
        raise InputError("a stop_capacity needs `max_vehicles`, of 1 or more")
    check_times(incident)
    is_line = isinstance(incident.geometry, LineString | MultiLineString)
    if incident.direction == "forward" and not is_line and (incident.geometry or not incident.osm_way_ids):
        raise InputError("direction 'forward' needs a LineString or `osm_way_ids` to say which way that is")
    if incident.follow_road and not isinstance(incident.geometry, LineString):
        raise InputError("`follow_road` needs a LineString")


def _under_shape(network: RoadNetwork, incident: Incident, shape: Any, among: Bools | None) -> Spans:
    radius_m = incident.radius_m or DEFAULT_RADIUS_M
    forward_only = incident.direction == "forward"
    if incident.follow_road:
        return _follow(network, shape, min(radius_m, MAX_LINE_RADIUS_M), forward_only, incident.trim_m or (0, 0))
    return spans_of_shape(network, shape, radius_m, forward_only=forward_only, among=among)


def bearing_of(incident: Incident) -> float | None:
    """Only a point has one."""
    return incident.bearing_deg if isinstance(incident.geometry, Point) and incident.bearing_deg is not UNSET else None


def _heading(network: RoadNetwork, spans: Spans, bearing_deg: float) -> Spans:
    """Those that run towards the bearing. Where the road runs across it, the bearing tells nothing."""
    heading_deg = locate(network, Places(spans.edge, (spans.from_m + spans.to_m) / 2)).heading_deg
    towards = np.cos(np.radians(heading_deg - bearing_deg)) > 0.3
    return spans.take(towards) if towards.any() else spans


def _shape(geometry: Geometry) -> Any:
    lon, lat = np.abs([point[:2] for point in coordinates_of(geometry)]).max(axis=0)
    if not (lon <= 180 and lat <= 90):
        cause = "look swapped" if lon <= 90 and lat <= 180 else "are not degrees"
        raise InputError(f"latitude and longitude {cause} (GeoJSON is lon, lat in WGS 84)")

    def flat(nested: Any) -> Any:
        return [flat(inner) for inner in nested] if isinstance(nested[0], list) else nested[:2]

    return shapely.geometry.shape({"type": type(geometry).__name__, "coordinates": flat(geometry.coordinates)})


def _follow(network: RoadNetwork, line: Any, radius_m: float, forward_only: bool, trim_m: Sequence[float]) -> Spans:
    """Where a waypoint is off the map's roads, the straight line is all that there is to go by."""
    lon, lat = shapely.get_coordinates(line).T
    straight_m = haversine_m(lat[:-1], lon[:-1], lat[1:], lon[1:]).sum()
    if straight_m > MAX_FOLLOWED_M or (nearest_places(network, lat, lon, radius_m)[0].edge < 0).any():
        return spans_of_shape(network, _trimmed_line(line, straight_m, trim_m), radius_m, forward_only=forward_only)
    drawn_m = max(_length_along_m(network, each, radius_m) for each in (line, line.reverse())[: 2 - forward_only])
    if any(trim_m) or drawn_m < ALONG_ROAD * straight_m or len(lat) > 2:
        ways = [
            spans_through(network, lat[::step], lon[::step], radius_m, trim_m[::step])
            for step in ((1,) if forward_only else (1, -1))
        ]
        if found := [way for way in ways if way]:
            return found[0] if forward_only else there_and_back(network, found, radius_m)
        if not drawn_m:
            raise InputError("no road leads from the line's first point to its last without a long way round")
    return spans_of_shape(network, _trimmed_line(line, straight_m, trim_m), radius_m, forward_only=forward_only)


def _trimmed_line(line: Any, length_m: float, trim_m: Sequence[float]) -> Any:
    if not (any(trim_m) and length_m):
        return line
    start_m, end_m = trims_of(length_m, trim_m)
    start = min(start_m / length_m, 1)
    return shapely.ops.substring(line, start, max(1 - end_m / length_m, start), normalized=True)


def _length_along_m(network: RoadNetwork, line: Any, radius_m: float) -> float:
    try:
        return spans_of_shape(network, line, radius_m, forward_only=True).length_m
    except InputError:
        return 0.0


def with_barriers(network: RoadNetwork, incident: Incident, spans: Spans) -> Spans:
    """A closure's spans, and for each reported point a span of no length: a barrier, which no way out may cross."""
    if not isinstance(incident.geometry, Point | MultiPoint):
        return spans
    is_covered = np.zeros(network.edge_count, bool)
    is_covered[spans.edge] = True
    nearby = Nearby.empty(MOST_BARRIERS)
    parts = [spans]
    lon, lat = np.array([point[:2] for point in coordinates_of(incident.geometry)]).T
    _, away_m = nearest_places(network, lat, lon, BARRIER_REACH_M, is_covered)
    for x, y, nearest_m in zip(*network.frame.to_xy(lat, lon), away_m, strict=True):
        if np.isfinite(nearest_m):
            count = find_nearby(network.grid, network.shapes, is_covered, x, y, nearest_m + 1.0, nearby)
            at_m = nearby.offset_m[:count].copy()
            parts.append(Spans(nearby.edge[:count].copy(), at_m, at_m))
    return Spans.union(parts)
