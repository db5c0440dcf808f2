"""Stretches of road found by a street's name, or by their two ends."""

import difflib
import itertools
import re
import unicodedata
from functools import lru_cache

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from tfo.arrays import Floats, Ints
from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.network.matching import Workspace, explore
from tfo.network.snapping import find_nearby
from tfo.network.spans import Spans

SAME_STREET_M = 500.0  # parts of one name that lie farther apart are different streets
MAX_WINDING = 3.0  # of the road between two waypoints, against the straight line
OFF_ROAD_COST = 5.0  # a metre from waypoint to road counts as this many metres of road
MAX_WAYPOINTS = 100


def edges_named(network: RoadNetwork, name: str) -> Ints:
    """The edges of every street with this name, whatever its letter case. Accents may be left out."""
    known = _names_by_spelling(network)
    similar = known.get(_folded(name), [])
    exact = [index for index in similar if network.names[index].casefold() == name.strip().casefold()]
    if similar:
        return np.flatnonzero(np.isin(network.edges.name, exact or similar))
    if not known:
        raise InputError("this map has no street names: use a point, a line or a polygon")
    close = difflib.get_close_matches(_folded(name), known, n=3, cutoff=0.75)
    close = close or [spelling for spelling in known if _folded(name) and _folded(name) in spelling][:3]
    hint = " or ".join(repr(network.names[known[spelling][0]]) for spelling in close)
    raise InputError(f"no street of this map is called {name!r}" + (f"; did you mean {hint}?" if hint else ""))


def spans_of_street(network: RoadNetwork, name: str) -> Spans:
    """A whole street. Raises `InputError` if several have the name, as in neighbouring villages."""
    edges = edges_named(network, name)
    shapes = network.shapes
    points = np.concatenate([shapes.first[edges], shapes.first[edges + 1] - 1])
    near = KDTree(np.column_stack([shapes.x[points], shapes.y[points]])).query_pairs(
        SAME_STREET_M, output_type="ndarray"
    )
    pairs = (near % len(edges)).T
    graph = scipy.sparse.csr_array((np.ones(len(near)), tuple(pairs)), shape=(len(edges), len(edges)))
    count, part = connected_components(graph, directed=False)
    if count > 1:
        examples = points[np.unique(part, return_index=True)[1][:3]]
        where = " and ".join(f"{shapes.lat[point]:.5f},{shapes.lon[point]:.5f}" for point in examples)
        raise InputError(f"{count} separate streets are called {name!r}, as at {where}: add a point and a radius")
    return Spans.whole(network, edges)


def spans_between(network: RoadNetwork, lat: Floats, lon: Floats, radius_m: float) -> Spans | None:
    """The shortest legal road through the waypoints in their order, or None if there is no likely one."""
    if len(lat) > MAX_WAYPOINTS:
        raise InputError(f"`follow_road` takes at most {MAX_WAYPOINTS} waypoints")
    room = Workspace.of(network)
    stops = []
    for x, y in zip(*network.frame.to_xy(lat, lon), strict=True):
        count = find_nearby(network.grid, network.shapes, room.everywhere, x, y, float(radius_m), room.nearby)
        columns = room.nearby.edge, room.nearby.offset_m, room.nearby.distance_m
        stops.append((complex(x, y), list(zip(*(column[:count].tolist() for column in columns), strict=True))))
    stretches = []
    for (here, starts), (there, ends) in itertools.pairwise(stops):
        if (leg := _leg(network, room, starts, ends, MAX_WINDING * abs(there - here) + 2 * radius_m)) is None:
            return None
        stretches += [(edge, from_m, to_m) for edge, from_m, to_m in leg if to_m - from_m > 1]
    if not stretches:
        return None
    edge, from_m, to_m = np.array(stretches).T
    return Spans(edge.astype(np.int32), from_m.copy(), to_m.copy())


_Triples = list[tuple[int, float, float]]


def _leg(network: RoadNetwork, room: Workspace, starts: _Triples, ends: _Triples, limit_m: float) -> _Triples | None:
    """From places (edge, offset, distance off the road) to the stretches (edge, from, to) of the best way."""
    turns = network.turns
    length_m = network.edges.length_m
    reach = room.reach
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
    return best


@lru_cache(maxsize=4)
def _names_by_spelling(network: RoadNetwork) -> dict[str, list[int]]:
    known: dict[str, list[int]] = {}
    for index, name in enumerate(network.names):
        if spelling := _folded(name):
            known.setdefault(spelling, []).append(index)
    return known


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name.casefold()))
