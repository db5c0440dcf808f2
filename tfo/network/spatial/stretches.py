"""Stretches of road found by their ends: waypoints, or two streets that cross."""

import heapq
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from tfo.errors import InputError
from tfo.kernels.arrays import Floats, Ints, gather, owners
from tfo.network.bounded_search import Explored, explore
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.nearest import Nearby, find_nearby
from tfo.network.spatial.spans import Spans
from tfo.network.spatial.streets import edges_named

MAX_WINDING = 3.0  # of the road between two waypoints, against the straight line
OFF_ROAD_COST = 5.0  # a metre from waypoint to road counts as this many metres of road
MAX_WAYPOINTS = 100
LEAST_LEFT_M = 10.0  # of a trimmed road
MEETS_M = 200.0  # a street that comes this near another meets it, as by a slip road or a roundabout
MEDIAN_M = 60.0  # the most that lies between two carriageways
MAX_GAP_M = 500.0  # for which a street may go by another name, as on a bridge

_Triples = list[tuple[int, float, float]]


def spans_through(
    network: RoadNetwork, lat: Floats, lon: Floats, radius_m: float, trim_m: Sequence[float] = (0, 0)
) -> Spans | None:
    """The shortest legal road through the waypoints in their order, or None if there is no likely one.

    `trim_m` is left out at its start and at its end, as `trims_of` reads it.
    """
    if len(lat) > MAX_WAYPOINTS:
        raise InputError(f"`follow_road` takes at most {MAX_WAYPOINTS} waypoints")
    explored = Explored.of(network)
    nearby = Nearby.empty(24)
    everywhere = np.ones(network.edge_count, bool)
    stops = []
    for x, y in zip(*network.frame.to_xy(lat, lon), strict=True):
        count = find_nearby(network.grid, network.shapes, everywhere, x, y, float(radius_m), nearby)
        columns = nearby.edge, nearby.offset_m, nearby.distance_m
        stops.append((complex(x, y), list(zip(*(column[:count].tolist() for column in columns), strict=True))))
    stretches = []
    for (here, starts), (there, ends) in itertools.pairwise(stops):
        if (leg := _leg(network, explored, starts, ends, MAX_WINDING * abs(there - here) + 2 * radius_m)) is None:
            return None
        stretches += leg
    spans = _spans(stretches)
    if not len(spans.edge):
        return None
    trim_m = trims_of(spans.length_m, trim_m)
    return _trimmed(spans, *trim_m) if any(trim_m) else _without_stubs(network, spans, radius_m)


def trims_of(length_m: float, trim_m: Sequence[float]) -> list[float]:
    """The metres to leave out at each end of a road. A negative trim leaves out all but that many metres."""
    return [each if each >= 0 else max(length_m + each, 0) for each in trim_m]


def spans_between_streets(network: RoadNetwork, street: str, one: str, other: str) -> Spans:
    """A street from where one street meets it to where another does, with both its carriageways.

    Of the two ways round a ring, it is the shorter.
    """
    edges = edges_named(network, street)
    here, there = (_meetings(network, edges, street, name) for name in (one, other))
    on_street = set(edges.tolist())
    ways = [_along_street(network, on_street, *ends) for ends in ((here, there), (there, here))]
    if not (found := [way for way in ways if len(way.edge)]):
        raise InputError(f"no stretch of {street!r} lies between {one!r} and {other!r}")
    return there_and_back(network, found, MEDIAN_M)


def there_and_back(network: RoadNetwork, ways: list[Spans], slack_m: float) -> Spans:
    """Both directions of a stretch, given the ways found along it in either."""
    shortest = min(ways, key=lambda way: way.length_m)
    if (network.edges.twin[shortest.edge] >= 0).all():
        return shortest.both_ways(network)
    # On a one-way street, the way back is round the block, and no part of the stretch.
    return Spans.union(way for way in ways if way.length_m <= 1.2 * shortest.length_m + slack_m)


def _spans(stretches: _Triples) -> Spans:
    edge, from_m, to_m = np.array([each for each in stretches if each[2] - each[1] > 1]).reshape(-1, 3).T
    return Spans(edge.astype(np.int32), from_m.copy(), to_m.copy())


def _without_stubs(network: RoadNetwork, way: Spans, radius_m: float) -> Spans:
    """A waypoint beside a junction may lie on the cross street, whose first few metres were not meant."""
    metres = way.to_m - way.from_m
    name = network.edges.name[way.edge]
    keep = np.ones(len(metres), bool)
    for end, inner in ((0, 1), (-1, -2)) if len(metres) > 1 else ():
        is_other = name[end] != name[inner] or not network.street_name(way.edge[end])
        is_stub = metres[end] < min(radius_m, metres.sum() / 4, network.edges.length_m[way.edge[end]] - 1)
        keep[end] = not (is_other and is_stub)
    return way.take(keep)


def _trimmed(way: Spans, start_m: float, end_m: float) -> Spans:
    """Lengths from another map may add up to more than the road has. They then mark one spot of it."""
    if start_m + end_m > (spare_m := max(way.length_m - LEAST_LEFT_M, 0)):
        start_m, end_m = (spare_m * each / (start_m + end_m) for each in (start_m, end_m))
    metres = way.to_m - way.from_m
    ends_at_m = np.cumsum(metres)
    from_m = way.from_m + np.maximum(start_m - (ends_at_m - metres), 0)
    to_m = way.to_m - np.maximum(end_m - (ends_at_m[-1] - ends_at_m), 0)
    return Spans(way.edge, from_m, to_m).take(to_m > from_m + 0.5)


def _meetings(network: RoadNetwork, edges: Ints, street: str, name: str) -> _Triples:
    """The places (edge, offset, distance) at which the street's edges come nearest to another street."""
    crossing = np.setdiff1d(edges_named(network, name), edges)
    lines = _lines(network, edges)
    others = _lines(network, crossing)
    (near, other), apart_m = shapely.STRtree(others).query_nearest(lines, MEETS_M, return_distance=True)
    if not len(near):
        raise InputError(f"{name!r} does not meet {street!r}")
    nearest = shapely.get_point(shapely.shortest_line(lines[near], others[other]), 0)
    at_m = shapely.line_locate_point(lines[near], nearest, normalized=True) * network.edges.length_m[edges[near]]
    places = zip(edges[near].tolist(), at_m.tolist(), apart_m.tolist(), strict=True)
    limit_m = apart_m.min() + MEDIAN_M
    return [place for place in places if place[2] <= limit_m]


def _lines(network: RoadNetwork, edges: Ints) -> Any:
    shapes = network.shapes
    first, x = gather(shapes.x, shapes.first[edges], shapes.first[edges + 1])
    _, y = gather(shapes.y, shapes.first[edges], shapes.first[edges + 1])
    return shapely.linestrings(x, y, indices=owners(first)) if len(edges) else np.empty(0, object)


def _along_street(network: RoadNetwork, street: set[int], starts: _Triples, ends: _Triples) -> Spans:
    """The street's part of the best way between places, which leaves the street only to bridge its gaps."""
    turns = network.turns
    length_m = network.edges.length_m
    done = -1
    # Cost at the end of the way so far, its last link, where it joins that link, metres off the street, the way.
    queue: list[tuple[float, int, float, float, Any]] = [
        (OFF_ROAD_COST * off_m, edge, at_m, 0.0, ()) for edge, at_m, off_m in starts
    ]
    heapq.heapify(queue)
    seen = set()
    while queue:
        cost, link, from_m, gap_m, way = heapq.heappop(queue)
        if link == done:
            stretches = []
            while way:
                stretch, way = way
                stretches.append(stretch)
            return _spans([stretch for stretch in stretches if stretch[0] in street])
        if (link, from_m) in seen or gap_m > MAX_GAP_M:
            continue
        seen.add((link, from_m))
        edge = int(turns.link_edge[link])
        for end, at_m, off_m in ends:
            if end == edge and at_m >= from_m:
                total = cost + at_m - from_m + OFF_ROAD_COST * off_m
                heapq.heappush(queue, (total, done, 0.0, 0.0, ((edge, from_m, at_m), way)))
        metres = length_m[edge] - from_m
        cost += metres if edge in street else OFF_ROAD_COST * metres
        gap_m = 0.0 if edge in street else gap_m + metres
        way = (edge, from_m, length_m[edge]), way
        for onto in turns.to[turns.first[link] : turns.first[link + 1]].tolist():
            heapq.heappush(queue, (cost, onto, 0.0, gap_m, way))
    return _spans([])


def _leg(network: RoadNetwork, reach: Explored, starts: _Triples, ends: _Triples, limit_m: float) -> _Triples | None:
    """From places (edge, offset, distance off the road) to the stretches (edge, from, to) of the best way."""
    turns = network.turns
    length_m = network.edges.length_m
    lowest = np.inf
    best = None
    for start, start_m, start_off_m in starts:
        explore(turns, length_m, start, start_m, float(limit_m), reach)
        for end, end_m, end_off_m in ends:
            off_m = OFF_ROAD_COST * (start_off_m + end_off_m)
            if end == start and end_m >= start_m and end_m - start_m + off_m < lowest:
                lowest = end_m - start_m + off_m
                best = [(start, start_m, end_m)]
            link = end
            while link >= 0:
                metres = reach.metres[link] + end_m
                if reach.seen[link] == reach.search[0] and metres <= limit_m and metres + off_m < lowest:
                    lowest = metres + off_m
                    best = [(end, 0.0, end_m)]
                    before = reach.came_from[link]
                    while before != start:
                        best.append((turns.link_edge[before], 0.0, length_m[turns.link_edge[before]]))
                        before = reach.came_from[before]
                    best.append((start, start_m, length_m[start]))
                link = turns.next_copy[link]
    return best and best[::-1]
