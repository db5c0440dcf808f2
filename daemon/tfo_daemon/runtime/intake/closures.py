"""The closures in force and the trips under way, copied so that what is cut off can be measured on another thread."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.network.access.profiles import Profile
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.spans import Spans
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.incidents.cut_off import CutOff, measure_cut_off
from tfo_daemon.core.profiles import DEFAULT


class Closures(NamedTuple):
    network: RoadNetwork
    closed: Bools
    trip_edges: Ints

    @classmethod
    def of(cls, coordinator: Coordinator) -> "Closures":
        fleet = coordinator.fleet
        network = coordinator.network
        links = fleet.locations["link"]
        goals = fleet.trips["destination_edge"]
        under_way = (links >= 0) & (goals >= 0) & fleet.trips.under_way()
        trip_edges = np.stack([network.turns.link_edge[links[under_way]], goals[under_way]])
        closed = np.zeros(network.edge_count, bool)
        closed[coordinator.roads.effects.closures(DEFAULT, Profile(), emergency=False)[0].edge] = True
        return cls(network, closed, trip_edges)

    def cut_off(self, more: Iterable[Spans] = ()) -> CutOff:
        """With `more` closed as well."""
        closed = self.closed.copy()
        closed[Spans.union(more).edge] = True
        return measure_cut_off(self.network, closed, self.trip_edges)
