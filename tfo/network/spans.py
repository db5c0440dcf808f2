"""Which stretches of road an incident's shape covers."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from tfo.arrays import Bools, Floats, Ints, gather, owners
from tfo.errors import InputError
from tfo.kernels import kernel
from tfo.network.graph import Grid, RoadNetwork, Shapes
from tfo.network.snapping import Nearby, find_nearby, snap

LINE_STEP_M = 3.0
ALIGNED = math.cos(math.radians(35))
MIN_RUN_M = 15.0  # a line that follows an edge for less only brushes it
MAX_LINE_M = 1_000_000.0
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


def spans_of_shape(network: RoadNetwork, shape: Any, radius_m: float, *, forward_only: bool = False) -> Spans:
    """The roads under a Shapely geometry in (lon, lat). Raises `InputError` if there are none.

    A point covers everything within `radius_m` and a polygon everything inside it. A line covers the street
    that it runs along, within `radius_m`, but not those that it crosses.
    """
    spans = _cover(network, shape, radius_m, forward_only)
    if len(spans.edge):
        return spans
    if forward_only and len(_cover(network, shape, radius_m, False).edge):
        raise InputError("the line runs against a one-way street: reverse it, or use direction 'both'")
    lon, lat = shapely.get_coordinates(shape)[:: shapely.get_num_coordinates(shape) // 50 + 1].T
    nearest = snap(network, lat, lon, 2000)[1].min()
    if np.isfinite(nearest) and shapely.get_dimensions(shape) == 1:
        raise InputError("the line runs along no road; to close a road at one spot, use a Point")
    if np.isfinite(nearest):
        raise InputError(f"the shape touches no road: the nearest is {nearest:.0f} m away")
    if np.isfinite(snap(network, lon, lat, 2000)[1].min()):
        raise InputError(f"{OFF_THE_MAP}: latitude and longitude look swapped (GeoJSON is lon, lat)")
    middle = network.frame
    raise InputError(f"{OFF_THE_MAP}, whose middle is at lat {middle.lat:.4f}, lon {middle.lon:.4f}")


def _cover(network: RoadNetwork, shape: Any, radius_m: float, forward_only: bool) -> Spans:
    flat = shapely.transform(shape, lambda p: np.column_stack(network.frame.to_xy(p[:, 1], p[:, 0])))
    if shapely.get_dimensions(flat) == 1:
        return _along_line(network, flat, min(radius_m, MAX_LINE_RADIUS_M), forward_only)
    area = flat.buffer(radius_m) if shapely.get_dimensions(flat) == 0 else shapely.make_valid(flat)
    return _inside(network, area)


def _inside(network: RoadNetwork, area: Any) -> Spans:
    grid = network.grid
    shapes = network.shapes
    if area.is_empty:
        return Spans.union([])
    cells = (np.reshape(area.bounds, (2, 2)) - (grid.west, grid.south)) / grid.cell_m + [[0], [1]]
    (west, south), (east, north) = np.clip(cells, 0, (grid.columns, grid.rows)).astype(np.int64)
    rows = np.arange(south, north) * grid.columns
    edges = np.unique(gather(grid.edge, grid.first[rows + west], grid.first[rows + east])[1])
    if not len(edges):
        return Spans.union([])
    first, x = gather(shapes.x, shapes.first[edges], shapes.first[edges + 1])
    _, y = gather(shapes.y, shapes.first[edges], shapes.first[edges + 1])
    lines: Any = shapely.linestrings(x, y, indices=owners(first))
    shapely.prepare(area)
    within = shapely.contains(area, lines)
    crossing = np.flatnonzero(shapely.intersects(area, lines) & ~within)

    parts, index = shapely.get_parts(shapely.intersection(lines[crossing], area), return_index=True)
    real = shapely.length(parts) > 0.01
    parts = parts[real]
    crossing = crossing[index[real]]
    # Measured just inside each part, because the two ends of a loop are one point.
    ends = [shapely.line_interpolate_point(parts, inset) for inset in (0.001, -0.001)]
    shares = np.sort([shapely.line_locate_point(lines[crossing], end, normalized=True) for end in ends], axis=0)
    partial = Spans(edges[crossing], *(shares * network.edges.length_m[edges[crossing]]))
    return Spans.union([Spans.whole(network, edges[within]), partial])


def _along_line(network: RoadNetwork, line: Any, radius_m: float, forward_only: bool) -> Spans:
    shapes = network.shapes
    length_m = network.edges.length_m
    low, high = np.full(network.edge_count, np.inf), np.full(network.edge_count, -np.inf)
    grid = network.grid
    box = np.add(grid.bounds, (-radius_m, -radius_m, radius_m, radius_m))
    everywhere = np.ones(network.edge_count, bool)
    parts = shapely.get_parts(shapely.clip_by_rect(line, *box))
    if shapely.length(parts).sum() > MAX_LINE_M:
        raise InputError(f"the line runs for over {MAX_LINE_M / 1000:.0f} km on this map")
    for part in parts:
        x, y = shapely.get_coordinates(part).T.copy()
        _follow(grid, shapes, everywhere, x, y, float(radius_m), forward_only, Nearby.empty(32), low, high)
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
