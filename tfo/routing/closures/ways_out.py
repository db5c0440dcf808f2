"""The shortest way out of a closure, for a vehicle that is inside one.

An *exit* is a closed link that an open one follows. One search backwards from all exits serves every vehicle, so the
work does not grow with the fleet times the closure.
"""

import heapq
from collections.abc import Iterator

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from tfo.kernels.arrays import Bools, Ints
from tfo.routing.closures.reachability import Reachability
from tfo.routing.metric import Metric

LOOK_AROUND = 32  # closed links that are tried for an exit to a destination that is cut off from the city
LEAST_M = 1e-6  # SciPy takes a weight of zero for no arc


class WaysOut:
    """Never changes once made. `open_map` is the same network with nothing closed."""

    def __init__(self, metric: Metric, open_map: Metric, reach: Reachability) -> None:
        network = metric.network
        turns = network.turns
        costs = metric.costs
        self._reach = reach
        self._is_closed = metric.is_closed
        closed = metric.is_closed[turns.link_edge]
        from_closed = open_map.usable_turns & closed[network.turn_from]
        self._is_exit = np.zeros(len(closed), bool)
        self._is_exit[network.turn_from[from_closed & ~closed[turns.to]]] = True

        has_barrier = np.zeros(network.edge_count, bool)
        has_barrier[metric.closed.edge[metric.closed.from_m == metric.closed.to_m]] = True
        within = from_closed & closed[turns.to] & ~has_barrier[network.turn_onto]
        closed_m = np.maximum(costs.closed_to_m - costs.closed_from_m, LEAST_M)[turns.link_edge[turns.to[within]]]
        ends = network.turn_from[within], turns.to[within]
        self._graph = scipy.sparse.csr_array((closed_m, ends), shape=(len(closed), len(closed)))
        self._to_city = self._next_links(reach.to_city & closed)
        self._to_any = self._next_links(self._is_exit)

    def from_link(self, start: int, targets: Ints) -> list[int]:
        """The links to the targets' side or the open city, or else to any open road. Empty if there is no way."""
        targets = targets[(targets >= 0) & ~self._is_closed[targets]]
        for path in self._exits_before_city(start) if len(targets) else ():
            if self._reach.leads_to(path[-1], targets):
                return path
        return _follow(self._to_city, start) or _follow(self._to_any, start)

    def _next_links(self, exits: Bools) -> Ints:
        """Each link's next on its way to the nearest of these exits: itself at one, and negative with no way."""
        ends = np.flatnonzero(exits)
        onward = dijkstra(self._graph.T, indices=ends, min_only=True, return_predecessors=True)[1]
        onward[ends] = ends
        return onward

    def _exits_before_city(self, start: int) -> Iterator[list[int]]:
        """The ways to exits close by, shortest first, until one leads to the city."""
        graph = self._graph
        queue = [(0.0, [start])]
        seen = {start}
        for _ in range(LOOK_AROUND):
            if not queue:
                return
            metres, path = heapq.heappop(queue)
            if self._reach.to_city[path[-1]]:
                return
            if self._is_exit[path[-1]]:
                yield path
            arcs = slice(graph.indptr[path[-1]], graph.indptr[path[-1] + 1])
            for link, closed_m in zip(graph.indices[arcs].tolist(), graph.data[arcs].tolist(), strict=True):
                if link not in seen:
                    seen.add(link)
                    heapq.heappush(queue, (metres + closed_m, [*path, link]))


def _follow(next_link: Ints, start: int) -> list[int]:
    if next_link[start] < 0:
        return []
    path = [start]
    while (link := next_link.item(path[-1])) != path[-1]:
        path.append(link)
    return path
