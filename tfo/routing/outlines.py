"""Routes as coordinates and map nodes, and back."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tfo.arrays import offsets, ranges
from tfo.network.graph import Places, RoadNetwork
from tfo.network.roads import NO_NODE
from tfo.network.snapping import locate, segments_at, snap
from tfo.routing.routes import Routes

DECIMALS = 7  # as in OpenStreetMap
BATCH = 256

Point = tuple[float, float]  # (lon, lat), as in GeoJSON


class Outline(NamedTuple):
    coordinates: list[Point]  # the start, every shape point passed, and the end
    node_ids: list[int]


class Outliner:
    """Draws routes of one network. Its points are made once and shared, so drawing copies only pointers."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network = network
        shapes = network.shapes
        self._points = np.fromiter(_rounded(shapes.lat, shapes.lon), object, len(shapes.lat))
        self._node_ids = shapes.node_id.astype(object)

    def outlines(self, routes: Routes) -> Iterator[Outline | None]:
        for start in range(0, routes.size, BATCH):
            batch = routes.take(np.arange(start, min(start + BATCH, routes.size)))
            drawn = self._draw(batch.take(np.flatnonzero(batch.found)))
            yield from (next(drawn) if found else None for found in batch.found.tolist())

    def _draw(self, routes: Routes) -> Iterator[Outline]:
        network, shapes = self._network, self._network.shapes
        edges = network.turns.link_edge[routes.links]
        origins, ends = Places(edges[routes.first[:-1]], routes.start_m), routes.ends(network)
        # Each edge gives all its points but the first, which the edge before it gave.
        starts, stops = shapes.first[edges] + 1, shapes.first[edges + 1]
        starts[routes.first[:-1]] = segments_at(network, origins) + 1
        stops[routes.first[1:] - 1] = segments_at(network, ends) + 1
        stops = np.maximum(starts, stops)
        passed, first = ranges(starts, stops), offsets(stops - starts)[routes.first]
        named = shapes.node_id[passed] != NO_NODE
        first_named = offsets(named.astype(np.int64))[first].tolist()
        points, node_ids = self._points[passed].tolist(), self._node_ids[passed[named]].tolist()
        both_ends = (_rounded(*locate(network, places)[:2]) for places in (origins, ends))
        for route, (origin, end) in enumerate(zip(*both_ends, strict=True)):
            coordinates = [origin, *points[first[route] : first[route + 1]], end]
            yield Outline(coordinates, node_ids[first_named[route] : first_named[route + 1]])

    @cached_property
    def _point_lists(self) -> list[list[Point]]:
        return [part.tolist() for part in np.split(self._points, self._network.shapes.first[1:-1])]

    def trace(self, lines: Sequence[Sequence[Point]]) -> Routes:
        """The routes that `outlines` drew as these lines. None for a line that is no legal route here."""
        if not lines:
            return Routes.none(0)
        lon, lat = np.array([(line[0], line[-1]) for line in lines]).reshape(-1, 2).T
        places, _ = snap(self._network, lat, lon, 0.5)
        near = zip(places.edge[::2].tolist(), places.edge[1::2].tolist(), strict=True)
        traced = [self._trace(list(line), *edges) for line, edges in zip(lines, near, strict=True)]
        paths, start_m, end_m = zip(*traced, strict=True)
        return Routes.of(paths, np.array(start_m), np.array(end_m))

    def _trace(self, line: list[Point], near_start: int, near_end: int) -> tuple[list[int], float, float]:
        if min(near_start, near_end) >= 0:
            for edge in self._around(near_start):
                for start_m, point in self._positions(edge, line[0]):
                    if walk := self._walk(line, edge, point, start_m):
                        return walk[0], start_m, walk[1]
        return [], 0.0, 0.0

    def _around(self, edge: int) -> Iterator[int]:
        """This edge, and then the others that a point on it may also lie on."""
        edges = self._network.edges
        yield from (near for near in (edge, int(edges.twin[edge])) if near >= 0)
        ends = [edges.tail[edge], edges.head[edge]]
        yield from np.flatnonzero(np.isin(edges.head, ends) | np.isin(edges.tail, ends)).tolist()

    def _positions(self, edge: int, point: Point, only: int | None = None) -> Iterator[tuple[float, int]]:
        """The offsets at which `point` lies on the edge, each with the number of its segment."""
        shapes = self._network.shapes
        first = int(shapes.first[edge])
        corners = [complex(*corner) for corner in self._point_lists[edge]]
        for segment in range(len(corners) - 1) if only is None else (only,):
            along, to_point = corners[segment + 1] - corners[segment], complex(*point) - corners[segment]
            share = min(max((to_point / along).real, 0.0), 1.0) if along else 0.0
            if abs(to_point - share * along) < 3 * 10**-DECIMALS:
                low, high = shapes.offset_m[first + segment : first + segment + 2].tolist()
                yield low + share * (high - low), segment

    def _walk(self, line: list[Point], link: int, segment: int, from_m: float) -> tuple[list[int], float] | None:
        """Follow the line from a segment of `link`, trying each turn that fits."""
        turns, shapes, last = self._network.turns, self._point_lists, len(line) - 1
        path: list[int] = []
        stack = [(0, link, segment, 1)]
        while stack:
            depth, link, segment, at = stack.pop()
            path[depth:] = [link]
            edge = int(turns.link_edge[link])
            rest = shapes[edge][segment + 1 :]
            if last - at < len(rest):
                if line[at:last] == rest[: last - at]:
                    for end_m, _ in self._positions(edge, line[last], segment + last - at):
                        if depth or end_m >= from_m - 0.05:
                            return path, end_m if depth else max(end_m, from_m)
            elif line[at : at + len(rest)] == rest:
                onward = turns.to[turns.first[link] : turns.first[link + 1]].tolist()
                stack += [(depth + 1, next_link, 0, at + len(rest)) for next_link in onward]
        return None


def _rounded(lat: np.ndarray, lon: np.ndarray) -> Iterator[Point]:
    return zip(lon.round(DECIMALS).tolist(), lat.round(DECIMALS).tolist(), strict=True)
