"""Seeing a vehicle make a turn that the map forbids."""

import heapq
from collections.abc import Iterator
from types import MappingProxyType

import numpy as np

from tfo.kernels.arrays import Ints, offsets, owners, ranges
from tfo.network.graph import RoadNetwork
from tfo.network.permissions import Permissions
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.table import Table
from tfo_daemon.core.suspicions.evidence import Passage
from tfo_daemon.core.traffic.road_state import RoadState

SETTLED_M = 25.0  # a vehicle so far along an edge is on it, whatever the noise
LONGEST_GAP_S, REACH_M = 30.0, 250.0  # within which a vehicle cannot have gone round the block
LEGAL_DETOUR_M = 60.0  # a legal way that is hardly longer may be the one that was driven
MOST_AT_ONCE = 32


class _LastEdges(Table):
    """The last edge that each vehicle was plainly on."""

    FIELDS = MappingProxyType({"edge": ("i4", -1), "reported_s": ("f8", 0)})


class ForbiddenTurns:
    def __init__(self, network: RoadNetwork, fleet: Fleet) -> None:
        self._network = network
        self._fleet = fleet
        self._last = fleet.attach(_LastEdges())
        self._permissions: Permissions | None = None
        self._exits: dict[int, list[int]] = {}  # by approach, the roads that it may not turn into
        self._has_exits = np.zeros(network.edge_count, bool)

    def made_by(self, roads: RoadState, slots: Ints) -> Iterator[tuple[int, Passage]]:
        """Of vehicles that were just located: the ordinary cars that have made one, each with its turn."""
        fleet, last = self._fleet, self._last
        permissions = roads.profiles.map_of(0).permissions_at(roads.start_s)
        if permissions is not self._permissions:
            self._list_exits(roads, permissions)
        if not self._exits:
            return
        link, offset_m = fleet.locations.places(slots)
        edge = self._network.turns.link_edge[link]
        is_settled = (link >= 0) & (offset_m >= np.minimum(SETTLED_M, self._network.edges.length_m[edge] / 2))
        slots, edge = slots[is_settled], edge[is_settled]
        before, reported_s = last["edge"][slots], fleet.locations["reported_s"][slots]
        is_soon = reported_s - last["reported_s"][slots] <= LONGEST_GAP_S
        last.rows["edge"][slots], last.rows["reported_s"][slots] = edge, reported_s
        turned = np.flatnonzero((before != edge) & (before >= 0) & self._has_exits[before] & is_soon)
        if not len(turned):
            return
        turn = roads.present.movements.between(before[turned], edge[turned])
        turned = turned[(turn < 0) | ~permissions.may_turn[turn]]
        for index in turned[fleet.kinds(slots[turned]) == 0][:MOST_AT_ONCE].tolist():
            approach, goal = before.item(index), edge.item(index)
            metres, exit_ = min((self._metres(permissions, each, goal), each) for each in self._exits[approach])
            legal_m = self._metres(permissions, approach, goal) - self._network.edges.length_m[approach]
            if metres + LEGAL_DETOUR_M < legal_m:
                yield slots.item(index), Passage(approach, exit_)

    def _list_exits(self, roads: RoadState, permissions: Permissions) -> None:
        edges = self._network.edges
        by_tail = np.argsort(edges.tail, kind="stable")
        starts, stops = (np.searchsorted(edges.tail[by_tail], edges.head, side) for side in ("left", "right"))
        approach, exit_ = owners(offsets(stops - starts)), by_tail[ranges(starts, stops)]
        turn = roads.present.movements.between(approach, exit_)
        is_open = permissions.may_enter[approach] & permissions.may_enter[exit_] & (edges.twin[approach] != exit_)
        forbidden = np.flatnonzero(is_open & ((turn < 0) | ~permissions.may_turn[turn]))
        self._permissions, self._exits = permissions, {}
        for one, other in zip(approach[forbidden].tolist(), exit_[forbidden].tolist(), strict=True):
            self._exits.setdefault(one, []).append(other)
        self._has_exits[:] = False
        self._has_exits[approach[forbidden]] = True

    def _metres(self, permissions: Permissions, start: int, goal: int) -> float:
        """From the start of one edge to the start of another by legal turns, or infinity if that is far."""
        turns, length_m = self._network.turns, self._network.edges.length_m
        most_m = length_m[start] + REACH_M
        frontier, seen = [(0.0, start)], set()
        while frontier and (nearest := heapq.heappop(frontier))[0] <= most_m:
            metres, link = nearest
            if (edge := turns.link_edge[link]) == goal:
                return metres
            if link not in seen:
                seen.add(link)
                for turn in range(turns.first[link], turns.first[link + 1]):
                    if permissions.may_turn[turn] and not turns.u_turn[turn]:
                        heapq.heappush(frontier, (metres + length_m[edge], turns.to.item(turn)))
        return np.inf
