"""From the line that `outlines` drew back to the route."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, offsets, with_room
from tfo.kernels.compiling import in_chunks, inner_kernel, kernel
from tfo.network.derived import derived
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.nearest import nearest_places
from tfo.routing.geometry.lines import Lines
from tfo.routing.routes import Routes

DECIMALS = 7  # as in OpenStreetMap
ON_SEGMENT_DEG = 3 * 10.0**-DECIMALS


class _Roads(NamedTuple):
    first: Ints  # of each edge's points
    point: Floats  # complex: longitude + i latitude, rounded as in an outline
    offset_m: Floats
    turn_first: Ints
    turn_to: Ints
    link_edge: Ints
    twin: Ints
    ends: Ints  # (edges, 2): the junctions of each edge
    touching_first: Ints  # the edges that start or end at each junction
    touching: Ints


class Tracer:
    def __init__(self, network: RoadNetwork) -> None:
        self._network = network
        shapes = network.shapes
        edges = network.edges
        turns = network.turns

        def index() -> tuple[Floats, Ints, Ints, Ints]:
            ends = np.column_stack([edges.tail, edges.head])
            point = shapes.lon.round(DECIMALS) + 1j * shapes.lat.round(DECIMALS)
            return point, ends, offsets(np.bincount(ends.ravel())), np.argsort(ends.ravel(), kind="stable") // 2

        point, *junctions = derived(network, index)
        self._roads = _Roads(
            shapes.first, point, shapes.offset_m, turns.first, turns.to, turns.link_edge, edges.twin, *junctions
        )

    def trace(self, lines: Lines) -> Routes:
        """The routes that were drawn as these lines. None for a line that is no legal route here.

        Points are rounded to a centimetre, so a start that close to a junction may be put on another road into it.
        """
        near = nearest_places(self._network, *lines.starts, 0.5)[0].edge

        def work(start: int, stop: int) -> Routes:
            first = lines.first[start : stop + 1]
            return Routes(*_trace(self._roads, first - first[0], lines.points[first[0] : first[-1]], near[start:stop]))

        return Routes.concatenate(in_chunks(work, len(near), 1024))


@inner_kernel
def _offset_m(roads: _Roads, corner: int, point: complex) -> float:
    """How far along its edge `point` is, if it lies on the segment that starts at `corner`. Else -1."""
    along = roads.point[corner + 1] - roads.point[corner]
    to_point = point - roads.point[corner]
    share = min(max((to_point / along).real, 0.0), 1.0) if along != 0 else 0.0
    if abs(to_point - share * along) >= ON_SEGMENT_DEG:
        return -1.0
    return roads.offset_m[corner] + share * (roads.offset_m[corner + 1] - roads.offset_m[corner])


@inner_kernel
def _walk(
    roads: _Roads, line: Floats, edge: int, corner: int, from_m: float, path: Ints, stack: Ints
) -> tuple[int, float]:
    """Follow the line from a segment of `edge`, trying each turn that fits.

    Returns how many links it put in `path`, which is 0 if the line fits no route, and where the last ends.
    Each row of `stack` is a link to try, its place in the path, and the point of the line that must come next.
    """
    last = len(line) - 1
    waiting = 1
    stack[0, 0] = edge
    stack[0, 1] = 0
    stack[0, 2] = 1
    while waiting:
        waiting -= 1
        link = stack[waiting, 0]
        depth = stack[waiting, 1]
        at = stack[waiting, 2]
        path[depth] = link
        edge = roads.link_edge[link]
        here = roads.first[edge] if depth else corner
        stop = roads.first[edge + 1] - 1
        while here < stop and at < last and line[at] == roads.point[here + 1]:
            here += 1
            at += 1
        if here == stop:
            for turn in range(roads.turn_first[link], roads.turn_first[link + 1]):
                if waiting < len(stack):
                    stack[waiting, 0] = roads.turn_to[turn]
                    stack[waiting, 1] = depth + 1
                    stack[waiting, 2] = at
                    waiting += 1
        elif at == last:
            end_m = _offset_m(roads, here, line[last])
            if end_m >= 0 and depth:
                return depth + 1, end_m
            if end_m >= max(from_m - 0.05, 0.0):
                return 1, max(end_m, from_m)
    return 0, 0.0


@inner_kernel
def _follow(roads: _Roads, line: Floats, near: int, path: Ints, stack: Ints) -> tuple[int, float, float]:
    """Start from the edge `near`, its twin, and then the others that a point on it may also lie on."""
    tail, head = roads.ends[near, 0], roads.ends[near, 1]
    at_tail = roads.touching_first[tail + 1] - roads.touching_first[tail]
    for attempt in range(-2, at_tail + roads.touching_first[head + 1] - roads.touching_first[head]):
        if attempt < 0:
            edge = near if attempt == -2 else roads.twin[near]
        else:
            base = roads.touching_first[tail] if attempt < at_tail else roads.touching_first[head] - at_tail
            edge = roads.touching[base + attempt]
        if edge < 0:
            continue
        for corner in range(roads.first[edge], roads.first[edge + 1] - 1):
            start_m = _offset_m(roads, corner, line[0])
            if start_m >= 0:
                count, end_m = _walk(roads, line, edge, corner, start_m, path, stack)
                if count:
                    return count, start_m, end_m
    return 0, 0.0, 0.0


@kernel
def _trace(roads: _Roads, line_first: Ints, points: Floats, near: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    count = len(near)
    longest = 0
    for route in range(count):
        longest = max(longest, line_first[route + 1] - line_first[route])
    first = np.zeros(count + 1, np.int64)
    links = np.empty(len(points) // 2, np.int32)
    start_m = np.zeros(count)
    end_m = np.zeros(count)
    stack = np.empty((8 * longest + 64, 3), np.int64)
    for route in range(count):
        line = points[line_first[route] : line_first[route + 1]]
        used = 0
        links = with_room(links, first[route] + len(line) + 1)
        if near[route] >= 0 and len(line) > 1:
            used, start_m[route], end_m[route] = _follow(roads, line, near[route], links[first[route] :], stack)
        first[route + 1] = first[route] + used
    return first, links[: first[count]], start_m, end_m
