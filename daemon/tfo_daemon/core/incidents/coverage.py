"""The roads that an incident covers."""

from typing import Any

import numpy as np
import shapely
import shapely.geometry

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.network.snapping import snap
from tfo.network.spans import MAX_LINE_RADIUS_M, Spans, spans_of_shape, spans_of_ways
from tfo.network.streets import edges_named, spans_between, spans_of_street
from tfo_daemon.core.incidents.schedules import check_times
from tfo_daemon.protocol.messages import Geometry, Incident, LineString, MultiLineString, coordinates_of

DEFAULT_RADIUS_M = 15.0


def match_incident(network: RoadNetwork, incident: Incident) -> Spans:
    """The roads that an incident covers. Raises `InputError` if it is incomplete or covers none."""
    if incident.kind is None:
        raise InputError("an incident needs a `kind`: closure or slowdown")
    if incident.geometry is None and not incident.osm_way_ids and not incident.street:
        raise InputError("an incident needs a `geometry`, `osm_way_ids` or a `street`")
    check_times(incident)
    forward_only = incident.direction == "forward"
    parts = []
    is_line = isinstance(incident.geometry, LineString | MultiLineString)
    if forward_only and not is_line and (incident.geometry or not incident.osm_way_ids):
        raise InputError("direction 'forward' needs a LineString or `osm_way_ids` to say which way that is")
    if incident.follow_road and not isinstance(incident.geometry, LineString):
        raise InputError("`follow_road` needs a LineString")
    if incident.osm_way_ids:
        parts.append(spans_of_ways(network, incident.osm_way_ids, forward_only=forward_only))
    if incident.geometry is not None:
        shape = _shape(incident.geometry)
        radius_m = incident.radius_m or DEFAULT_RADIUS_M
        followed = _follow(network, shape, radius_m, forward_only) if incident.follow_road else None
        parts.append(followed or spans_of_shape(network, shape, radius_m, forward_only=forward_only))
    if not incident.street:
        return Spans.union(parts)
    if not parts:
        return spans_of_street(network, incident.street)
    spans = Spans.union(parts)
    on_street = np.isin(spans.edge, edges_named(network, incident.street))
    if not on_street.any():
        raise InputError(f"the shape covers no part of {incident.street!r}")
    return Spans(*(column[on_street] for column in spans))


def _shape(geometry: Geometry) -> Any:
    lon, lat = np.abs([point[:2] for point in coordinates_of(geometry)]).max(axis=0)
    if not (lon <= 180 and lat <= 90):
        cause = "look swapped" if lon <= 90 and lat <= 180 else "are not degrees"
        raise InputError(f"latitude and longitude {cause} (GeoJSON is lon, lat in WGS 84)")

    def flat(nested: Any) -> Any:
        return [flat(inner) for inner in nested] if isinstance(nested[0], list) else nested[:2]

    return shapely.geometry.shape({"type": type(geometry).__name__, "coordinates": flat(geometry.coordinates)})


def _follow(network: RoadNetwork, line: Any, radius_m: float, forward_only: bool) -> Spans | None:
    """None if a waypoint is off the map's roads: then the straight line is all that there is to go by."""
    lon, lat = shapely.get_coordinates(line).T
    radius_m = min(radius_m, MAX_LINE_RADIUS_M)
    if (snap(network, lat, lon, radius_m)[0].edge < 0).any():
        return None
    ways = [spans_between(network, lat[::step], lon[::step], radius_m) for step in ((1,) if forward_only else (1, -1))]
    if not any(ways):
        raise InputError("no road leads from the line's first point to its last without a long way round")
    if not forward_only and all(ways):
        # On a one-way street, the way back is round the block, and no part of the incident.
        found = sorted(filter(None, ways), key=lambda spans: (spans.to_m - spans.from_m).sum())
        there_m, back_m = ((spans.to_m - spans.from_m).sum() for spans in found)
        return Spans.union(found if back_m <= 1.2 * there_m + radius_m else found[:1])
    return Spans.union(filter(None, ways))
