"""Which stretches of road an incident's shape covers."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import kernel
from tfo.network.graph import Grid, Places, RoadNetwork, Shapes
from tfo.network.permissions import Use
from tfo.network.spatial.areas import LEAST_M, around_points, inside_polygons
from tfo.network.spatial.nearest import Nearby, find_nearby, nearest_places

LINE_STEP_M = 3.0
ALIGNED = math.cos(math.radians(35))
MIN_RUN_M = 15.0  # a line that follows an edge for less only brushes it
MAX_LINE_M = 1_000_000.0  # less with a radius of over 50 m, which makes each step slower
MAX_LINE_RADIUS_M = 200.0  # a line covers the nearest street, so a wider search would only take longer
OFF_THE_MAP = "the shape is off the map"  # how the refusal begins, so that feeds can count these apart


class Spans(NamedTuple):
    """Stretches of edges. An edge may appear more than once."""

    edge: Ints
    from_m: Floats
    to_m: Floats

    @property
    def edge_count(self) -> int:
        return len(np.unique(self.edge))

    @property
    def length_m(self) -> float:
        return float((self.to_m - self.from_m).sum())

    def take(self, which: Ints | Bools) -> "Spans":
        return Spans(self.edge[which], self.from_m[which], self.to_m[which])

    def joined(self) -> "Spans":
        """With stretches that follow on from one another as one. None may overlap."""
        spans = self.take(np.lexsort((self.from_m, self.edge)))
        apart = (spans.edge[1:] != spans.edge[:-1]) | (spans.from_m[1:] > spans.to_m[:-1] + 2 * LEAST_M)
        first = np.ones(len(spans.edge), bool)
        last = np.ones(len(spans.edge), bool)
        first[1:] = last[:-1] = apart
        return Spans(spans.edge[first], spans.from_m[first], spans.to_m[last])

    def both_ways(self, network: RoadNetwork) -> "Spans":
        """With the other side of each street, all of which must have one."""
        starts = network.opposite(Places(self.edge, self.to_m))
        ends = network.opposite(Places(self.edge, self.from_m))
        return Spans.union([self, Spans(starts.edge, starts.offset_m, ends.offset_m)])

    @classmethod
    def union(cls, parts: Iterable["Spans"]) -> "Spans":
        empty = cls(np.empty(0, np.int32), np.empty(0), np.empty(0))
        edge, from_m, to_m = (np.concatenate(column) for column in zip(empty, *parts, strict=True))
        return cls(edge.astype(np.int32), from_m, to_m)

    @classmethod
    def whole(cls, network: RoadNetwork, edges: Ints) -> "Spans":
        return cls(edges.astype(np.int32), np.zeros(len(edges)), network.edges.length_m[edges])


def spans_of_ways(network: RoadNetwork, way_ids: Sequence[int], *, forward_only: bool = False) -> Spans:
    edges = np.unique(network.ways.edge[np.isin(network.ways.way_id, way_ids)])
    if not len(edges):
        raise InputError("none of the osm_way_ids is a road of this map that is open to cars")
    if forward_only and not len(edges := edges[network.edges.along_way[edges]]):
        raise InputError("the ways carry no traffic in their forward direction")
    return Spans.whole(network, edges)


def spans_of_shape(
    network: RoadNetwork, shape: Any, radius_m: float, *, forward_only: bool = False, among: Bools | None = None
) -> Spans:
    """The roads under a Shapely geometry in (lon, lat). Raises `InputError` if there are none.

    A point covers the roads within `radius_m` and a polygon everything inside it. A line covers the street
    that it runs along, within `radius_m`, but not those that it crosses. A point that reaches an edge of
    `among` covers no others, which tells a flyover from the street beneath.
    """
    spans = _cover(network, shape, radius_m, forward_only, among)
    if among is not None and not len(spans.edge):
        spans = _cover(network, shape, radius_m, forward_only, None)
    if len(spans.edge):
        return spans
    if forward_only and len(_cover(network, shape, radius_m, False, None).edge):
        raise InputError("the line runs against a one-way street: reverse it, or use direction 'both'")
    lon, lat = shapely.get_coordinates(shape)[:: shapely.get_num_coordinates(shape) // 50 + 1].T
    nearest = nearest_places(network, lat, lon, 2000)[1].min()
    if np.isfinite(nearest) and shapely.get_dimensions(shape) == 1:
        raise InputError("the line runs along no road; to close a road at one spot, use a Point")
    if np.isfinite(nearest):
        raise InputError(f"the shape touches no road: the nearest is {nearest:.0f} m away")
    if np.isfinite(nearest_places(network, lon, lat, 2000)[1].min()):
        raise InputError(f"{OFF_THE_MAP}: latitude and longitude look swapped (GeoJSON is lon, lat)")
    middle = network.frame
    raise InputError(f"{OFF_THE_MAP}, whose middle is at lat {middle.lat:.4f}, lon {middle.lon:.4f}")


def _cover(network: RoadNetwork, shape: Any, radius_m: float, forward_only: bool, among: Bools | None) -> Spans:
    if shape.is_empty:
        return Spans.union([])
    dimensions = shapely.get_dimensions(shape)
    if dimensions == 0:
        lon, lat = shapely.get_coordinates(shape).T
        x, y = network.frame.to_xy(lat, lon)

        def around(roads: Bools | None) -> Spans:
            return Spans(*around_points(network, x, y, float(radius_m), roads)).joined()

        return _with_streets(network, around) if among is None else around(among)
    flat = shapely.transform(shape, lambda p: np.column_stack(network.frame.to_xy(p[:, 1], p[:, 0])))
    if dimensions == 1:
        reach_m = min(radius_m, MAX_LINE_RADIUS_M)
        return _with_streets(network, lambda roads: _along_line(network, flat, reach_m, forward_only, roads))
    return Spans(*inside_polygons(network, flat)).joined()


def _with_streets(network: RoadNetwork, cover: Callable[[Bools | None], Spans]) -> Spans:
    """A service road or a bus lane may be the nearest by chance, so it never stands in for a street within reach."""
    is_street = network.for_cars.edge == Use.THROUGH
    nearest = cover(None)
    if is_street[nearest.edge].all():
        return nearest
    streets = cover(is_street)
    return Spans.union([streets, nearest.take(~np.isin(nearest.edge, streets.edge))])


def _along_line(network: RoadNetwork, line: Any, radius_m: float, forward_only: bool, among: Bools | None) -> Spans:
    shapes = network.shapes
    length_m = network.edges.length_m
    low, high = np.full(network.edge_count, np.inf), np.full(network.edge_count, -np.inf)
    grid = network.grid
    box = np.add(grid.bounds, (-radius_m, -radius_m, radius_m, radius_m))
    among = np.ones(network.edge_count, bool) if among is None else among
    parts = shapely.get_parts(shapely.clip_by_rect(line, *box))
    if shapely.length(parts).sum() > (limit_m := MAX_LINE_M * min(50 / radius_m, 1)):
        raise InputError(f"the line runs for over {limit_m / 1000:.0f} km on this map")
    for part in parts:
        x, y = shapely.get_coordinates(part).T.copy()
        _follow(grid, shapes, among, x, y, float(radius_m), forward_only, Nearby.empty(32), low, high)
    enough = np.minimum(np.minimum(length_m, line.length) / 2, MIN_RUN_M)
    edges = np.flatnonzero(high - low + LINE_STEP_M >= enough)
    from_m = np.maximum(low[edges] - LINE_STEP_M, 0)
    return Spans(edges.astype(np.int32), from_m, np.minimum(high[edges] + LINE_STEP_M, length_m[edges]))


@kernel
def _follow(
    grid: Grid,
    shapes: Shapes,
    allowed: Bools,
    x: Floats,
    y: Floats,
    radius_m: float,
    forward_only: bool,
    found: Nearby,
    low: Floats,
    high: Floats,
) -> None:
    """Step along the line, and widen `low:high` on the nearest edge that runs with it, and against it."""
    aligned = np.empty(len(found.edge))
    for i in range(len(x) - 1):
        dx, dy = x[i + 1] - x[i], y[i + 1] - y[i]
        length = math.hypot(dx, dy)
        steps = math.ceil(length / LINE_STEP_M)
        for step in range(steps):
            share = (step + 0.5) / steps
            count = find_nearby(grid, shapes, allowed, x[i] + share * dx, y[i] + share * dy, radius_m, found)
            for k in range(count):
                point = found.segment[k]
                ex, ey = shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point]
                aligned[k] = (ex * dx + ey * dy) / (math.hypot(ex, ey) * length + 1e-12)
                end_m = shapes.offset_m[shapes.first[found.edge[k] + 1] - 1]
                if not 0 < found.offset_m[k] < end_m:  # The line has run past this edge's end.
                    aligned[k] = 0.0
            for sign in range(1, 0 if forward_only else -2, -2):
                nearest = np.inf
                for k in range(count):
                    if sign * aligned[k] > ALIGNED:
                        nearest = min(nearest, found.distance_m[k])
                for k in range(count):
                    if sign * aligned[k] > ALIGNED and found.distance_m[k] <= nearest + 0.1:
                        low[found.edge[k]] = min(low[found.edge[k]], found.offset_m[k])
                        high[found.edge[k]] = max(high[found.edge[k]], found.offset_m[k])
