"""Arrival detection: whether a vehicle has reached its next stop or its destination."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, gather
from tfo.kernels.compiling import inline_kernel
from tfo.network.graph import Places, RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.timetable import schedule
from tfo_daemon.core.fleet.frozen import rejoin
from tfo_daemon.core.tracking.fix_filter import Move

if TYPE_CHECKING:  # Or every change to the fleet's modules would compile the tracking kernel again.
    from tfo_daemon.core.fleet.fleet import Fleet

ARRIVAL_M = 20.0  # a vehicle with so little of its route left has arrived
SAME_POINT_M = 5.0  # a fix this near a destination is at it, whatever the roads
QUICKEST = 0.7  # of the time that the map gives for a way


@inline_kernel
def reaches_end(is_on_route: bool, left_m: float, step: Move) -> bool:
    """Between two fixes a vehicle can also pass its destination and drive on."""
    return left_m <= ARRIVAL_M if is_on_route else step.continuous and left_m <= min(step.moved_m, 300.0)


class Approaches(NamedTuple):
    """Vehicles with several stops ahead, as they were before their new fixes."""

    slots: Ints
    routes: Routes
    reported_s: Floats

    @classmethod
    def of(cls, fleet: "Fleet", among: Ints) -> "Approaches":
        slots = among[fleet.stop_progress["goes_on"][among]]
        return cls(slots, fleet.routes(slots), fleet.locations["reported_s"][slots])

    def served_unseen(self, open_map: Metric, fleet: "Fleet", strayed: Ints) -> Ints:
        """Those of the `strayed` that are on their next leg, and have had the time to call at the stop before it."""
        which = np.flatnonzero(np.isin(self.slots, strayed))
        if not len(which):
            return which
        slots = self.slots[which]
        stop = fleet.stop_progress["stop"][slots]
        leg = fleet.stops.legs(fleet.stops["next"][stop])
        rest = rest_of_legs(fleet, slots, leg)
        which, slots, stop = (each[rest.found] for each in (which, slots, stop))
        leg, rest = (each.take(np.flatnonzero(rest.found)) for each in (leg, rest))
        approach_s, leg_s, rest_s = (
            schedule(open_map, each).duration_s for each in (self.routes.take(which), leg, rest)
        )
        needed_s = QUICKEST * (approach_s + leg_s - rest_s + fleet.stops["dwell_s"][stop])
        return slots[fleet.locations["reported_s"][slots] - self.reported_s[which] >= needed_s]


def is_there(network: RoadNetwork, fleet: "Fleet", slots: Ints) -> Bools:
    """Within a few steps, on the same street or round the corner. Not on the street below, nor at the far kerb."""
    locations = fleet.locations
    edges = network.edges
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
    faces_away = placed & (edges.twin[here.edge] == target.edge) & locations["direction_known"][slots]
    return there & ~(faces_away & fleet.trips["at_kerb"][slots]) & ~locations["is_coarse"][slots]


def _ends(network: RoadNetwork, places: Places) -> tuple[tuple[Ints, Floats], ...]:
    """The junctions at both ends of each place's edge, and how far they are."""
    edges = network.edges
    to_head_m = edges.length_m[places.edge] - places.offset_m
    return (edges.tail[places.edge], places.offset_m), (edges.head[places.edge], to_head_m)


def edge_places(network: RoadNetwork, fleet: "Fleet", slots: Ints) -> Places:
    link, offset_m = fleet.locations.places(slots)
    return Places(np.where(link >= 0, network.turns.link_edge[link], -1), offset_m)


def rest_of_legs(fleet: "Fleet", slots: Ints, legs: Routes) -> Routes:
    """What is left of each leg from where its vehicle is. None if it is not on it, or is short of its start."""
    link, offset_m = fleet.locations.places(slots)
    count = np.arange(len(slots))
    start = rejoin(legs, count, Routes(np.arange(len(slots) + 1), link, offset_m, offset_m), np.ones(len(slots)))
    is_on = (start >= 0) & ((start > legs.first[:-1]) | (offset_m >= legs.start_m))
    first, links = gather(legs.links, np.where(is_on, start, legs.first[1:]), legs.first[1:])
    return Routes(first, links, offset_m, legs.end_m)
