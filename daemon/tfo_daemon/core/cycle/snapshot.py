"""The fleet as a cycle finds it."""

from typing import NamedTuple

import numpy as np

from tfo.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.routes import Routes
from tfo_daemon.core.parameters import Stability
from tfo_daemon.core.vehicles.fleet import Fleet
from tfo_daemon.core.vehicles.frozen import frozen_links

PLANNING_MARGIN_S = 2.0  # a cycle freezes this much more road, for the driving done while it runs


class Snapshot(NamedTuple):
    """The routed vehicles, by rising trip number."""

    trip: Ints
    current: Routes
    seen_s: Floats
    frozen: Ints
    movable: Bools  # whether it may be given another route
    switches: Ints  # that it has made on this trip
    searched_s: Floats
    emergency: Bools

    @classmethod
    def of(cls, network: RoadNetwork, fleet: Fleet, slots: Ints, now_s: float, stability: Stability) -> "Snapshot":
        motion = fleet.motion(slots)
        current = fleet.routes(slots)
        emergency = fleet.trips["emergency"][slots]
        frozen = frozen_links(network, current, motion, now_s + PLANNING_MARGIN_S, stability)
        movable = (frozen < np.diff(current.first)) & (fleet.held.escape_links(slots) == 0) & ~emergency
        movable &= fleet.assignments["switched_s"][slots] <= now_s - stability.cooldown_s
        movable &= fleet.trips["control"][slots] == 0
        searched_s = fleet.assignments["searched_s"][slots]
        switches = fleet.assignments["switches"][slots]
        trip = fleet.trips["number"][slots]
        return cls(trip, current, motion.seen_s, frozen, movable, switches, searched_s, emergency)
