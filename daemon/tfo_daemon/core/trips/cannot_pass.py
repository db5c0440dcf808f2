"""What a vehicle means by `cannot_pass`: the road at that point or, at a junction, the turn that its route makes."""

import numpy as np
import shapely

from tfo.kernels.arrays import Ints
from tfo.network.geo import haversine_m
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.nearest import nearest_places
from tfo.routing.routes import Routes
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.headings import heading_on
from tfo_daemon.core.fleet.trip_notes import Refused
from tfo_daemon.protocol.messages import LatLon

ON_ROUTE_M = 20.0  # a point this near the route is meant to be on it, even if another road is nearer
NEAR_ROAD_M = 50.0
AT_JUNCTION_M = 10.0
AHEAD_M = 2.0  # a vehicle that names its own position means the road in front of it
SAME_POINT_M = 3.0
MOST_REFUSALS = 50  # in a trip, beyond which the oldest is forgotten


def is_repeat(fleet: Fleet, slot: int, point: LatLon) -> bool:
    """A fleet may send the same point with every report."""
    refusals = fleet.refusals.get(slot, ())
    return any(haversine_m(*each.reported, point.lat, point.lon) <= SAME_POINT_M for each in refusals)


def add_refusal(network: RoadNetwork, fleet: Fleet, slot: int, point: LatLon) -> bool:
    """False if the point is near no road."""
    rows = np.array(fleet.stops.chain(int(fleet.stop_progress["stop"][slot]))[1:], np.int64)
    legs = Routes.concatenate([fleet.routes(np.array([slot])), fleet.stops.legs(rows)])
    refused = _on_route(network, legs, point)
    if refused is None:
        place, _ = nearest_places(network, point.lat, point.lon, NEAR_ROAD_M)
        if place.edge[0] < 0:
            return False
        refused = Refused((point.lat, point.lon), heading_on(network, place.edge[0], place.offset_m[0]))
    fleet.set_refusals(slot, (*fleet.refusals.get(slot, ()), refused)[-MOST_REFUSALS:])
    return True


def _on_route(network: RoadNetwork, legs: Routes, point: LatLon) -> Refused | None:
    if not len(legs.links):
        return None
    edges: Ints = network.turns.link_edge[legs.links]
    shapes = network.shapes
    here = shapely.Point(network.frame.to_xy(point.lat, point.lon))
    parts = (slice(shapes.first[edge], shapes.first[edge + 1]) for edge in edges)
    lines = [shapely.LineString(np.column_stack([shapes.x[part], shapes.y[part]])) for part in parts]
    away_m = shapely.distance(lines, here).round(1)
    index = int(away_m.argmin())
    if away_m[index] > ON_ROUTE_M:
        return None
    length_m = network.edges.length_m[edges]
    at_m = shapely.line_locate_point(lines[index], here, normalized=True) * length_m[index]
    is_at_start = at_m < length_m[index] / 2
    before = index - is_at_start
    is_at_junction = (at_m if is_at_start else length_m[index] - at_m) <= AT_JUNCTION_M
    if is_at_junction and before >= 0 and before + 1 not in legs.first:
        road, onto = (heading_on(network, edges[each]) for each in (before, before + 1))
        return Refused((point.lat, point.lon), road, onto)
    if index == 0:
        at_m = min(max(at_m, legs.start_m[legs.found][0] + AHEAD_M), length_m[0])
    return Refused((point.lat, point.lon), heading_on(network, edges[index], at_m))
