"""Snapping: from the coordinates of an origin, stop or destination to a place on a road, and its usable sides."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel, kernel, wide
from tfo.network.geo import METRES_PER_DEGREE, Frame
from tfo.network.graph import Grid, RoadNetwork, Shapes
from tfo.network.turns import TURNING_DEG, headings, left_deg
from tfo.routing.metric import Metric, Queries

# What an edge may be wanted for, as bits.
START, STOP, DRIVE, STREET = 1, 2, 4, 8
GROUND = 16  # no bridge or raised road
BENEATH = 32  # on the ground, and not the way up to a bridge either
CENTRE_LINE_M = 1.0  # a point this near the middle of the road is at neither kerb
STREET_FIRST_M = 5.0  # a public road is preferred unless a service road or the like is this much nearer
GROUND_FIRST_M = 30.0  # a stop is put on a road beneath or beside a bridge, unless the bridge is this much nearer
OFF_MAP_M = 500.0  # an end of a trip that is farther than this from every road is off the map
HALF_THE_GLOBE_M = 2.1e7

# A road fits if it is good for the `purpose`, within `radius_m`, and heads within `range_deg` of `bearing_deg`. A
# two-way street is passed with the point at the kerb if `approach` is 1, and across the street if it is -1.
WISH = np.dtype(
    [(name, "f8") for name in ("lon", "lat", "radius_m", "bearing_deg", "range_deg")]
    + [("approach", "i4"), ("purpose", "i4")]
)
# `segment` is the shape point before the place. Where there is no place, `edge` is -1 and `distance_m` infinite.
SPOT = np.dtype([("lon", "f8"), ("lat", "f8"), ("distance_m", "f8"), ("edge", "i8"), ("segment", "i8")])


def wishes_at(lon: ArrayLike, lat: ArrayLike, radius_m: float, purpose: int = DRIVE) -> Floats:
    """Wishes for any bearing, on either side of the street."""
    wishes = np.zeros(np.size(lon), WISH)
    wishes["lon"], wishes["lat"] = lon, lat
    wishes["radius_m"] = radius_m
    wishes["range_deg"] = 180.0
    wishes["purpose"] = purpose
    return wishes


def is_at_kerb(approach: Ints | Bools | bool, distance_m: Floats) -> Bools:
    """Whether an approach binds a stop to one side of its street. One on the centre line is at neither kerb."""
    return np.not_equal(approach, 0) & (distance_m > CENTRE_LINE_M)


def ground_bits(network: RoadNetwork) -> Ints:
    """`GROUND` and `BENEATH` for each edge. A stop on a bridge with no other road near it stays on the bridge."""
    edges = network.edges
    is_raised = edges.bridge | (edges.level > 0)
    leaving, arriving = headings(network.shapes)
    before, after = network.turn_edge, network.turn_onto
    goes_straight = np.abs(left_deg(arriving[before], leaving[after])) < TURNING_DEG
    pairs = before[goes_straight], after[goes_straight]
    leads_up = is_raised.copy()
    for near, far in (pairs, pairs[::-1]):
        from_bridge_m = np.where(is_raised, 0.0, np.inf)  # to the far end of each edge
        while (onward := from_bridge_m[near] < 2 * GROUND_FIRST_M).any():
            reached_m = from_bridge_m.copy()
            np.minimum.at(reached_m, far[onward], from_bridge_m[near[onward]] + edges.length_m[far[onward]])
            if (reached_m == from_bridge_m).all():
                break
            from_bridge_m = reached_m
        leads_up |= np.isfinite(from_bridge_m)
    return (GROUND * ~is_raised + BENEATH * ~leads_up).astype(np.uint8)


class Waypoints(NamedTuple):
    """`edge` and `offset_m` are (places, 2): each direction that may be used. An edge of -1 is unused."""

    edge: Ints
    offset_m: Floats
    spots: Floats  # of `SPOT`

    def take(self, which: Ints | slice) -> "Waypoints":
        return Waypoints(self.edge[which], self.offset_m[which], self.spots[which])

    def to(self, ends: "Waypoints") -> Queries:
        return Queries(self.edge, self.offset_m, ends.edge, ends.offset_m)


class _Roads(NamedTuple):
    twin: Ints
    length_m: Floats
    keeps_left: Bools
    good_for: Ints
    closed_from_m: Floats
    closed_to_m: Floats


class SnapRoads(NamedTuple):
    frame: Frame
    grid: Grid
    shapes: Shapes
    roads: _Roads


class Snapper:
    """`good_for` has each edge's purposes. A place to `DRIVE` on is never inside one of the metric's closures."""

    def __init__(self, metric: Metric, good_for: Ints) -> None:
        network = metric.network
        edges = network.edges
        closed = metric.costs.closed_from_m, metric.costs.closed_to_m
        roads = _Roads(edges.twin, edges.length_m, edges.keeps_left, good_for, *closed)
        self.roads = SnapRoads(network.frame, network.grid, network.shapes, roads)

    def nearest(self, wishes: Floats, number: int = 1) -> Waypoints:
        """For each wish in turn, places on the `number` nearest segments that fit it, the nearest first."""
        return Waypoints(*find_places(self.roads, wishes, number))


@inline_kernel
def to_lon_lat(frame: Frame, x: float, y: float) -> tuple[float, float]:
    lon = frame.lon + x / (METRES_PER_DEGREE * math.cos(math.radians(frame.lat)))
    return (lon + 180.0) % 360.0 - 180.0, frame.lat + y / METRES_PER_DEGREE


@inline_kernel
def six_decimals(degrees: float) -> float:
    return np.rint(degrees * 1e6) / 1e6


@kernel
def find_places(snap_roads: SnapRoads, wishes: Floats, number: int) -> tuple[Ints, Floats, Floats]:
    frame, grid, shapes, roads = snap_roads
    size = len(wishes) * number
    edge = np.empty((size, 2), np.int32)
    offset_m = np.empty((size, 2))
    spots = np.empty(size, SPOT)
    street = np.empty(1, SPOT)
    for index in range(len(wishes)):
        wish = wishes[index]
        found = spots[index * number : (index + 1) * number]
        x = ((wish["lon"] - frame.lon + 180.0) % 360.0 - 180.0) * math.cos(math.radians(frame.lat)) * METRES_PER_DEGREE
        y = (wish["lat"] - frame.lat) * METRES_PER_DEGREE
        limit_m = min(wish["radius_m"], HALF_THE_GLOBE_M)
        radius_m = min(15.0, limit_m)
        purpose = wide(wish["purpose"])
        while _list_segments(grid, shapes, roads, wish, purpose, x, y, radius_m, found) < number and radius_m < limit_m:
            radius_m = min(3 * radius_m, limit_m)
        if purpose == STOP and found[0]["edge"] >= 0:
            if not roads.good_for[found[0]["edge"]] & GROUND:
                radius_m = min(found[0]["distance_m"] + GROUND_FIRST_M, limit_m)
                if _list_segments(grid, shapes, roads, wish, purpose | BENEATH, x, y, radius_m, street):
                    found[0] = street[0]
                    purpose |= BENEATH
            purpose |= roads.good_for[found[0]["edge"]] & GROUND
        if purpose != DRIVE and found[0]["edge"] >= 0 and not roads.good_for[found[0]["edge"]] & STREET:
            radius_m = min(found[0]["distance_m"] + STREET_FIRST_M, limit_m)
            if _list_segments(grid, shapes, roads, wish, purpose | STREET, x, y, radius_m, street):
                found[0] = street[0]
        for row in range(index * number, (index + 1) * number):
            _describe(frame, shapes, roads, wish, x, y, spots[row], edge[row], offset_m[row])
    return edge, offset_m, spots


@inline_kernel
def _share(shapes: Shapes, point: int, x: float, y: float) -> tuple[float, float]:
    """How far along a segment it is nearest to (x, y), and the square of that distance."""
    east, north = shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point]
    to_x, to_y = x - shapes.x[point], y - shapes.y[point]
    share = min(max((to_x * east + to_y * north) / (east * east + north * north + 1e-12), 0.0), 1.0)
    return share, (to_x - share * east) ** 2 + (to_y - share * north) ** 2


@inline_kernel
def _usable(
    shapes: Shapes, roads: _Roads, wish: Floats, purpose: int, edge: int, point: int, share: float
) -> tuple[bool, bool]:
    """Whether a place fits the wish along its edge, and against it."""
    twin = roads.twin[edge]
    along = roads.good_for[edge] & purpose == purpose
    against = twin >= 0 and roads.good_for[twin] & purpose == purpose
    if wish["range_deg"] < 180.0:
        heading = math.atan2(shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point])
        apart_deg = abs((np.rint(math.degrees(heading)) - wish["bearing_deg"] + 180.0) % 360.0 - 180.0)
        along = along and apart_deg <= wish["range_deg"]
        against = against and 180.0 - apart_deg <= wish["range_deg"]
    if purpose == DRIVE:
        at_m = (1 - share) * shapes.offset_m[point] + share * shapes.offset_m[point + 1]
        back_m = (1 - at_m / roads.length_m[edge]) * roads.length_m[twin]
        along = along and not roads.closed_from_m[edge] - 1e-6 <= at_m <= roads.closed_to_m[edge] + 1e-6
        against = against and not roads.closed_from_m[twin] - 1e-6 <= back_m <= roads.closed_to_m[twin] + 1e-6
    return along, against


@inner_kernel
def _list_segments(
    grid: Grid,
    shapes: Shapes,
    roads: _Roads,
    wish: Floats,
    purpose: int,
    x: float,
    y: float,
    radius_m: float,
    found: Floats,
) -> int:
    """Fill `found` with the nearest segments within `radius_m`, and count them. Ties go as in `spatial.nearest`."""
    for slot in range(len(found)):
        found[slot]["distance_m"] = np.inf
        found[slot]["edge"] = found[slot]["segment"] = -1
    west = int(min(max((x - radius_m - grid.west) / grid.cell_m, 0.0), grid.columns))
    east = int(min(max((x + radius_m - grid.west) / grid.cell_m + 1, 0.0), grid.columns))
    south = int(min(max((y - radius_m - grid.south) / grid.cell_m, 0.0), grid.rows))
    north = int(min(max((y + radius_m - grid.south) / grid.cell_m + 1, 0.0), grid.rows))
    count = 0
    within_m = radius_m
    for row in range(south, north):
        for entry in range(grid.first[row * grid.columns + west], grid.first[row * grid.columns + east]):
            point = grid.segment[entry]
            edge = grid.edge[entry]
            share, squared = _share(shapes, point, x, y)
            if squared > within_m * within_m:
                continue
            along, against = _usable(shapes, roads, wish, purpose, edge, point, share)
            # A segment with two directions is listed under the lower edge.
            if along and not (against and roads.twin[edge] < edge):
                count += _insert(found, edge, point, math.sqrt(squared))
                within_m = min(within_m, found[len(found) - 1]["distance_m"])
    return count


@inline_kernel
def _insert(found: Floats, edge: int, point: int, distance_m: float) -> int:
    """Keep `found` sorted. Returns 1 if the segment went in: it may be too far, or be there from another cell."""
    slot = 0
    while slot < len(found) and found[slot]["distance_m"] <= distance_m + 1e-9:
        if found[slot]["segment"] == point:
            return 0
        slot += 1
    if slot == len(found):
        return 0
    for later in range(len(found) - 1, slot, -1):
        found[later] = found[later - 1]
    found[slot]["distance_m"] = distance_m
    found[slot]["edge"] = edge
    found[slot]["segment"] = point
    return 1


@inner_kernel
def _describe(
    frame: Frame,
    shapes: Shapes,
    roads: _Roads,
    wish: Floats,
    x: float,
    y: float,
    spot: Floats,
    sides: Ints,
    at_m: Floats,
) -> None:
    """Give a spot its coordinates, and fill in the directions in which it may be passed."""
    sides[0] = sides[1] = -1
    at_m[0] = at_m[1] = spot["lon"] = spot["lat"] = 0.0
    edge = wide(spot["edge"])
    point = wide(spot["segment"])
    if edge < 0:
        return
    share = _share(shapes, point, x, y)[0]
    east, north = shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point]
    lon, lat = to_lon_lat(frame, shapes.x[point] + share * east, shapes.y[point] + share * north)
    spot["lon"], spot["lat"] = six_decimals(lon), six_decimals(lat)
    sides[0] = edge
    at_m[0] = (1 - share) * shapes.offset_m[point] + share * shapes.offset_m[point + 1]
    if not _usable(shapes, roads, wish, wide(wish["purpose"]), edge, point, share)[1]:
        return
    sides[1] = roads.twin[edge]
    at_m[1] = (1 - at_m[0] / roads.length_m[edge]) * roads.length_m[sides[1]]
    to_right_m = ((x - shapes.x[point]) * north - (y - shapes.y[point]) * east) / max(math.hypot(east, north), 1e-9)
    if wish["approach"] and spot["distance_m"] > CENTRE_LINE_M:
        is_wrong_side = (to_right_m * wish["approach"] < 0) != roads.keeps_left[edge]
        if (is_wrong_side or not roads.good_for[edge] & DRIVE) and roads.good_for[sides[1]] & DRIVE:
            sides[0] = sides[1]
            at_m[0] = at_m[1]
        sides[1] = -1
