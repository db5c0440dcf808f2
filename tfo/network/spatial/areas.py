"""The stretches of road inside polygons and around points, in bounded time and memory.

No shape is repaired or merged first: a ring that crosses itself n times would become n² pieces.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Floats, Ints, gather, with_room
from tfo.kernels.compiling import kernel
from tfo.network.graph import Grid, Places, RoadNetwork, Shapes
from tfo.network.spatial.nearest import segments_at

MAX_STEPS = 300_000_000  # of one pass over a shape, each a few nanoseconds
MAX_CUTS = 500_000
ON_BOUNDARY_M = 1e-4
LEAST_M = 0.01
SPOT_M = 30.0  # a point that reaches no farther means one spot of one road, and not an area
SAME_DISTANCE_M = 2.0  # a point this much nearer to one of two roads still does not choose between them
TOO_INTRICATE = "the shape is too intricate to lay over the map: simplify it, or send it in parts"

Stretches = tuple[Ints, Floats, Floats]  # edge, from_m, to_m


class RingSides(NamedTuple):
    """The straight sides of rings, in the network's frame."""

    x0: Floats
    y0: Floats
    x1: Floats
    y1: Floats

    @classmethod
    def of(cls, polygons: Any) -> "RingSides":
        """Outer rings run anticlockwise and holes clockwise, so that overlapping polygons add up."""
        rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons)))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        start = np.flatnonzero(ring[:-1] == ring[1:])
        return cls(points[start, 0], points[start, 1], points[start + 1, 0], points[start + 1, 1])


def inside_polygons(network: RoadNetwork, polygons: Any) -> Stretches:
    """Cut each edge where a side crosses it, and keep the pieces whose middle the rings wind around."""
    grid = network.grid
    shapes = network.shapes
    sides = RingSides.of(polygons)
    cells = (np.reshape(polygons.bounds, (2, 2)) - (grid.west, grid.south)) / grid.cell_m + [[0], [1]]
    (west, south), (east, north) = np.clip(cells, 0, (grid.columns, grid.rows)).astype(np.int64)
    rows = np.arange(south, north) * grid.columns
    edges = np.unique(gather(grid.edge, grid.first[rows + west], grid.first[rows + east])[1])
    is_whole, cut_edge, cut_m = _cuts(grid, shapes, sides)
    if not is_whole:
        raise InputError(TOO_INTRICATE)
    edge = np.concatenate([edges, edges, cut_edge])
    at_m = np.concatenate([np.zeros(len(edges)), network.edges.length_m[edges], cut_m])
    order = np.lexsort((at_m, edge))
    edge = edge[order]
    at_m = at_m[order]
    piece = np.flatnonzero((edge[:-1] == edge[1:]) & (np.diff(at_m) > LEAST_M))
    middles = Places(edge[piece], (at_m[piece] + at_m[piece + 1]) / 2)
    piece = piece[_contains(sides, *_xy(network, middles))]
    return edge[piece], at_m[piece], at_m[piece + 1]


def around_points(network: RoadNetwork, x: Floats, y: Floats, radius_m: float, among: Bools | None) -> Stretches:
    """Of roads that pass over one another, a spot covers only the level that it is nearest to."""
    among = np.empty(0, bool) if among is None else among
    is_whole, stretches = _discs(network.grid, network.shapes, network.edges.level, among, x, y, radius_m)
    if not is_whole:
        raise InputError(TOO_INTRICATE)
    return stretches


def _xy(network: RoadNetwork, places: Places) -> tuple[Floats, Floats]:
    shapes = network.shapes
    point = segments_at(network, places)
    share = (places.offset_m - shapes.offset_m[point]) / (shapes.offset_m[point + 1] - shapes.offset_m[point])
    x, y = (axis[point] + share * (axis[point + 1] - axis[point]) for axis in (shapes.x, shapes.y))
    return x, y


def _contains(sides: RingSides, x: Floats, y: Floats) -> Bools:
    order = np.argsort(y)
    first = np.searchsorted(y[order], np.minimum(sides.y0, sides.y1) - ON_BOUNDARY_M)
    stop = np.searchsorted(y[order], np.maximum(sides.y0, sides.y1) + ON_BOUNDARY_M)
    if (stop - first).sum() > MAX_STEPS:
        raise InputError(TOO_INTRICATE)
    inside = np.empty(len(x), bool)
    inside[order] = _wound(sides, first, stop, x[order], y[order])
    return inside


@kernel
def _wound(sides: RingSides, first: Ints, stop: Ints, x: Floats, y: Floats) -> Bools:
    """Which points the sides wind around or touch. The points level with side `s` are `first[s]:stop[s]`."""
    winding = np.zeros(len(x), np.int32)
    touched = np.zeros(len(x), np.bool_)
    for s in range(len(first)):
        x0, y0 = sides.x0[s], sides.y0[s]
        x1, y1 = sides.x1[s], sides.y1[s]
        margin = ON_BOUNDARY_M * math.hypot(x1 - x0, y1 - y0)
        for i in range(first[s], stop[s]):
            left = (x1 - x0) * (y[i] - y0) - (y1 - y0) * (x[i] - x0)
            winding[i] += int((y0 <= y[i]) & (y[i] < y1) & (left > 0)) - int((y1 <= y[i]) & (y[i] < y0) & (left < 0))
            if abs(left) < margin and min(x0, x1) - ON_BOUNDARY_M <= x[i] <= max(x0, x1) + ON_BOUNDARY_M:
                touched[i] = True
    return touched | (winding != 0)


@kernel
def _cells(low: float, high: float, origin: float, cell_m: float, count: int) -> tuple[int, int]:
    """The range of rows, or of columns, that holds these coordinates."""
    return int(min(max((low - origin) / cell_m, 0.0), count)), int(min(max((high - origin) / cell_m + 1, 0.0), count))


@kernel
def _cuts(grid: Grid, shapes: Shapes, sides: RingSides) -> tuple[bool, Ints, Floats]:
    """Whether it finished within the limits, and the places where a side crosses an edge. Some come twice."""
    edge = np.empty(64, np.int32)
    at_m = np.empty(64)
    count = 0
    steps = 0
    for s in range(len(sides.x0)):
        x0, y0 = sides.x0[s], sides.y0[s]
        dx, dy = sides.x1[s] - x0, sides.y1[s] - y0
        south, north = _cells(min(y0, y0 + dy), max(y0, y0 + dy), grid.south, grid.cell_m, grid.rows)
        for row in range(south, north):
            enters, leaves = x0, x0 + dx
            if dy != 0:
                enters = x0 + dx * min(max((grid.south + row * grid.cell_m - y0) / dy, 0.0), 1.0)
                leaves = x0 + dx * min(max((grid.south + (row + 1) * grid.cell_m - y0) / dy, 0.0), 1.0)
            west, east = _cells(min(enters, leaves), max(enters, leaves), grid.west, grid.cell_m, grid.columns)
            first, stop = grid.first[row * grid.columns + west], grid.first[row * grid.columns + east]
            steps += 4 * (stop - first + 1)
            if steps > MAX_STEPS or count > MAX_CUTS:
                return False, edge[:0], at_m[:0]
            edge = with_room(edge, count + stop - first)
            at_m = with_room(at_m, count + stop - first)
            for entry in range(first, stop):
                point = grid.segment[entry]
                px, py = shapes.x[point] - x0, shapes.y[point] - y0
                ex, ey = shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point]
                turn = dx * ey - dy * ex
                if turn != 0 and -1e-9 <= (px * ey - py * ex) / turn <= 1 + 1e-9:
                    share = (px * dy - py * dx) / turn
                    if -1e-9 <= share <= 1 + 1e-9:
                        edge[count] = grid.edge[entry]
                        at_m[count] = _offset_m(shapes, point, share)
                        count += 1
    return True, edge[:count], at_m[:count]


@kernel
def _offset_m(shapes: Shapes, point: int, share: float) -> float:
    share = min(max(share, 0.0), 1.0)
    return (1 - share) * shapes.offset_m[point] + share * shapes.offset_m[point + 1]


@kernel
def _chord(shapes: Shapes, point: int, x: float, y: float, radius_m: float) -> tuple[float, float, float]:
    """A segment's distance from a centre, and the shares of its length at which its line meets the circle."""
    dx, dy = shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point]
    px, py = x - shapes.x[point], y - shapes.y[point]
    squared = dx * dx + dy * dy + 1e-12
    foot = (px * dx + py * dy) / squared
    nearest = min(max(foot, 0.0), 1.0)
    half = math.sqrt(max(radius_m**2 - (px - foot * dx) ** 2 - (py - foot * dy) ** 2, 0.0) / squared)
    return math.sqrt((px - nearest * dx) ** 2 + (py - nearest * dy) ** 2), foot - half, foot + half


@kernel
def _discs(
    grid: Grid, shapes: Shapes, level: Ints, among: Bools, x: Floats, y: Floats, radius_m: float
) -> tuple[bool, Stretches]:
    """Whether it finished within the limit, and one stretch for each segment that a disc reaches.

    Only the edges of `among` count, unless it is empty. Levels lie between -8 and 7, so they can index 16 slots.
    """
    reached: dict[Any, Any] = {-1: (-1, 0.0, 0.0)}  # by segment; this entry only gives the types
    reached.clear()
    nearest_m = np.empty(16)
    steps = 0
    for i in range(len(x)):
        west, east = _cells(x[i] - radius_m, x[i] + radius_m, grid.west, grid.cell_m, grid.columns)
        south, north = _cells(y[i] - radius_m, y[i] + radius_m, grid.south, grid.cell_m, grid.rows)
        nearest_m[:] = np.inf if radius_m <= SPOT_M else 0.0
        for is_measured in range(int(radius_m > SPOT_M), 2):
            limit_m = nearest_m.min() + SAME_DISTANCE_M
            for row in range(south, north):
                first, stop = grid.first[row * grid.columns + west], grid.first[row * grid.columns + east]
                steps += 12 * (stop - first) + 1
                for entry in range(first, stop):
                    edge = grid.edge[entry]
                    point = grid.segment[entry]
                    distance_m, enters, leaves = _chord(shapes, point, x[i], y[i], radius_m)
                    if distance_m >= radius_m or (len(among) and not among[edge]):
                        continue
                    if not is_measured:
                        nearest_m[level[edge]] = min(nearest_m[level[edge]], distance_m)
                    elif nearest_m[level[edge]] <= limit_m:
                        steps += 40
                        _, from_m, to_m = reached.get(np.int64(point), (-1, np.inf, -np.inf))
                        from_m = min(from_m, _offset_m(shapes, point, enters))
                        to_m = max(to_m, _offset_m(shapes, point, leaves))
                        reached[np.int64(point)] = np.int64(edge), from_m, to_m
        if steps > MAX_STEPS:
            break
    stretches = np.empty(len(reached), np.int32), np.empty(len(reached)), np.empty(len(reached))
    for k, stretch in enumerate(reached.values()):
        stretches[0][k], stretches[1][k], stretches[2][k] = stretch
    return steps <= MAX_STEPS, stretches
