"""Dijkstra's search by distance, out to a limit. It joins a vehicle's fixes, and the waypoints of an incident."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import lean_kernel, wide
from tfo.kernels.heap import pop, push
from tfo.network.graph import RoadNetwork, Turns

U_TURN_M = 30.0  # added for a U-turn, so that a slightly longer way without one is preferred
MOST_QUEUED = 2**18  # links at the rim of a search


class Explored(NamedTuple):
    """Room for `explore`. A link's entries hold while its `seen` equals `search[0]`."""

    search: Ints
    seen: Ints
    metres: Floats  # to the link's start
    came_by: Ints  # the turn into it
    came_from: Ints  # the link before it
    heap: Ints

    @classmethod
    def of(cls, network: RoadNetwork) -> "Explored":
        links = len(network.turns.rank)
        search, seen = np.zeros(1, np.int64), np.zeros(links, np.int64)
        came_by, came_from = np.zeros((2, links), np.int32)
        heap = np.zeros(min(2 * len(network.turns.to) + 8, MOST_QUEUED), np.int64)
        return cls(search, seen, np.zeros(links), came_by, came_from, heap)


@lean_kernel
def explore(turns: Turns, length_m: Floats, start: int, offset_m: float, limit_m: float, reach: Explored) -> None:
    """Find the shortest legal distance from a place to the start of each link within `limit_m`."""
    reach.search[0] += 1
    search = reach.search[0]
    queued = 0
    link = start
    at_end = length_m[turns.link_edge[start]] - offset_m
    while True:
        if at_end <= limit_m:
            for turn in range(turns.first[link], turns.first[link + 1]):
                onto = turns.to[turn]
                metres = at_end + U_TURN_M * turns.u_turn[turn]
                if reach.seen[onto] != search or metres < reach.metres[onto]:
                    reach.seen[onto] = search
                    reach.metres[onto] = metres
                    reach.came_by[onto] = turn
                    reach.came_from[onto] = link
                    if queued < len(reach.heap):
                        queued = push(reach.heap, queued, int(metres * 10), wide(onto))
        if queued == 0:
            return
        link = pop(reach.heap, queued)
        queued -= 1
        at_end = reach.metres[link] + length_m[turns.link_edge[link]]
