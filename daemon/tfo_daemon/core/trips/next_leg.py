"""Going on from a stop: the dwell there, and taking up the leg that the vehicle was given in advance."""

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.routing.timetable import distances_m
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.stop_progress import DWELL_M
from tfo_daemon.core.tracking.arrivals import edge_places
from tfo_daemon.core.tracking.unseen_stops import rest_of_legs


def serve_stops(network: RoadNetwork, fleet: Fleet, slots: Ints) -> None:
    """These vehicles have reached their next stop. Each takes up the leg that it was given from there, if any."""
    if not len(slots):
        return
    stops = fleet.stops
    rows = fleet.stop_progress["stop"][slots]
    target = fleet.trips.destinations(slots)
    here = edge_places(network, fleet, slots)
    following = stops["next"][rows]
    going = np.flatnonzero(following >= 0)
    leg = stops.legs(following[going])
    target.edge[going[leg.found]] = network.turns.link_edge[leg.links[leg.first[:-1][leg.found]]]
    target.offset_m[going[leg.found]] = leg.start_m[leg.found]
    is_near = _apart_m(network, here, target) <= DWELL_M
    x, y = fleet.locations["x"][slots], fleet.locations["y"][slots]
    fleet.stop_progress.dwell(slots, x, y, fleet.depart_s(slots) + stops["dwell_s"][rows])
    fleet.stop_progress.leave(slots[~is_near])

    rest = rest_of_legs(fleet.locations.places(slots[going]), leg)
    # One that is short of its stop may also be on a road that the leg comes back by.
    is_short = is_near[going] & ~(rest.found & (distances_m(network, leg) - distances_m(network, rest) <= DWELL_M))
    rest = rest.replace(np.flatnonzero(is_short), leg.take(np.flatnonzero(is_short)))
    escape = np.maximum(stops.held.escape_links(following[going]) - np.diff(leg.first) + np.diff(rest.first), 0)
    fleet.set_routes(slots[going], rest, escape)
    fleet.assignments.set_status(slots[going], stops["status"][following[going]])
    fleet.next_stop(slots)


def _apart_m(network: RoadNetwork, mine: Places, theirs: Places) -> Floats:
    """As the crow flies, or 0 where either is no place."""
    placed = (mine.edge >= 0) & (theirs.edge >= 0)
    (my_x, my_y), (x, y) = (network.frame.to_xy(*locate(network, each.take(placed)).lat_lon) for each in (mine, theirs))
    apart_m = np.zeros(len(placed))
    apart_m[placed] = np.hypot(my_x - x, my_y - y)
    return apart_m
