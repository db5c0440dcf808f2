"""Closures in time: which spans of road are closed from when, and which routes meet one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import lean_kernel
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.spans import Spans
from tfo.routing.timetable import Timetable

EARLY_S = 30.0  # a vehicle must be through this long before a closure starts


class ClosureSchedule(NamedTuple):
    """Closed spans, sorted by edge. Each has its own time, even where several share an edge."""

    edge: Ints
    from_m: Floats
    to_m: Floats
    closes_s: Floats  # a route may not leave the edge at or after this; minus infinity for a closure in force
    is_listed: Bools  # by edge

    @classmethod
    def of(cls, network: RoadNetwork, closures: Sequence[tuple[Spans, float]]) -> "ClosureSchedule":
        spans = Spans.union(spans for spans, _ in closures)
        closes_s = np.repeat([float(time_s) for _, time_s in closures], [len(each.edge) for each, _ in closures] or 0)
        order = np.argsort(spans.edge, kind="stable")
        is_listed = np.zeros(network.edge_count, bool)
        is_listed[spans.edge] = True
        return cls(*spans.take(order), closes_s[order], is_listed)

    def met_by(
        self, network: RoadNetwork, table: Timetable, skip: Ints | None = None, until_s: float = np.inf
    ) -> Bools:
        """Which routes, past their first `skip` links, drive on a span that has closed by then and by `until_s`."""
        hit = np.zeros(table.routes.size, bool)
        if len(self.edge):
            skip = np.zeros(len(hit), np.int64) if skip is None else skip.astype(np.int64)
            _mark_hits(self, network.turns.link_edge, table, skip, float(until_s), hit)
        return hit

    def open_until_m(self, edge: int, offset_m: float) -> float:
        """Where the next closure in force on an edge begins: `offset_m` or less inside one, infinity if none."""
        spans = self._on(edge)
        is_ahead = (self.to_m[spans] > offset_m) & (self.closes_s[spans] == -np.inf)
        return float(self.from_m[spans][is_ahead].min(initial=np.inf))

    def has_barrier(self, edge: int, from_m: float) -> bool:
        """Whether a barrier stands on an edge at or beyond an offset. A barrier is a closed span of no length."""
        spans = self._on(edge)
        is_barrier = (self.from_m[spans] == self.to_m[spans]) & (self.closes_s[spans] == -np.inf)
        return bool((is_barrier & (self.from_m[spans] >= from_m)).any())

    def _on(self, edge: int) -> slice:
        key = self.edge.dtype.type(edge)
        return slice(self.edge.searchsorted(key), self.edge.searchsorted(key, "right"))

    def first_upcoming(self, values: Floats) -> Floats:
        """For each edge, the least of `values` among its spans that have yet to close; infinity if it has none."""
        least = np.full(len(self.is_listed), np.inf)
        is_upcoming = self.closes_s > -np.inf
        np.minimum.at(least, self.edge[is_upcoming], values[is_upcoming])
        return least


@lean_kernel
def _mark_hits(
    closures: ClosureSchedule, link_edge: Ints, table: Timetable, skip: Ints, until_s: float, hit: Bools
) -> None:
    routes = table.routes
    for route in range(len(hit)):
        first, last = routes.first[route], routes.first[route + 1] - 1
        for index in range(first + skip[route], last + 1):
            edge = link_edge[routes.links[index]]
            if not closures.is_listed[edge]:
                continue
            from_m = routes.start_m[route] if index == first else -1.0
            to_m = routes.end_m[route] if index == last else np.inf
            low, high = 0, len(closures.edge)
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if closures.edge[middle] < edge else (low, middle)
            while low < len(closures.edge) and closures.edge[low] == edge:
                overlaps = from_m < closures.to_m[low] and to_m > closures.from_m[low]
                hit[route] |= overlaps and closures.closes_s[low] <= min(table.leave_s[index], until_s)
                low += 1
