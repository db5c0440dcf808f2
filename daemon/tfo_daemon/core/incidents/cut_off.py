"""How much of the map and of the fleet the closures shut in or cut off."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.network.components import main_component
from tfo.network.graph import RoadNetwork

MUCH = 0.2
FEW = 10  # fewer edges or trips than this count as none, unless they are the whole map


class CutOff(NamedTuple):
    roads: float  # the share, by length
    trips: int
    all_trips: int

    @property
    def fleet(self) -> float:
        return self.trips / self.all_trips if self.trips >= FEW else 0.0

    @property
    def warning(self) -> str | None:
        if max(self.roads, self.fleet) < MUCH:
            return None
        parts = {
            f"{self.roads:.0%} of the roads": self.roads,
            f"{self.trips:,} of {self.all_trips:,} trips": self.trips,
        }
        return "closures shut or cut off " + " and ".join(part for part, amount in parts.items() if amount)


def measure_cut_off(network: RoadNetwork, closed: Bools, trip_edges: Ints) -> CutOff:
    """What is no longer in the largest part in which each road leads to every other.

    `trip_edges` has the shape (2, trips): where each vehicle is, and where it is bound.
    """
    if not closed.any():
        return CutOff(0.0, 0, trip_edges.shape[1])
    open_turns = network.usable_turns(closed) & ~closed[network.turn_edge]
    length_m = network.edges.length_m * network.core
    weight = np.zeros(len(network.turns.link_edge))
    weight[: network.edge_count] = length_m * ~closed
    lost = network.core & (closed | ~main_component(network, open_turns, weight)[: network.edge_count])
    trips = int(lost[trip_edges].any(axis=0).sum())
    share = length_m[lost].sum() / length_m.sum() if lost.sum() >= min(FEW, network.core.sum()) else 0.0
    return CutOff(float(share), trips, trip_edges.shape[1])
