"""Arrival detection: whether a vehicle was seen at its next stop. `unseen_stops` judges one that was not."""

from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import inline_kernel
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo_daemon.core.fleet.table import Rows, Table
from tfo_daemon.core.tracking.fix_filter import Fixes, Move

if TYPE_CHECKING:  # Or every change to the fleet's modules would compile the tracking kernel again.
    from tfo_daemon.core.fleet.fleet import Fleet

ARRIVAL_M = 20.0  # a vehicle with so little of its route left has arrived
SAME_POINT_M = 5.0  # a fix this near a destination is at it, whatever the roads
PASSING_MPS = 3.0  # unless the vehicle is known to be faster than this
YARD_M, YARD_S = 25.0, 15.0  # a vehicle that stands so near its pin for so long, and nearer than to its road, is there
FRESH_SPEED_S = 15.0  # a speed that is inferred over a longer gap says nothing of the moment


class Departures(Table):
    """How each vehicle last left its route: what it had left of it at the fix before, and where it then was."""

    FIELDS = MappingProxyType(
        {
            "at": ("i8", 0),  # as in `HeldRoutes`, and good only until a route is next replaced
            "stop": ("i8", 0),
            "from_m": ("f8", 0),
            "end_m": ("f8", 0),
            "elapsed_s": ("f8", 0),  # between the two fixes; 0 if they are not of one track
            "link": ("i4", -1),
            "offset_m": ("f8", 0),
            "may_arrive": ("?", False),  # the route did not stop short of a destination
        }
    )


@inline_kernel
def is_seen_at_end(left_m: float) -> bool:
    """Of a vehicle on its route. One that is far beyond the end was not seen there, and may not have stopped."""
    return abs(left_m) <= ARRIVAL_M


@inline_kernel
def note_departure(
    departures: Rows, locations: Rows, held: Rows, slot: int, index: int, from_m: float, step: Move, may_arrive: bool
) -> None:
    departure = departures[slot]
    departure["at"], departure["stop"] = index, held[slot]["stop"]
    departure["from_m"], departure["end_m"] = from_m, held[slot]["end_m"]
    departure["elapsed_s"] = max(step.elapsed_s, 0.0) if step.elapsed_s < np.inf else 0.0
    departure["link"], departure["offset_m"] = locations[slot]["link"], locations[slot]["offset_m"]
    departure["may_arrive"] = may_arrive


def at_their_pins(network: RoadNetwork, fleet: "Fleet", fixes: Fixes) -> Ints:
    """The vehicles with one of these fixes at the very point that they are bound for, wherever the roads are."""
    locations = fleet.locations
    x, y = network.frame.to_xy(*fleet.next_points(fixes.slot))
    away_m = np.hypot(fixes.x - x, fixes.y - y)
    near = np.flatnonzero(away_m <= YARD_M)
    near = near[fleet.trips.under_way(fixes.slot[near]) & (fixes.accuracy_m[near] <= YARD_M)]
    if not len(near):
        return near
    slots = fixes.slot[near]
    is_fresh = locations["reported_s"][slots] - locations["before_s"][slots] <= FRESH_SPEED_S
    speed_mps = np.where(
        np.isnan(fixes.speed_mps[near]), is_fresh * locations["speed_mps"][slots], fixes.speed_mps[near]
    )
    has_stood = locations.stood_s(slots) >= YARD_S
    is_on_pin = (away_m[near] <= SAME_POINT_M) & (speed_mps <= PASSING_MPS) & ~_faces_away(network, fleet, slots)
    here = edge_places(network, fleet, slots)
    road_x, road_y = network.frame.to_xy(*locate(network, Places(np.maximum(here.edge, 0), here.offset_m)).lat_lon)
    to_road_m = np.where(here.edge >= 0, np.hypot(fixes.x[near] - road_x, fixes.y[near] - road_y), np.inf)
    return np.unique(slots[is_on_pin | (has_stood & (away_m[near] < to_road_m))])


def _faces_away(network: RoadNetwork, fleet: "Fleet", slots: Ints) -> Bools:
    """Which vehicles are on the wrong side of the street for a stop at the kerb."""
    edge = edge_places(network, fleet, slots).edge
    is_across = (edge >= 0) & (network.edges.twin[edge] == fleet.trips["destination_edge"][slots])
    return is_across & fleet.locations["direction_known"][slots] & fleet.trips["at_kerb"][slots]


def is_there(network: RoadNetwork, fleet: "Fleet", slots: Ints) -> Bools:
    """Within a few steps, on the same street or round the corner. Not on the street below, nor at the far kerb."""
    locations = fleet.locations
    x, y = network.frame.to_xy(*fleet.next_points(slots))
    there = np.hypot(locations["x"][slots] - x, locations["y"][slots] - y) <= SAME_POINT_M
    here = edge_places(network, fleet, slots)
    target = fleet.trips.destinations(slots)
    near_a_node = np.zeros(len(slots), bool)
    for my_node, my_m in _ends(network, here):
        for their_node, their_m in _ends(network, target):
            near_a_node |= (my_node == their_node) & (my_m + their_m <= ARRIVAL_M)
    across = network.opposite(target)
    same_side, far_side = (
        (here.edge == side.edge) & (np.abs(here.offset_m - side.offset_m) <= ARRIVAL_M) for side in (target, across)
    )
    placed = (here.edge >= 0) & (target.edge >= 0)
    there |= placed & (same_side | far_side | near_a_node)
    return there & ~_faces_away(network, fleet, slots) & ~locations["is_coarse"][slots]


def _ends(network: RoadNetwork, places: Places) -> tuple[tuple[Ints, Floats], ...]:
    """The junctions at both ends of each place's edge, and how far they are."""
    edges = network.edges
    to_head_m = edges.length_m[places.edge] - places.offset_m
    return (edges.tail[places.edge], places.offset_m), (edges.head[places.edge], to_head_m)


def edge_places(network: RoadNetwork, fleet: "Fleet", slots: Ints) -> Places:
    link, offset_m = fleet.locations.places(slots)
    return Places(np.where(link >= 0, network.turns.link_edge[link], -1), offset_m)
