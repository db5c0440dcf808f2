"""Reaching stops and destinations, and going on from them."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, gather
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.timetable import distances_m, schedule
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.frozen import rejoin
from tfo_daemon.core.fleet.stop_progress import DWELL_M
from tfo_daemon.core.tracking.kernel import ARRIVAL_M

SAME_POINT_M = 5.0  # a fix this near a destination is at it, whatever the roads
QUICKEST = 0.7  # of the time that the map gives for a way


class Approaches(NamedTuple):
    """Vehicles with several stops ahead, as they were before their new fixes."""

    slots: Ints
    routes: Routes
    reported_s: Floats

    @classmethod
    def of(cls, fleet: Fleet, among: Ints) -> "Approaches":
        slots = among[fleet.calls["goes_on"][among]]
        return cls(slots, fleet.routes(slots), fleet.tracks["reported_s"][slots])

    def served_unseen(self, open_map: Metric, fleet: Fleet, strayed: Ints) -> Ints:
        """Those of the `strayed` that are on their next leg, and have had the time to call at the stop before it."""
        which = np.flatnonzero(np.isin(self.slots, strayed))
        if not len(which):
            return which
        slots = self.slots[which]
        stop = fleet.calls["stop"][slots]
        leg = fleet.stops.legs(fleet.stops["next"][stop])
        rest = _from_vehicle(fleet, slots, leg)
        which, slots, stop = (each[rest.found] for each in (which, slots, stop))
        leg, rest = (each.take(np.flatnonzero(rest.found)) for each in (leg, rest))
        approach_s, leg_s, rest_s = (
            schedule(open_map, each).duration_s for each in (self.routes.take(which), leg, rest)
        )
        needed_s = QUICKEST * (approach_s + leg_s - rest_s + fleet.stops["dwell_s"][stop])
        return slots[fleet.tracks["reported_s"][slots] - self.reported_s[which] >= needed_s]


def serve(network: RoadNetwork, fleet: Fleet, slots: Ints) -> None:
    """These vehicles have reached their next stop. Each takes up the leg that it was given from there, if any."""
    if not len(slots):
        return
    stops = fleet.stops
    rows = fleet.calls["stop"][slots]
    target = fleet.trips.destinations(slots)
    here = _edge_places(network, fleet, slots)
    following = stops["next"][rows]
    going = np.flatnonzero(following >= 0)
    leg = stops.legs(following[going])
    target.edge[going[leg.found]] = network.turns.link_edge[leg.links[leg.first[:-1][leg.found]]]
    target.offset_m[going[leg.found]] = leg.start_m[leg.found]
    is_near = _apart_m(network, here, target) <= DWELL_M
    x, y = fleet.tracks["x"][slots], fleet.tracks["y"][slots]
    fleet.calls.dwell(slots, x, y, fleet.depart_s(slots) + stops["dwell_s"][rows])
    fleet.calls.leave(slots[~is_near])

    rest = _from_vehicle(fleet, slots[going], leg)
    # One that is short of its stop may also be on a road that the leg comes back by.
    is_short = is_near[going] & ~(rest.found & (distances_m(network, leg) - distances_m(network, rest) <= DWELL_M))
    rest = rest.replace(np.flatnonzero(is_short), leg.take(np.flatnonzero(is_short)))
    escape = np.maximum(stops.held.escape_links(following[going]) - np.diff(leg.first) + np.diff(rest.first), 0)
    fleet.set_routes(slots[going], rest, escape)
    fleet.assignments.set_status(slots[going], stops["status"][following[going]])
    fleet.next_stop(slots)


def serve_those_there(network: RoadNetwork, fleet: Fleet, slots: Ints) -> Ints:
    """Serve each stop that a vehicle is at already. Returns the vehicles that are so at the end of their trips."""
    ended = [slots[:0]]
    while len(slots := slots[_is_there(network, fleet, slots)] if len(slots) else slots):
        goes_on = fleet.calls["goes_on"][slots]
        serve(network, fleet, slots[fleet.calls["stop"][slots] >= 0])
        ended.append(slots[~goes_on])
        slots = slots[goes_on]
    return np.concatenate(ended)


def _is_there(network: RoadNetwork, fleet: Fleet, slots: Ints) -> Bools:
    """Within a few steps, on the same street or round the corner. Not on the street below, nor at the far kerb."""
    tracks = fleet.tracks
    edges = network.edges
    x, y = network.frame.to_xy(*fleet.next_points(slots))
    there = np.hypot(tracks["x"][slots] - x, tracks["y"][slots] - y) <= SAME_POINT_M
    here = _edge_places(network, fleet, slots)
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
    faces_away = placed & (edges.twin[here.edge] == target.edge) & tracks["direction_known"][slots]
    return there & ~(faces_away & fleet.trips["at_kerb"][slots]) & ~tracks["is_coarse"][slots]


def _ends(network: RoadNetwork, places: Places) -> tuple[tuple[Ints, Floats], ...]:
    """The junctions at both ends of each place's edge, and how far they are."""
    edges = network.edges
    to_head_m = edges.length_m[places.edge] - places.offset_m
    return (edges.tail[places.edge], places.offset_m), (edges.head[places.edge], to_head_m)


def _edge_places(network: RoadNetwork, fleet: Fleet, slots: Ints) -> Places:
    link, offset_m = fleet.tracks.places(slots)
    return Places(np.where(link >= 0, network.turns.link_edge[link], -1), offset_m)


def _apart_m(network: RoadNetwork, mine: Places, theirs: Places) -> Floats:
    """As the crow flies, or 0 where either is no place."""
    placed = (mine.edge >= 0) & (theirs.edge >= 0)
    (my_x, my_y), (x, y) = (network.frame.to_xy(*locate(network, each.take(placed)).lat_lon) for each in (mine, theirs))
    apart_m = np.zeros(len(placed))
    apart_m[placed] = np.hypot(my_x - x, my_y - y)
    return apart_m


def _from_vehicle(fleet: Fleet, slots: Ints, legs: Routes) -> Routes:
    """What is left of each leg from where its vehicle is. None if it is not on it, or is short of its start."""
    link, offset_m = fleet.tracks.places(slots)
    count = np.arange(len(slots))
    start = rejoin(legs, count, Routes(np.arange(len(slots) + 1), link, offset_m, offset_m), np.ones(len(slots)))
    is_on = (start >= 0) & ((start > legs.first[:-1]) | (offset_m >= legs.start_m))
    first, links = gather(legs.links, np.where(is_on, start, legs.first[1:]), legs.first[1:])
    return Routes(first, links, offset_m, legs.end_m)
