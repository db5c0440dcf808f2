"""Routes as coordinates and map nodes, and back."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Ints, distinct, offsets, ranges
from tfo.network.graph import Places, RoadNetwork, Shapes
from tfo.network.loading.raw_roads import NO_NODE
from tfo.network.spatial.nearest import locate, segments_at
from tfo.routing.geometry.lines import Lines, Point
from tfo.routing.geometry.tracing import DECIMALS, Tracer
from tfo.routing.routes import Routes

BATCH = 256
MOST_KEPT = 250_000  # points, of 160 bytes each


class Outline(NamedTuple):
    coordinates: list[Point]  # the start, every shape point passed, and the end
    node_ids: list[int]


class _Points:
    """A cache of shape points as Python objects, each made when first needed. The cache is emptied when full."""

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        self._row = np.full(len(shapes.lat), -1, np.int32)
        self._count = 0
        self.coordinates, self.node_ids = np.empty((2, 0), object)

    def rows(self, points: Ints) -> Ints:
        shapes = self._shapes
        new = distinct(points[self._row[points] < 0])
        if self._count + len(new) > len(self.coordinates):
            new = distinct(points)
            self._row.fill(-1)
            self._count = 0
            self.coordinates, self.node_ids = np.empty((2, max(min(MOST_KEPT, len(self._row)), len(new))), object)
        rows = slice(self._count, self._count + len(new))
        self.coordinates[rows] = np.fromiter(_rounded(shapes.lat[new], shapes.lon[new]), object, len(new))
        self.node_ids[rows] = shapes.node_id[new]
        self._row[new] = np.arange(rows.start, rows.stop)
        self._count = rows.stop
        return self._row[points]


class Outliner:
    """Draws routes of one network. Its points are made once and shared, so drawing copies only pointers."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network = network

    def outlines(self, routes: Routes) -> Iterator[Outline | None]:
        for start in range(0, routes.size, BATCH):
            batch = routes.take(np.arange(start, min(start + BATCH, routes.size)))
            drawn = self._draw(batch.take(np.flatnonzero(batch.found)))
            yield from (next(drawn) if found else None for found in batch.found.tolist())

    def _draw(self, routes: Routes) -> Iterator[Outline]:
        network = self._network
        shapes = self._network.shapes
        edges = network.turns.link_edge[routes.links]
        origins, ends = Places(edges[routes.first[:-1]], routes.start_m), routes.ends(network)
        # Each edge gives all its points but the first, which the edge before it gave.
        starts, stops = shapes.first[edges] + 1, shapes.first[edges + 1]
        starts[routes.first[:-1]] = segments_at(network, origins) + 1
        stops[routes.first[1:] - 1] = segments_at(network, ends) + 1
        stops = np.maximum(starts, stops)
        passed = ranges(starts, stops)
        first = offsets(stops - starts)[routes.first]
        named = shapes.node_id[passed] != NO_NODE
        first_named = offsets(named.astype(np.int64))[first].tolist()
        rows = self._points.rows(passed)
        points = self._points.coordinates[rows].tolist()
        node_ids = self._points.node_ids[rows[named]].tolist()
        both_ends = (_rounded(*locate(network, places).lat_lon) for places in (origins, ends))
        for route, (origin, end) in enumerate(zip(*both_ends, strict=True)):
            coordinates = [origin, *points[first[route] : first[route + 1]], end]
            yield Outline(coordinates, node_ids[first_named[route] : first_named[route + 1]])

    def trace(self, lines: Lines) -> Routes:
        """The routes that `outlines` drew as these lines. None for a line that is no legal route here."""
        return self._tracer.trace(lines)

    @cached_property
    def _points(self) -> _Points:
        return _Points(self._network.shapes)

    @cached_property
    def _tracer(self) -> Tracer:
        return Tracer(self._network)


def _rounded(lat: np.ndarray, lon: np.ndarray) -> Iterator[Point]:
    return zip(lon.round(DECIMALS).tolist(), lat.round(DECIMALS).tolist(), strict=True)
