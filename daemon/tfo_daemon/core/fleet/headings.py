"""Between an edge of this map and a `Heading`, which holds on any map."""

from collections.abc import Sequence

import numpy as np

from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.routing.metric import Metric
from tfo.routing.snapping import START, STREET, Snapper, wishes_at
from tfo_daemon.core.fleet.trip_notes import Heading

SAME_ROAD_M, SAME_WAY_DEG = 10.0, 30.0  # within which a road is found again, as on a new map


def heading_on(network: RoadNetwork, edge: int, offset_m: float | None = None) -> Heading:
    """At the middle of the edge, unless a place is given."""
    at_m = network.edges.length_m[edge] / 2 if offset_m is None else offset_m
    return Heading(*(float(each[0]) for each in locate(network, Places(np.array([edge]), np.array([at_m])))))


def places_of(open_map: Metric, headings: Sequence[Heading]) -> Places:
    """The edge is -1 where this map has no such road."""
    wishes = wishes_at([each.lon for each in headings], [each.lat for each in headings], SAME_ROAD_M, START)
    wishes["bearing_deg"] = [each.bearing_deg for each in headings]
    wishes["range_deg"] = SAME_WAY_DEG
    any_road = np.full(open_map.network.edge_count, START | STREET, np.uint8)
    found = Snapper(open_map, any_road).nearest(wishes)
    return Places(found.edge[:, 0].copy(), found.offset_m[:, 0].copy())
