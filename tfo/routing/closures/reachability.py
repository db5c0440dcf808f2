"""Where a vehicle can still get to, past the closures.

Most of the open roads form one *main part*, in which each leads to every other. What lies beyond it is found once, so
a search covers only the roads that do not belong to it.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary, proxy

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import kernel, lean_kernel
from tfo.network.components import links_after, main_component
from tfo.network.graph import Places, Shapes, Turns
from tfo.network.permissions import Permissions, Use
from tfo.network.spatial.nearest import locate
from tfo.network.spatial.spans import Spans
from tfo.once import once
from tfo.routing.cch.hierarchy import NEVER
from tfo.routing.metric import Metric

STOP_SHORT_M = 1.0


class _Ends(NamedTuple):
    """Where a route may end on each edge: anywhere on an open one, and just short of the barrier on a closed one."""

    is_closed: Bools
    length_m: Floats
    closed_from_m: Floats
    x: Floats  # of an open edge's start, or of the stop; infinite where there is no room or no right to stop
    y: Floats


class NearestEnd(NamedTuple):
    edge: int  # -1 if there is none
    offset_m: float
    distance_m: float


_latest: WeakKeyDictionary[Permissions, tuple[Spans, "Reachability"]] = WeakKeyDictionary()


def reachability_of(metric: Metric) -> "Reachability":
    """It depends on no travel time, so the last one stands until a road closes or opens."""
    known = _latest.get(metric.permissions)
    if len(metric.banned_turns):
        return Reachability(metric)
    if not (known and all(map(np.array_equal, known[0], metric.closed))):
        known = _latest[metric.permissions] = metric.closed, Reachability(metric)
    return known[1]


class Reachability:
    """Never changes once made."""

    def __init__(self, metric: Metric) -> None:
        self._usable_turns = metric.usable_turns
        self._may_enter = metric.permissions.may_enter
        network = metric.network
        self._network = proxy(network)
        self._shapes = shapes = network.shapes
        self._turns = turns = network.turns
        self._open_turns = metric.step_ms < NEVER
        use = metric.permissions.uses.edge
        public = self._open_turns & (use != Use.ENDS_ONLY)[network.turn_edge]
        self._in_main = main_component(network, public, np.where((use == Use.THROUGH)[turns.link_edge], 1, 1e-6))
        reached = links_after(network, self._in_main, public)
        if metric.permissions.has_ends_only:  # After one of those, a route stays off the through roads.
            reached = links_after(network, reached, self._open_turns & (use != Use.THROUGH)[network.turn_onto])
        self._from_main = np.zeros(network.edge_count, bool)
        self._from_main[turns.link_edge[reached]] = True
        self._main_edges = np.flatnonzero(self._from_main).astype(np.int32)

        x, y = shapes.x[shapes.first[:-1]], shapes.y[shapes.first[:-1]]
        closed = np.flatnonzero(metric.is_closed)
        stop_m = metric.costs.closed_from_m[closed] - STOP_SHORT_M
        x[closed], y[closed] = network.frame.to_xy(*locate(network, Places(closed, stop_m)).lat_lon)
        x[closed[stop_m <= 0]] = np.inf
        if network.may_stop.any():
            x[~network.may_stop] = np.inf
        self._ends = _Ends(metric.is_closed, network.edges.length_m, metric.costs.closed_from_m, x, y)

    @once
    def to_city(self) -> Bools:
        """The links after which most of the city can be reached."""
        network = self._network
        to_city = np.zeros(len(self._in_main), bool)
        if self._from_main[network.core].mean() > 0.5:
            to_main = links_after(network, self._in_main, self._open_turns, backwards=True)
            to_city[network.turn_from[self._usable_turns & to_main[network.turns.to]]] = True
        return to_city

    def leads_to(self, link: int, edges: Ints) -> bool:
        """Whether any of these edges can be entered after leaving the link."""
        aside, meets_main = self._after(np.array([link], np.int32))
        return bool((meets_main and self._from_main[edges].any()) or (aside[:, None] == edges).any())

    def nearest(self, links: Ints, x: float, y: float, within_m: float) -> NearestEnd:
        """The nearest place to a point at which a route can end after leaving any of these links (-1: unused)."""
        aside, meets_main = self._after(links)
        best = NearestEnd(-1, 0.0, within_m)
        for edges in (self._main_edges, aside) if meets_main else (aside,):
            best = NearestEnd(*_nearest(self._shapes, self._ends, edges, x, y, *best))
        return best

    def stop_ahead(self, edge: int, offset_m: float, x: float, y: float) -> NearestEnd:
        """The stop before a barrier further along the edge, and its distance from a point."""
        ends = self._ends
        stop_m = ends.closed_from_m[edge] - STOP_SHORT_M
        if not ends.is_closed[edge] or stop_m < offset_m or not self._may_enter[edge]:
            return NearestEnd(-1, 0.0, math.inf)
        return NearestEnd(edge, stop_m, math.hypot(x - ends.x[edge], y - ends.y[edge]))

    def _after(self, links: Ints) -> tuple[Ints, bool]:
        return _flood(self._turns, self._usable_turns, self._open_turns, self._in_main, links)


@kernel
def _flood(turns: Turns, usable: Bools, is_open: Bools, in_main: Bools, starts: Ints) -> tuple[Ints, bool]:
    """The edges that follow the starts without passing the main part, and whether that part follows them too.

    A start is left by any `usable` turn, even if it is closed itself.
    """
    seen = np.zeros(len(in_main), np.bool_)
    queue = np.empty(len(starts) + len(in_main), np.int32)
    for at in range(len(starts)):
        queue[at] = starts[at]
    size = len(starts)
    meets_main = False
    at = 0
    while at < size:
        link = queue[at]
        allowed = usable if at < len(starts) else is_open
        at += 1
        if link < 0:
            continue
        for turn in range(turns.first[link], turns.first[link + 1]):
            onward = turns.to[turn]
            if allowed[turn] and in_main[onward]:
                meets_main = True
            elif allowed[turn] and not seen[onward]:
                seen[onward] = True
                queue[size] = onward
                size += 1
    edges = np.empty(size - len(starts), np.int32)
    for index in range(len(edges)):
        edges[index] = turns.link_edge[queue[len(starts) + index]]
    return edges, meets_main


@lean_kernel
def _nearest(
    shapes: Shapes, ends: _Ends, edges: Ints, x: float, y: float, best: int, best_at_m: float, best_m: float
) -> tuple[int, float, float]:
    """Improve on the best place so far. An edge that starts farther away than its length allows is passed over."""
    for edge in edges:
        squared = (x - ends.x[edge]) ** 2 + (y - ends.y[edge]) ** 2
        if squared > (best_m + ends.length_m[edge]) ** 2:
            continue
        if ends.is_closed[edge]:
            if math.sqrt(squared) < best_m:
                best = edge
                best_at_m = ends.closed_from_m[edge] - STOP_SHORT_M
                best_m = math.sqrt(squared)
            continue
        for point in range(shapes.first[edge], shapes.first[edge + 1] - 1):
            dx, dy = shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point]
            px, py = x - shapes.x[point], y - shapes.y[point]
            share = min(max((px * dx + py * dy) / (dx * dx + dy * dy + 1e-12), 0.0), 1.0)
            distance_m = math.sqrt((px - share * dx) ** 2 + (py - share * dy) ** 2)
            if distance_m < best_m - 1e-9:
                best = edge
                best_at_m = (1 - share) * shapes.offset_m[point] + share * shapes.offset_m[point + 1]
                best_m = distance_m
    return best, best_at_m, best_m
