"""Nearest-edge queries on the grid, and the coordinates of a place. `routing.snapping` chooses where trips stop."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import in_chunks, kernel, lean_kernel
from tfo.network.graph import Grid, Places, RoadNetwork, Shapes


class Nearby(NamedTuple):
    """Room for `find_nearby` to list edges in, with the nearest point of each."""

    edge: Ints
    offset_m: Floats
    distance_m: Floats
    segment: Ints

    @classmethod
    def empty(cls, size: int) -> "Nearby":
        return cls(np.empty(size, np.int32), np.empty(size), np.empty(size), np.empty(size, np.int32))


class Located(NamedTuple):
    lat: Floats
    lon: Floats
    heading_deg: Floats

    @property
    def lat_lon(self) -> tuple[Floats, Floats]:
        return self.lat, self.lon


def nearest_places(
    network: RoadNetwork, lat: ArrayLike, lon: ArrayLike, within_m: float, allowed: Bools | None = None
) -> tuple[Places, Floats]:
    """The nearest place on an `allowed` edge to each point, and its distance. No place beyond `within_m`."""
    x, y = network.frame.to_xy(np.atleast_1d(lat), np.atleast_1d(lon))
    allowed = np.ones(network.edge_count, bool) if allowed is None else allowed
    edge = np.empty(len(x), np.int32)
    offset_m = np.zeros(len(x))
    distance_m = np.empty(len(x))

    def work(a: int, b: int) -> None:
        outputs = edge[a:b], offset_m[a:b], distance_m[a:b]
        _nearest_places(
            network.grid, network.shapes, allowed, x[a:b], y[a:b], float(within_m), Nearby.empty(1), *outputs
        )

    in_chunks(work, len(x), 4096)
    return Places(edge, offset_m), distance_m


def locate(network: RoadNetwork, places: Places) -> Located:
    """The coordinates of places, and the direction of travel there."""
    shapes = network.shapes
    segment = segments_at(network, places)
    along = shapes.offset_m[segment + 1] - shapes.offset_m[segment]
    share = np.clip((places.offset_m - shapes.offset_m[segment]) / along, 0, 1)
    east, north = shapes.x[segment + 1] - shapes.x[segment], shapes.y[segment + 1] - shapes.y[segment]
    lat, lon = network.frame.to_lat_lon(shapes.x[segment] + share * east, shapes.y[segment] + share * north)
    return Located(lat, lon, np.degrees(np.arctan2(east, north)) % 360)


def segments_at(network: RoadNetwork, places: Places) -> Ints:
    """The shape point that begins the segment under each place."""
    segment = np.empty(len(places.edge), np.int64)
    edge = np.ascontiguousarray(places.edge, np.int32)
    offset_m = np.ascontiguousarray(places.offset_m, float)
    _segments_at(network.shapes.first, network.shapes.offset_m, edge, offset_m, segment)
    return segment


@kernel
def _segments_at(first: Ints, point_m: Floats, edge: Ints, offset_m: Floats, out: Ints) -> None:
    for i in range(len(edge)):
        point = first[edge[i]]
        while point + 2 < first[edge[i] + 1] and point_m[point + 1] <= offset_m[i]:
            point += 1
        out[i] = point


@lean_kernel
def find_nearby(grid: Grid, shapes: Shapes, allowed: Bools, x: float, y: float, radius_m: float, found: Nearby) -> int:
    """List the allowed edges within `radius_m` in no order, and count them. Of too many, the nearest stay."""
    west = int(min(max((x - radius_m - grid.west) / grid.cell_m, 0.0), grid.columns))
    east = int(min(max((x + radius_m - grid.west) / grid.cell_m + 1, 0.0), grid.columns))
    south = int(min(max((y - radius_m - grid.south) / grid.cell_m, 0.0), grid.rows))
    north = int(min(max((y + radius_m - grid.south) / grid.cell_m + 1, 0.0), grid.rows))
    count = 0
    for row in range(south, north):
        for entry in range(grid.first[row * grid.columns + west], grid.first[row * grid.columns + east]):
            point = grid.segment[entry]
            edge = grid.edge[entry]
            dx, dy = shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point]
            px, py = x - shapes.x[point], y - shapes.y[point]
            share = min(max((px * dx + py * dy) / (dx * dx + dy * dy + 1e-12), 0.0), 1.0)
            squared = (px - share * dx) ** 2 + (py - share * dy) ** 2
            if squared > radius_m * radius_m or not allowed[edge]:
                continue
            distance = math.sqrt(squared)
            slot = 0
            farthest = 0
            while slot < count and found.edge[slot] != edge:
                if found.distance_m[slot] > found.distance_m[farthest]:
                    farthest = slot
                slot += 1
            if slot == len(found.edge):
                slot = farthest
            if slot == count:
                count += 1
            elif found.distance_m[slot] <= distance + 1e-9:
                continue
            found.edge[slot] = edge
            found.distance_m[slot] = distance
            found.segment[slot] = point
            found.offset_m[slot] = (1 - share) * shapes.offset_m[point] + share * shapes.offset_m[point + 1]
    return count


@kernel
def _nearest_places(
    grid: Grid,
    shapes: Shapes,
    allowed: Bools,
    x: Floats,
    y: Floats,
    within_m: float,
    found: Nearby,
    edge: Ints,
    offset_m: Floats,
    distance_m: Floats,
) -> None:
    """Search ever wider circles around each point."""
    for i in range(len(x)):
        edge[i] = -1
        distance_m[i] = np.inf
        radius_m = 0.0
        while edge[i] < 0 and radius_m < within_m:
            radius_m = min(max(3 * radius_m, 15.0), within_m)
            if find_nearby(grid, shapes, allowed, x[i], y[i], radius_m, found):
                edge[i] = found.edge[0]
                offset_m[i] = found.offset_m[0]
                distance_m[i] = found.distance_m[0]
