"""Fixes that say themselves that they are too coarse to tell one street from the next."""

import math
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel
from tfo.network.graph import Shapes
from tfo_daemon.core.fleet.table import Rows

COARSE_M = 30.0  # beyond this accuracy, a fix can only move a vehicle along its route
USELESS_M = 100.0  # and beyond this, not even that
ERRORS = 2.0  # a fix lies within so many times its accuracy of the truth


class NearestOnRoute(NamedTuple):
    """The point of a route that is nearest to a fix."""

    away_m: float
    ahead_m: float  # of the vehicle
    left_m: float  # to the route's end, or infinity if that is far


@inner_kernel
def nearest_on_route(
    held: Rows,
    links: Ints,
    slot: int,
    from_m: float,
    x: float,
    y: float,
    within_m: float,
    shapes: Shapes,
    link_edge: Ints,
) -> NearestOnRoute:
    """Of the first `within_m` of the route of a vehicle that is `from_m` along its link."""
    route = held[slot]
    away_m = np.inf
    ahead_m = 0.0
    metres = -from_m
    index = route["at"]
    while index < route["stop"] and metres <= within_m:
        edge = link_edge[links[index]]
        last = shapes.first[edge + 1] - 1
        low_m = from_m if index == route["at"] else 0.0
        high_m = route["end_m"] if index == route["stop"] - 1 else shapes.offset_m[last]
        for point in range(shapes.first[edge], last):
            start_m, end_m = shapes.offset_m[point], shapes.offset_m[point + 1]
            if end_m < low_m or start_m > high_m or end_m <= start_m:
                continue
            east = (shapes.x[point + 1] - shapes.x[point]) / (end_m - start_m)
            north = (shapes.y[point + 1] - shapes.y[point]) / (end_m - start_m)
            to_x, to_y = x - shapes.x[point], y - shapes.y[point]
            at_m = min(max(start_m + to_x * east + to_y * north, start_m, low_m), end_m, high_m)
            distance_m = math.hypot(to_x - (at_m - start_m) * east, to_y - (at_m - start_m) * north)
            if distance_m < away_m:
                away_m = distance_m
                ahead_m = metres + at_m
        metres += high_m
        index += 1
    return NearestOnRoute(away_m, ahead_m, metres - ahead_m if index == route["stop"] else np.inf)


@inline_kernel
def place_ahead(
    held: Rows, links: Ints, slot: int, from_m: float, ahead_m: float, link_edge: Ints, length_m: Floats
) -> tuple[int, float]:
    """The index in `links`, and the offset, of the place that lies `ahead_m` along a vehicle's route."""
    index = held[slot]["at"]
    offset_m = from_m + ahead_m
    while index + 1 < held[slot]["stop"] and offset_m > length_m[link_edge[links[index]]]:
        offset_m -= length_m[link_edge[links[index]]]
        index += 1
    return index, offset_m
