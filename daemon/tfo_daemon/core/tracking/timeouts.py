"""Which silent vehicles are gone, and which have only no signal."""

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, owners
from tfo.network.graph import RoadNetwork
from tfo.network.permissions import Use
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.frozen import links_within
from tfo_daemon.core.parameters import CoordinatorParameters

ENTRANCE_M = 500.0  # a vehicle may have gone this far after its last report, before it lost the signal
CRAWL_MPS = 2.0


def gone(network: RoadNetwork, fleet: Fleet, parameters: CoordinatorParameters, now_s: float) -> Ints:
    """One with a trip has longer if it is underground or in a car park, was near a tunnel, or dwells at a stop."""
    slots = np.flatnonzero(fleet.locations["heard_s"] < now_s - parameters.vehicle_timeout_s)
    if not len(slots):
        return slots
    heard_s = fleet.locations["heard_s"][slots]
    due_s = np.maximum(heard_s, fleet.stop_progress["leaves_s"][slots]) + parameters.vehicle_timeout_s
    surfaces_s = np.minimum(due_s + _underground_s(network, fleet, slots), heard_s + parameters.trip_timeout_s)
    return slots[(np.maximum(due_s, surfaces_s) < now_s) | ~fleet.trips.under_way(slots)]


def is_excused(network: RoadNetwork, fleet: Fleet, slots: Ints, now_s: float) -> Bools:
    """Which of these silent vehicles are expected to be: those underground, and those whose dwell is not over."""
    heard_s = fleet.locations["heard_s"][slots]
    return (heard_s + _underground_s(network, fleet, slots) > now_s) | (fleet.stop_progress["leaves_s"][slots] > now_s)


def _underground_s(network: RoadNetwork, fleet: Fleet, slots: Ints) -> Floats:
    edges = network.edges

    def is_covered(edge: Ints) -> Bools:
        return edges.tunnel[edge] | (edges.level[edge] < 0)

    routes = fleet.routes(slots)
    edge = network.turns.link_edge[routes.links]
    route = owners(routes.first)
    near = links_within(network, routes, np.full(len(slots), ENTRANCE_M))
    is_entrance = is_covered(edge) & (np.arange(len(edge)) - routes.first[route] < near[route])
    covered_m = np.bincount(route, edges.length_m[edge] * is_covered(edge), len(slots))
    crossing_s = covered_m / CRAWL_MPS * (np.bincount(route, is_entrance, len(slots)) > 0)
    link = fleet.locations["link"][slots]
    last_edge = network.turns.link_edge[link]
    is_off_street = np.isin(network.ordinary.uses.edge[last_edge], (Use.LAST_RESORT, Use.ENDS_ONLY))
    return np.where((link >= 0) & (is_covered(last_edge) | is_off_street), np.inf, crossing_s)
