"""Alternative routes that a driver would accept.

Each is the cheapest route once the roads of the routes already found cost more (the penalty method), or under tolls.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, with_room
from tfo.kernels.compiling import in_chunks, inline_kernel, kernel
from tfo.parameters import Parameters, setting
from tfo.routing.cch.hierarchy import NEVER
from tfo.routing.cch.weights import PENALTY_MS
from tfo.routing.metric import Metric, Queries
from tfo.routing.routes import Routes
from tfo.routing.search.a_star import Found, Graph, Labels, Potentials, Surcharges, cheapest_path
from tfo.routing.timetable import Tolls, extra_cost_s, schedule

ROAD_PENALTY = 0.5  # the share by which a road's time grows for each known route, or failed attempt, on it
SPARE_ATTEMPTS = 1
EXPECTED_TOLLS = 0.75  # by an approximate search: of what the fastest route pays beyond its own time
MOST_EXPECTED_S = PENALTY_MS / 4000  # or they could pass for a penalty


@dataclass(frozen=True, kw_only=True)
class RouteParameters(Parameters):
    routes: int = setting(2, "Candidate routes for each vehicle (k).", at_least=1, at_most=16)
    max_stretch: float = setting(1.3, "Longest route, as a multiple of the fastest one's time.", at_least=1)
    max_overlap: float = setting(
        0.8, "Largest share of an alternative's length that may lie on another candidate.", above=0, at_most=1
    )


class _Limits(NamedTuple):
    wanted: int
    attempts: int
    max_stretch: float
    max_overlap: float
    penalty: float


class _Known(NamedTuple):
    """The routes that the query in hand has so far."""

    junction: Ints  # the head of each edge
    users: Ints  # which of them use each marked edge, as bits
    crossed: Ints  # for each junction, the last search whose path passed it
    shared_m: Floats  # with each of them, by the path being judged


def alternative_routes(
    metric: Metric, queries: Queries, fastest: Routes, parameters: RouteParameters
) -> tuple[Routes, Ints]:
    """Up to k - 1 routes besides each query's `fastest`, and the query of each, in rising order."""
    wanted = parameters.routes - 1
    attempts = wanted + SPARE_ATTEMPTS if wanted else 0
    limits = _Limits(wanted, attempts, parameters.max_stretch, parameters.max_overlap, ROAD_PENALTY)
    return _search_all(metric, queries, fastest, limits, Tolls.none())


def cheapest_routes(
    metric: Metric,
    queries: Queries,
    fastest: Routes,
    tolls: Tolls,
    max_stretch: float,
    later_s: Floats | float = 0.0,
    *,
    approximate: bool = False,
) -> tuple[Routes, Ints]:
    """The route with the least time plus tolls, for each query where it is acceptable and not `fastest`.

    Each trip leaves `later_s` after the tolls' first period begins, which is at the start of the metric's timeline.
    An `approximate` search inflates the heuristic of A*, which is faster and may miss the cheapest route.
    """
    return _search_all(metric, queries, fastest, _Limits(1, 1, max_stretch, 1 - 1e-9, 0.0), tolls, later_s, approximate)


def _search_all(
    metric: Metric,
    queries: Queries,
    fastest: Routes,
    limits: _Limits,
    tolls: Tolls,
    later_s: Floats | float = 0.0,
    approximate: bool = False,
) -> tuple[Routes, Ints]:
    network = metric.network
    graph = Graph(network.turns, metric.costs, metric.step_ms, metric.timeline)
    size = len(network.turns.rank)
    shortcuts = metric.shortcuts if approximate else metric.least_shortcuts
    later_s = np.zeros(fastest.size) + later_s
    table = schedule(metric, fastest, metric.timeline.start_s + later_s)
    fastest_s = np.where(fastest.found, table.duration_s, 0)
    excess_s = np.maximum(tolls.paid_s(network, table, metric.timeline.start_s) - fastest_s, 0) if approximate else 0.0
    toll_rate = np.minimum(EXPECTED_TOLLS * excess_s, MOST_EXPECTED_S) / np.maximum(fastest_s, 1)
    # Each link's time is rounded to a millisecond, which must not take a route over the limit.
    limit_ms = 1000 * limits.max_stretch * fastest_s - np.diff(fastest.first)
    fastest_extra_s = extra_cost_s(metric, fastest)
    limit_ms += 1000 * fastest_extra_s  # The search counts the costs ahead as time.
    limit_ms = np.minimum(limit_ms, NEVER - 1).astype(np.int64)
    # Trips to one edge are searched in a row, and so share what was learnt of the remaining time. Edges of a
    # like rank lie close together, so the next trip finds much of its map in the processor's cache.
    order = np.argsort(network.turns.rank[queries.target_edge.max(axis=1)], kind="stable")
    limits = limits._replace(max_stretch=float(limits.max_stretch), max_overlap=float(limits.max_overlap))

    def work(start: int, stop: int) -> tuple[Routes, Ints]:
        extra = Surcharges(tolls, limits.penalty, np.full(size, -1, np.int32), np.zeros(size, np.int32), toll_rate)
        known = _Known(network.edges.head, np.zeros(size, np.int32), np.full(2 * size, -1, np.int32), np.zeros(32))
        workspace = Potentials.of(metric.hierarchy, shortcuts), Labels.of(network.turns), known
        return _search(graph, extra, *workspace, queries, fastest, order[start:stop], limits, later_s, limit_ms)

    parts = in_chunks(work, len(order), max(128, size // 3500))  # A large map's workspace costs more.
    query = np.concatenate([part[1] for part in parts])
    routes = Routes.concatenate([part[0] for part in parts])
    kept = np.argsort(query, kind="stable")
    if metric.has_extra_costs:  # Neither a route's time, nor its time with any added cost, may exceed the stretch.
        added_s = np.maximum(extra_cost_s(metric, routes) - fastest_extra_s[query], 0)
        duration_s = schedule(metric, routes, table.depart_s[query]).duration_s
        kept = kept[(duration_s + added_s <= limits.max_stretch * fastest_s[query])[kept]]
    return routes.take(kept), query[kept]


@kernel
def _search(
    graph: Graph,
    extra: Surcharges,
    potentials: Potentials,
    labels: Labels,
    known: _Known,
    queries: Queries,
    fastest: Routes,
    batch: Ints,
    limits: _Limits,
    later_s: Floats,
    limit_ms: Ints,
) -> tuple[Routes, Ints]:
    """The alternatives of the queries in `batch`, and the query of each."""
    size = len(graph.turns.rank)
    most = len(batch) * limits.wanted
    first = np.zeros(most + 1, np.int64)
    links = np.empty(64 * most + size + 2, np.int32)
    start_m, end_m = np.zeros(most), np.zeros(most)
    owner = np.empty(most, np.int64)
    path = np.empty(size + 1, np.int32)
    count = 0
    for query in batch:
        best = fastest.links[fastest.first[query] : fastest.first[query + 1]]
        if len(best) < 3:
            continue
        for link in best:
            edge = graph.turns.link_edge[link]
            extra.marked[edge] = query
            extra.uses[edge] = known.users[edge] = 1
        # Junctions that even the fastest route passes twice, to get round a restriction, are no loop.
        labels.search[0] += 1
        loops = _loops(graph.turns.link_edge, known, best[:-1], labels.search[0])
        routes = 1
        for _ in range(limits.attempts):
            found = cheapest_path(
                graph, extra, potentials, labels, queries, query, later_s[query], limit_ms[query], path
            )
            if not found.steps:
                break
            overlaps = _note_attempt(graph, extra, known, queries, query, path, found, routes, limits.max_overlap)
            if overlaps or _loops(graph.turns.link_edge, known, path[1 : found.steps], labels.search[0]) > loops:
                continue
            links = with_room(links, first[count] + found.steps)
            for index in range(found.steps):
                links[first[count] + index] = path[found.steps - 1 - index]
                known.users[graph.turns.link_edge[path[index]]] |= 1 << routes
            start_m[count], end_m[count] = queries.source_m[query, found.source], queries.target_m[query, found.target]
            first[count + 1] = first[count] + found.steps
            owner[count] = query
            count += 1
            routes += 1
            if routes > limits.wanted:
                break
    return Routes(first[: count + 1], links[: first[count]], start_m[:count], end_m[:count]), owner[:count]


@inline_kernel
def _loops(link_edge: Ints, known: _Known, links: Ints, search: int) -> int:
    """How often these links end at a junction that they have passed already."""
    loops = 0
    for link in links:
        junction = known.junction[link_edge[link]]
        loops += known.crossed[junction] == search
        known.crossed[junction] = search
    return loops


@inline_kernel
def _note_attempt(
    graph: Graph,
    extra: Surcharges,
    known: _Known,
    queries: Queries,
    query: int,
    path: Ints,
    found: Found,
    routes: int,
    max_overlap: float,
) -> bool:
    """Penalise a path's edges. Returns whether too much of it lies on one of the query's `routes` so far."""
    total_m = 0.0
    for other in range(routes):
        known.shared_m[other] = 0.0
    for index in range(found.steps):
        edge = graph.turns.link_edge[path[index]]
        if extra.marked[edge] != query:
            extra.marked[edge] = query
            extra.uses[edge] = known.users[edge] = 0
        extra.uses[edge] += 1
        metres = queries.target_m[query, found.target] if index == 0 else graph.costs.length_m[edge]
        metres -= queries.source_m[query, found.source] if index == found.steps - 1 else 0.0
        total_m += metres
        for other in range(routes):
            known.shared_m[other] += metres * (known.users[edge] >> other & 1)
    overlaps = False
    for other in range(routes):
        overlaps |= known.shared_m[other] > max_overlap * total_m
    return overlaps
