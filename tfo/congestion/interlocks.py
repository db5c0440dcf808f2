"""The risk that opposing turns lock a junction of two signals.

A short street between two signals holds few vehicles that wait to turn across the traffic. If the queues of both
directions overflow, each stands in the other's way, and neither moves again.
"""

import numpy as np

from tfo.congestion.delay import DelayTuning
from tfo.kernels.arrays import Ints, lookup
from tfo.network.derived import derived
from tfo.network.graph import RoadNetwork
from tfo.network.turns import far_side_turns
from tfo.routing.timetable import Timetable, TurnTolls


class Interlocks:
    """The pairs of turns that can lock each other, and the fleet's recent load on each turn."""

    def __init__(self, network: RoadNetwork, tuning: DelayTuning) -> None:
        self._network = network
        self._tuning = tuning
        longest_m = tuning.interlock_under_m
        found = derived(network, lambda: _opposing_turns(network, longest_m), repr(longest_m).encode())
        self._edge, self._onto, self._opposing = found
        self._usual = np.zeros(len(self._edge))

    def note(self, planned: Timetable, until_s: float, weight: float) -> None:
        """Count the routes that take each turn before `until_s`, and give that count this weight in the recent load."""
        if not len(self._edge):
            return
        routes, link_edge = planned.routes, self._network.turns.link_edge
        is_soon = planned.leave_s < until_s
        is_soon[routes.first[1:][routes.found] - 1] = False
        soon = np.flatnonzero(is_soon)
        turn = lookup(self._edge, link_edge[routes.links[soon]])
        soon, turn = soon[turn >= 0], turn[turn >= 0]
        taken = turn[link_edge[routes.links[soon + 1]] == self._onto[turn]]
        self._usual += weight * (np.bincount(taken, minlength=len(self._edge)) - self._usual)

    def tolls(self) -> TurnTolls:
        """A turn pays by how far the opposing turn fills its own lane, so the less used of the two gives way."""
        network, tuning = self._network, self._tuning
        fill = np.minimum(self._usual * tuning.queued_m / network.edges.length_m[self._edge], 1)
        seconds = tuning.interlock_s * fill[self._opposing]
        tolled = seconds > tuning.negligible_s
        return TurnTolls.on(network.edge_count, self._edge[tolled], self._onto[tolled], seconds[tolled])


def _opposing_turns(network: RoadNetwork, longest_m: float) -> tuple[Ints, Ints, Ints]:
    """Each turn's two edges, and its opposing turn's index. Of an edge's turns, that onto the largest road counts."""
    edges = network.edges
    is_short = edges.signal & (edges.length_m < longest_m) & (edges.head != edges.tail)
    turns = np.flatnonzero(is_short[network.turn_edge] & far_side_turns(network) & ~network.turns.u_turn)
    turns = turns[np.argsort(edges.road_class[network.turn_onto[turns]], kind="stable")]
    edge, onto = network.turn_edge[turns], network.turn_onto[turns]
    # The two directions may be separate one-way roads, so they are matched by their ends.
    by_ends: dict[tuple[int, int], int] = {}
    for index, ends in enumerate(zip(edges.tail[edge].tolist(), edges.head[edge].tolist(), strict=True)):
        by_ends.setdefault(ends, index)
    pairs = [(index, by_ends[head, tail]) for (tail, head), index in by_ends.items() if (head, tail) in by_ends]
    own, opposing = np.array(pairs, np.int64).reshape(-1, 2).T
    return edge[own], onto[own], np.searchsorted(own, opposing)
