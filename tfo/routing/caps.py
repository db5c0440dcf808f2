"""Caps on the map: when a route enters one, and the best route that stays out of some."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tfo.kernels.arrays import Bools, Floats, Ints, lookup, offsets, owners, ranges
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.spans import Spans
from tfo.routing.metric import Metric, Queries
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import Timetable

SAME_VISIT_S = 60.0  # a vehicle that is back on a cap's roads within this time has not entered it again
OWN_SEARCHES = 4  # sets of caps that one batch avoids exactly. Each needs a hierarchy of its own.
METRICS_KEPT = 8
ALWAYS = ((-np.inf, np.inf),)


class Limit(NamedTuple):
    """A cap: at most `max_vehicles` enter the spans in any `per_s`. Or a kerb, where at most so many stop at once."""

    name: str
    spans: Spans
    max_vehicles: int
    per_s: float = 3600.0
    periods: Sequence[tuple[float, float]] = ALWAYS  # in which it is in force
    kinds: frozenset[int] | None = None  # the kinds of vehicle that it counts, by the caller's numbers; None is all


class Touches(NamedTuple):
    """Each stretch of a limit's roads that a route drives on, sorted by route, limit and time."""

    route: Ints
    limit: Ints
    from_s: Floats
    to_s: Floats
    is_entry: Bools  # the route comes to it from outside


class CapEntries(NamedTuple):
    route: Ints
    limit: Ints
    at_s: Floats

    def take(self, which: Ints | Bools) -> "CapEntries":
        return CapEntries(*(column[which] for column in self))

    @classmethod
    def join(cls, parts: Sequence["CapEntries"]) -> "CapEntries":
        empty = cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))


class Visits(NamedTuple):
    """When vehicles were last inside caps. A key is `vehicle * len(limits) + limit`."""

    key: Ints
    left_s: Floats


class LimitMap:
    """Limits, indexed by edge. It never changes, so any thread may use it."""

    def __init__(self, network: RoadNetwork, limits: Sequence[Limit]) -> None:
        self.network = network
        self.limits = limits
        self.capacity = np.array([each.max_vehicles for each in limits], np.int64)
        self.per_s = np.array([each.per_s for each in limits], float)
        spans = Spans.union(each.spans for each in limits)
        order = np.argsort(spans.edge, kind="stable")
        self.spans = spans.take(order)
        self._limit = np.repeat(np.arange(len(limits)), [len(each.spans.edge) for each in limits] or 0)[order]
        self._first = offsets(np.bincount(spans.edge, minlength=network.edge_count))
        self.on_link: Bools = (np.diff(self._first) > 0)[network.turns.link_edge]
        self._is_narrowed = np.array([each.kinds is not None or each.periods != ALWAYS for each in limits], bool)

    def __len__(self) -> int:
        return len(self.limits)

    def passing(self, routes: Routes) -> Ints:
        """The routes that use an edge with a limit. Only these need a timetable."""
        return np.unique(np.searchsorted(routes.first, np.flatnonzero(self.on_link.take(routes.links)), "right") - 1)

    def at(self, edge: Ints, offset_m: Floats, slack_m: float = 0.0) -> tuple[Ints, Ints]:
        """Pairs of a place, by its index, and a limit that covers it. An edge of -1 is no place."""
        place, span = self._spans_on(edge)
        inside = (self.spans.from_m[span] - slack_m <= offset_m[place]) & (
            offset_m[place] <= self.spans.to_m[span] + slack_m
        )
        return place[inside], self._limit[span[inside]]

    def smallest_at(self, places: Places, kind: Ints, time_s: Floats) -> Ints:
        """For each place, the smallest limit that covers it and binds its vehicle at its time, or -1."""
        place, limit = self.at(*places)
        binds = np.flatnonzero(self.binds(limit, kind[place], time_s[place]))
        binds = binds[np.argsort(-self.capacity[limit[binds]], kind="stable")]
        found = np.full(len(kind), -1)
        found[place[binds]] = limit[binds]
        return found

    def binds(self, limit: Ints, kind: Ints, time_s: Floats) -> Bools:
        """Whether each limit is in force at the time, for the kind of vehicle."""
        binds = np.ones(len(limit), bool)
        for number in np.unique(limit[self._is_narrowed[limit]]).tolist():
            each = self.limits[number]
            which = np.flatnonzero(limit == number)
            binds[which] = np.searchsorted(np.ravel(each.periods), time_s[which], "right") % 2 == 1
            if each.kinds is not None:
                binds[which] &= np.isin(kind[which], list(each.kinds))
        return binds

    def touches(self, table: Timetable) -> Touches:
        routes = table.routes
        at = np.flatnonzero(self.on_link.take(routes.links))
        which, span = self._spans_on(self.network.turns.link_edge[routes.links[at]])
        at = at[which]
        route = np.searchsorted(routes.first, at, "right") - 1
        is_first = at == routes.first[route]
        edge, from_m, to_m = self.spans.take(span)
        start_m = np.where(is_first, routes.start_m[route], 0.0)
        end_m = np.where(at == routes.first[route + 1] - 1, routes.end_m[route], self.network.edges.length_m[edge])
        start_s = np.where(is_first, table.depart_s[route], table.leave_s[at - 1])
        pace = (table.leave_s[at] - start_s) / np.maximum(end_m - start_m, 1e-6)
        from_s, to_s = (start_s + pace * (np.clip(at_m, start_m, end_m) - start_m) for at_m in (from_m, to_m))
        limit = self._limit[span]
        kept = np.flatnonzero((start_m < to_m) & (end_m > from_m))
        kept = kept[np.lexsort((from_s[kept], limit[kept], route[kept]))]
        route, limit, from_s, to_s = route[kept], limit[kept], from_s[kept], to_s[kept]
        is_entry = (start_m <= from_m)[kept]
        is_entry[1:] &= (route[1:] != route[:-1]) | (limit[1:] != limit[:-1]) | (from_s[1:] > to_s[:-1] + SAME_VISIT_S)
        return Touches(route, limit, from_s, to_s, is_entry)

    def entries(
        self, table: Timetable, kind: Ints, vehicle: Ints | None = None, visits: Visits | None = None
    ) -> CapEntries:
        """The entries that count. `kind` and `vehicle` are by route. A route that starts inside does not enter."""
        return self.entries_of(self.touches(table), table.depart_s, kind, vehicle, visits)

    def entries_of(
        self, touches: Touches, depart_s: Floats, kind: Ints, vehicle: Ints | None, visits: Visits | None
    ) -> CapEntries:
        found = CapEntries(touches.route, touches.limit, touches.from_s).take(touches.is_entry)
        counts = self.binds(found.limit, kind[found.route], found.at_s)
        if visits is not None and vehicle is not None and len(visits.key):
            known = lookup(visits.key, vehicle[found.route] * len(self) + found.limit)
            left_s = np.append(visits.left_s, -np.inf)[known]
            # A route that was stored before a restart may begin before an entry that is already counted.
            counts &= (left_s <= depart_s[found.route]) & (found.at_s > left_s + SAME_VISIT_S)
        return found.take(counts)

    def gates(self, limits: frozenset[int]) -> Ints:
        """The turns that lead onto these limits' roads from other roads."""
        network = self.network
        onto = np.zeros(network.edge_count, bool)
        for limit in limits:
            onto[self.limits[limit].spans.edge] = True
        turns = np.flatnonzero(onto.take(network.turn_onto))
        is_gate = ~onto[network.turn_edge[turns]]
        # A turn from the roads of one limit onto those of another is a gate too.
        inner = np.flatnonzero(~is_gate)
        (left, left_span), (entered, span) = (
            self._spans_on(edge[turns[inner]]) for edge in (network.turn_edge, network.turn_onto)
        )
        is_new = ~np.isin(entered * len(self) + self._limit[span], left * len(self) + self._limit[left_span])
        is_gate[inner[entered[is_new & np.isin(self._limit[span], list(limits))]]] = True
        return turns[is_gate]

    def _spans_on(self, edge: Ints) -> tuple[Ints, Ints]:
        """Pairs of an index into `edge` and a span on that edge."""
        start = self._first[np.maximum(edge, 0)]
        stop = np.where(edge >= 0, self._first[edge + 1], start)
        return owners(offsets(stop - start)).astype(np.int64), ranges(start, stop)


class Bypasses:
    """Searches for routes that stay out of caps. It keeps its last few metrics, so one thread may use it."""

    def __init__(self, caps: LimitMap) -> None:
        self.caps = caps
        self._metrics: dict[tuple[Metric, frozenset[int]], Metric] = {}

    def forget(self) -> None:
        """Free the metrics, which are as large as the map. Call it when the travel times have changed."""
        self._metrics = {}

    def search(self, metric: Metric, queries: Queries, avoided: Sequence[frozenset[int]]) -> Routes:
        """For each query, the fastest route that enters none of its `avoided` caps, or no route.

        With many different sets, one search avoids them all, and only queries that it fails get their own.
        """
        found = Routes.none(len(avoided))
        if len(set(avoided)) > OWN_SEARCHES:
            found = fastest_routes(self._without(metric, frozenset[int]().union(*avoided)), queries)
        groups = defaultdict[frozenset[int], list[int]](list)
        for query in np.flatnonzero(~found.found).tolist():
            groups[avoided[query]].append(query)
        for limits, members in sorted(groups.items(), key=lambda group: -len(group[1]))[:OWN_SEARCHES]:
            which = np.array(members)
            found = found.replace(which, fastest_routes(self._without(metric, limits), queries.take(which)))
        return found

    def _without(self, metric: Metric, limits: frozenset[int]) -> Metric:
        """The gates are banned turns. A closure would allow U-turns in front of it, where there is no barrier."""
        known = self._metrics.pop((metric, limits), None)
        self._metrics[metric, limits] = known or metric.without(Spans.union([]), self.caps.gates(limits))
        if len(self._metrics) > METRICS_KEPT:
            del self._metrics[next(iter(self._metrics))]
        return self._metrics[metric, limits]


def last_resorts(metric: Metric, routes: Routes) -> Floats:
    """How often each route enters a road that is not for through traffic, such as a private or a service road."""
    turns = metric.network.turns
    size = len(turns.link_edge)
    route = owners(routes.first)
    at = np.flatnonzero(route[1:] == route[:-1])
    if not len(at):
        return np.zeros(routes.size)
    penalties = scipy.sparse.csr_array((metric.permissions.penalties, turns.to, turns.first), shape=(size, size))
    return np.bincount(route[at], penalties[routes.links[at], routes.links[at + 1]], routes.size)
