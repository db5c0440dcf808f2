"""Naming movements by where they are on the ground, so that what is known of them fits another map."""

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import kernel, side_by_side
from tfo.network.graph import Grid, Places, RoadNetwork, Shapes
from tfo.network.spatial.nearest import Nearby, find_nearby, locate
from tfo.traffic.movements import Movements

INSET_M = 12.0
WITHIN_M = 12.0
ALIGNED = 0.8  # the cosine of the widest angle

# A spot just before the end of the movement's edge, and one just after the start of the next if it has one.
GROUND = np.dtype(
    [(name, "<i4") for name in ("lat", "lon", "onto_lat", "onto_lon")]  # in ten-millionths of a degree
    + [(name, "<i2") for name in ("heading", "onto_heading")]  # in degrees; -1 for none
    + [("length_m", "<f4"), ("speed_mps", "<f4")]
)


def ground_of(movements: Movements, movement: Ints) -> np.ndarray:
    network = movements.network
    length_m = network.edges.length_m
    edge = movements.edge[movement]
    onto = movements.onto[movement]
    ground = np.zeros(len(movement), GROUND)
    ending = Places(edge, length_m[edge] - np.minimum(INSET_M, length_m[edge] / 2))
    beginning = Places(np.maximum(onto, 0), np.minimum(INSET_M, length_m[np.maximum(onto, 0)] / 2))
    for prefix, places in (("", ending), ("onto_", beginning)):
        spot = locate(network, places)
        ground[prefix + "lat"], ground[prefix + "lon"] = np.rint(spot.lat * 1e7), np.rint(spot.lon * 1e7)
        ground[prefix + "heading"] = spot.heading_deg
    ground["onto_heading"][onto < 0] = -1
    ground["length_m"] = length_m[edge]
    ground["speed_mps"] = network.edges.speed_mps[edge]
    return ground


def movements_on(movements: Movements, ground: np.ndarray) -> tuple[Ints, Floats]:
    """The movement at each place, or -1; and what to add to its times, since its edge may now be of another length."""
    network = movements.network
    edge, onto = side_by_side(
        lambda: _edges_at(network, ground["lat"], ground["lon"], ground["heading"]),
        lambda: _edges_at(network, ground["onto_lat"], ground["onto_lon"], ground["onto_heading"]),
    )
    turning = ground["onto_heading"] >= 0
    movement = movements.between(edge, np.where(turning, onto, -1))
    movement[(edge < 0) | (turning & (onto < 0))] = -1
    longer_m = network.edges.length_m[edge].astype(np.float32) - ground["length_m"]
    return movement, longer_m / np.maximum(ground["speed_mps"], 0.1)


def _edges_at(network: RoadNetwork, lat: Ints, lon: Ints, heading_deg: Ints) -> Ints:
    x, y = network.frame.to_xy(lat / 1e7, lon / 1e7)
    everywhere = np.ones(network.edge_count, bool)
    grid = network.grid
    order = np.argsort(y // grid.cell_m * grid.columns + x // grid.cell_m)  # as the map is stored
    heading = np.radians(heading_deg[order], dtype=float)
    edge = np.empty(len(order), np.int64)
    edge[order] = _nearest_along(grid, network.shapes, everywhere, x[order], y[order], heading, Nearby.empty(16))
    return edge


@kernel
def _nearest_along(
    grid: Grid, shapes: Shapes, allowed: Bools, x: Floats, y: Floats, heading: Floats, found: Nearby
) -> Ints:
    edge = np.full(len(x), -1, np.int64)
    for i in range(len(x)):
        least = np.inf
        for k in range(find_nearby(grid, shapes, allowed, x[i], y[i], WITHIN_M, found)):
            point = found.segment[k]
            east, north = shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point]
            aligned = (east * np.sin(heading[i]) + north * np.cos(heading[i])) / (np.hypot(east, north) + 1e-12)
            if aligned > ALIGNED and found.distance_m[k] - aligned < least:
                least = found.distance_m[k] - aligned
                edge[i] = found.edge[k]
    return edge
