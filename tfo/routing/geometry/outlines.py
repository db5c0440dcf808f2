"""Routes as coordinates and map nodes, and back."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, distinct, offsets, ranges
from tfo.kernels.compiling import in_chunks
from tfo.network.graph import Places, RoadNetwork, Shapes
from tfo.network.loading.raw_roads import NO_NODE
from tfo.network.spatial.nearest import locate, segments_at
from tfo.routing.geometry.line_json import write_lines
from tfo.routing.geometry.lines import Lines, Point
from tfo.routing.geometry.tracing import DECIMALS, Tracer
from tfo.routing.routes import Routes

BATCH = 256
LEGS_AT_ONCE = 768
MOST_KEPT = 250_000  # points, of 160 bytes each


class Outline(NamedTuple):
    coordinates: list[Point]  # the start, every shape point passed, and the end
    node_ids: list[int]


class JsonOutline(NamedTuple):
    """An `Outline` with each list as JSON."""

    coordinates: memoryview
    node_ids: memoryview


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

    def joined(self, legs: Routes, first: Ints, *, as_json: bool = False) -> tuple[list[Any], Ints]:
        """One outline of the legs `first[i]:first[i + 1]`, or None if the first of them has no route.

        Also returns the index of the point at which each leg ends, or -1 if it is not drawn. With `as_json` the
        outlines are `JsonOutline`s.
        """
        is_drawn = legs.found & np.repeat(legs.found[first[:-1]], np.diff(first))
        drawn = np.flatnonzero(is_drawn)
        lines = np.flatnonzero(is_drawn[first[:-1]])
        bounds = offsets(is_drawn)[np.append(first[lines], first[-1])]

        def work(start: int, stop: int) -> tuple[list[Any], list[int]]:
            some = legs.take(drawn[bounds[start] : bounds[stop]])
            return (self._write if as_json else self._join)(some, bounds[start : stop + 1] - bounds[start])

        # Only the text is made without the interpreter, and so on all cores.
        at_once = max(1, LEGS_AT_ONCE * len(lines) // max(len(drawn), 1))
        parts = in_chunks(work, len(lines), at_once) if as_json else [work(0, len(lines))]
        outlines: list[Any] = [None] * (len(first) - 1)
        for line, outline in zip(lines.tolist(), chain.from_iterable(each for each, _ in parts), strict=True):
            outlines[line] = outline
        end_index = np.full(legs.size, -1)
        end_index[drawn] = list(chain.from_iterable(each for _, each in parts))
        return outlines, end_index

    def _join(self, legs: Routes, first: Ints) -> tuple[list[Outline], list[int]]:
        outlines, end_index = [], []
        drawn = filter(None, self.outlines(legs))
        for count in np.diff(first).tolist():
            outlines.append(whole := next(drawn))
            end_index.append(len(whole.coordinates) - 1)
            for leg in islice(drawn, count - 1):
                whole.coordinates.extend(leg.coordinates[1:])
                whole.node_ids.extend(leg.node_ids)
                end_index.append(len(whole.coordinates) - 1)
        return outlines, end_index

    def _write(self, legs: Routes, first: Ints) -> tuple[list[JsonOutline], list[int]]:
        shapes = self._network.shapes
        passed_first, passed, ((from_lat, from_lon), (to_lat, to_lon)) = self._course(legs)
        ends = np.column_stack([from_lon, from_lat, to_lon, to_lat])
        text, bounds = write_lines(shapes.lon, shapes.lat, shapes.node_id, first, ends, passed_first, passed)
        view = text.data
        parts = [view[start:stop] for start, stop in pairwise(bounds.tolist())]
        points = passed_first + np.arange(len(passed_first))
        end_index = points[1:] - np.repeat(points[first[:-1]], np.diff(first))
        return list(map(JsonOutline, parts[::2], parts[1::2])), end_index.tolist()

    def _course(self, routes: Routes) -> tuple[Ints, Ints, list[tuple[Floats, Floats]]]:
        """The shape points that each route passes, as a ragged array. Then where the routes start and end."""
        network = self._network
        shapes = network.shapes
        edges = network.turns.link_edge.take(routes.links)
        origins, ends = Places(edges[routes.first[:-1]], routes.start_m), routes.ends(network)
        # Each edge gives all its points but the first, which the edge before it gave.
        starts, stops = shapes.first.take(edges) + 1, shapes.first[1:].take(edges)
        starts[routes.first[:-1]] = segments_at(network, origins) + 1
        stops[routes.first[1:] - 1] = segments_at(network, ends) + 1
        stops = np.maximum(starts, stops)
        places = [locate(network, each).lat_lon for each in (origins, ends)]
        return offsets(stops - starts)[routes.first], ranges(starts, stops), places

    def _draw(self, routes: Routes) -> Iterator[Outline]:
        shapes = self._network.shapes
        first, passed, places = self._course(routes)
        named = shapes.node_id[passed] != NO_NODE
        first_named = offsets(named.astype(np.int64))[first].tolist()
        rows = self._points.rows(passed)
        points = self._points.coordinates[rows].tolist()
        node_ids = self._points.node_ids[rows[named]].tolist()
        both_ends = (_rounded(*each) for each in places)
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
