"""Which turns vehicles made along their routes between two reports, and where each one left its route."""

from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Ints, ranges
from tfo.network.graph import RoadNetwork
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.table import Table
from tfo_daemon.core.tracking.apply_fixes import AT_DESTINATION, OFF_ROUTE
from tfo_daemon.core.tracking.arrivals import Departures


class Progress(NamedTuple):
    edge: Ints  # of each turn that was made
    onto: Ints
    is_through: Bools  # the vehicle drove all of `edge`, and did not turn round on it
    strayed: Ints  # the vehicles that left their routes, as `Departures` describes


class Entries(Table):
    """The edge that each vehicle last turned onto. One that set off along an edge has not driven all of it."""

    FIELDS = MappingProxyType({"edge": ("i4", -1)})

    def follow(
        self, network: RoadNetwork, fleet: Fleet, departures: Departures, slots: Ints, before: Ints, outcome: Ints
    ) -> Progress:
        """For each fix: its vehicle, that vehicle's index in the held links before the batch, and its outcome."""
        held = fleet.held
        at, stop = held["at"][slots], held["stop"][slots]
        after = np.where(at < stop, at, np.where(outcome == AT_DESTINATION, stop - 1, before))
        has_strayed = outcome == OFF_ROUTE
        after[has_strayed] = departures["at"][slots[has_strayed]]
        moved = np.flatnonzero((after > before) & ~fleet.locations["is_coarse"][slots])
        moved = moved[np.unique(slots[moved], return_index=True)[1]]
        start, end = before[moved], after[moved]
        index = ranges(start, end)
        link_edge = network.turns.link_edge
        edge, onto = link_edge[held.links[index]], link_edge[held.links[index + 1]]
        is_through = network.edges.twin[edge] != onto
        first = np.cumsum(end - start) - (end - start)
        is_through[first] &= self["edge"][slots[moved]] == edge[first]
        self.rows["edge"][slots[moved]] = link_edge[held.links[end]]
        return Progress(edge, onto, is_through, slots[has_strayed])
