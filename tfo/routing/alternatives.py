"""Alternative routes that a driver would accept.

Each is the cheapest route once the roads of the routes already found cost more (the penalty method). The
search is A*, guided by the exact remaining time, which it reads from the hierarchy as it goes (CH-potentials;
Strasser and Zeitz, 2021). So it seldom strays, and may add any cost to a road without a new customization.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats, Ints, with_room
from tfo.heap import pop, push
from tfo.kernels import in_chunks, inline_kernel, kernel, unsigned, wide
from tfo.network.graph import Turns
from tfo.parameters import Parameters, setting
from tfo.routing.fastest import climb, stretch_ms
from tfo.routing.hierarchy import NEVER, Shortcuts, Upward
from tfo.routing.metric import Costs, Metric, Queries
from tfo.routing.routes import Routes
from tfo.routing.timetable import Tolls

ROAD_PENALTY = 0.5  # the share by which a road's time grows for each known route, or failed attempt, on it
SPARE_ATTEMPTS = 1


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


def alternative_routes(
    metric: Metric, queries: Queries, fastest: Routes, parameters: RouteParameters
) -> tuple[Routes, Ints]:
    """Up to k - 1 routes besides each query's `fastest`, and the query of each, in rising order."""
    wanted = parameters.routes - 1
    attempts = wanted + SPARE_ATTEMPTS if wanted else 0
    limits = _Limits(wanted, attempts, parameters.max_stretch, parameters.max_overlap, ROAD_PENALTY)
    return _search_all(metric, queries, fastest, limits, Tolls(np.zeros((1, 0), np.float32), 1.0))


def cheapest_routes(
    metric: Metric, queries: Queries, fastest: Routes, tolls: Tolls, max_stretch: float, later_s: Floats | float = 0.0
) -> tuple[Routes, Ints]:
    """The route with the least time plus tolls, for each query where it is acceptable and not `fastest`.

    Each trip leaves `later_s` after the tolls' first period begins.
    """
    return _search_all(metric, queries, fastest, _Limits(1, 1, max_stretch, 1 - 1e-9, 0.0), tolls, later_s)


def _search_all(
    metric: Metric, queries: Queries, fastest: Routes, limits: _Limits, tolls: Tolls, later_s: Floats | float = 0.0
) -> tuple[Routes, Ints]:
    network = metric.network
    graph = network.turns, network.edges.head, metric.costs, metric.step_ms, metric.hierarchy.parent
    shortcuts, later_s = metric.shortcuts, np.zeros(fastest.size) + later_s
    # Trips to one edge are searched in a row, and so share what was learnt of the remaining time. Edges of a
    # like rank lie close together, so the next trip finds much of its map in the processor's cache.
    order = np.argsort(network.turns.rank[queries.target_edge.max(axis=1)], kind="stable")
    limits = limits._replace(max_stretch=float(limits.max_stretch), max_overlap=float(limits.max_overlap))

    def work(start: int, stop: int) -> tuple[Routes, Ints]:
        *routes, query = _search(*graph, shortcuts, queries, fastest, order[start:stop], limits, tolls, later_s)
        return Routes(*routes), query

    parts = in_chunks(work, len(order), 128)
    query = np.concatenate([part[1] for part in parts])
    by_query = np.argsort(query, kind="stable")
    return Routes.concatenate([part[0] for part in parts]).take(by_query), query[by_query]


@inline_kernel
def _time_to_go(
    parent: Ints,
    forward: Upward,
    vertex: int,
    visit: int,
    visited: Ints,
    order: Ints,
    to_go: Ints,
    down: Ints,
) -> None:
    """Fill `to_go` for `vertex` and its ancestors. `down` is the time to the target by descending alone."""
    top = climb(parent, vertex, visit, visited, order, len(order))
    for slot in range(len(order) - 1, top - 1, -1):
        above = unsigned(order[unsigned(slot)])
        best = down[above]
        for arc in range(forward.first[above], forward.first[above + unsigned(1)]):
            best = min(best, forward.weight[arc] + to_go[forward.head[arc]])
        to_go[above] = best


@kernel
def _search(
    turns: Turns,
    junction: Ints,
    costs: Costs,
    step_ms: Ints,
    parent: Ints,
    shortcuts: Shortcuts,
    queries: Queries,
    fastest: Routes,
    batch: Ints,
    limits: _Limits,
    tolls: Tolls,
    later_s: Floats,
) -> tuple[Ints, Ints, Floats, Floats, Ints]:
    """`junction` is the head of each edge. Times are in milliseconds."""
    size, room = len(turns.rank), len(batch) * limits.wanted
    length_m, edge_s, link_edge = costs.length_m, costs.edge_s, turns.link_edge
    first, links = np.zeros(room + 1, np.int64), np.empty(64 * room + size + 2, np.int32)
    start_m, end_m, owner = np.zeros(room), np.zeros(room), np.empty(room, np.int64)
    forward, backward = shortcuts.forward, shortcuts.backward
    to_go, down = np.empty(size, np.int32), np.full(size, NEVER, np.int32)
    known, climbed = np.full(size, -1, np.int32), np.full(size, -1, np.int32)
    order, target_order = np.empty(size, np.int32), np.empty(size, np.int32)
    cost, clock, came_from = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    reached, settled = np.full(size, -1, np.int32), np.full(size, -1, np.int32)
    # For the query in hand: which of its routes use each edge (as bits), and how often each was penalised.
    marked, users, uses = np.full(size, -1, np.int32), np.zeros(size, np.int32), np.zeros(size, np.int32)
    crossed, shared_m = np.full(2 * size, -1, np.int32), np.zeros(32)
    heap, path = np.empty(len(turns.to) + 64, np.int64), np.empty(size + 1, np.int32)
    found, visit, search, target_top, target_a, target_b = 0, -1, -1, size, -2, -2

    for query in batch:
        best_path = fastest.links[fastest.first[query] : fastest.first[query + 1]]
        if len(best_path) < 3:
            continue
        # The remaining time is counted to the start of the target edges, so it serves any point on them.
        edge_a, edge_b = queries.target_edge[query, 0], queries.target_edge[query, 1]
        if max(edge_a, edge_b) != target_a or min(edge_a, edge_b) != target_b:
            target_a, target_b, visit = max(edge_a, edge_b), min(edge_a, edge_b), visit + 1
            for vertex in target_order[target_top:]:
                down[vertex] = NEVER
            target_top = size
            for link in (edge_a, edge_b):
                while link >= 0:
                    down[turns.rank[link]] = 0
                    target_top = climb(parent, wide(turns.rank[link]), visit, climbed, target_order, target_top)
                    link = turns.next_copy[link]
            for vertex in target_order[target_top:]:
                for arc in range(backward.first[vertex], backward.first[vertex + 1]):
                    head = backward.head[arc]
                    down[head] = min(down[head], down[vertex] + backward.weight[arc])

        # Junctions that even the fastest route passes twice, to get round a restriction, are no loop.
        search += 1
        edge, loops_allowed = link_edge[best_path[0]], 0
        best_ms = -stretch_ms(length_m, edge_s, edge, fastest.start_m[query])
        for index in range(len(best_path)):
            edge = link_edge[best_path[index]]
            marked[edge], users[edge], uses[edge] = query, 1, 1
            if index + 1 == len(best_path):
                best_ms += stretch_ms(length_m, edge_s, edge, fastest.end_m[query])
                break
            loops_allowed += crossed[junction[edge]] == search
            crossed[junction[edge]] = search
            for turn in range(turns.first[best_path[index]], turns.first[best_path[index] + 1]):
                if turns.to[turn] == best_path[index + 1]:
                    best_ms += int(1000 * edge_s[edge] + 0.5) + costs.turn_ms[turn]
        limit_ms, routes = min(int(best_ms * limits.max_stretch) - len(best_path), NEVER - 1), 1

        for _ in range(limits.attempts):
            search += 1
            queued, last, target, cheapest, side = 0, -1, -1, NEVER, 0
            while True:
                # Expand the two sources first, then whatever the queue offers.
                from_source = side < 2
                if from_source:
                    link, side = queries.source_link[query, side], side + 1
                    if link < 0:
                        continue
                    edge = link_edge[link]
                    spent = stretch_ms(length_m, edge_s, edge, length_m[edge] - queries.source_m[query, side - 1])
                    now = spent
                else:
                    if queued == 0 or heap[0] >> 32 >= cheapest:
                        break
                    link = wide(unsigned(pop(heap, queued)))
                    queued -= 1
                    if settled[link] == search:
                        continue
                    settled[link], edge, spent, now = search, wide(unsigned(link_edge[link])), cost[link], clock[link]
                    for end in range(2):
                        to_m = queries.target_m[query, end]
                        if queries.target_edge[query, end] == edge and to_m <= costs.closed_from_m[edge]:
                            rest = stretch_ms(length_m, edge_s, edge, to_m)
                            if spent + rest < cheapest and now + rest <= limit_ms:
                                cheapest, last, target = spent + rest, link, end
                    if marked[edge] == query:
                        spent += int(1000 * edge_s[edge] * limits.penalty * uses[edge])
                    period = int((now + 1000 * later_s[query]) / (1000 * tolls.period_s))
                    if period < tolls.seconds.shape[1]:
                        spent += int(1000 * tolls.seconds[edge, period])
                for turn in range(unsigned(turns.first[link]), unsigned(turns.first[link + 1])):
                    step, onto = costs.turn_ms[turn] if from_source else step_ms[turn], unsigned(turns.to[turn])
                    if step >= NEVER or settled[onto] == search:
                        continue
                    if reached[onto] == search and cost[onto] <= spent + step:
                        continue
                    vertex = wide(unsigned(turns.rank[onto]))
                    if known[vertex] != visit:
                        _time_to_go(parent, forward, vertex, visit, known, order, to_go, down)
                    if now + step + to_go[vertex] <= limit_ms and spent + step + to_go[vertex] < NEVER:
                        reached[onto], cost[onto], clock[onto] = search, spent + step, now + step
                        came_from[onto] = -side if from_source else link
                        queued = push(heap, queued, spent + step + to_go[vertex], wide(onto))
            if last < 0:
                break

            steps = 0
            while last >= 0:
                path[steps], last, steps = last, came_from[last], steps + 1
            source = -1 - last
            path[steps], steps = queries.source_link[query, source], steps + 1
            loops, total_m = 0, 0.0
            shared_m[:routes] = 0.0
            for index in range(steps):
                edge = link_edge[path[index]]
                if marked[edge] != query:
                    marked[edge], users[edge], uses[edge] = query, 0, 0
                uses[edge] += 1
                metres = queries.target_m[query, target] if index == 0 else length_m[edge]
                metres -= queries.source_m[query, source] if index == steps - 1 else 0.0
                total_m += metres
                for other in range(routes):
                    shared_m[other] += metres * (users[edge] >> other & 1)
                if index > 0:
                    loops += crossed[junction[edge]] == search
                    crossed[junction[edge]] = search
            acceptable = loops <= loops_allowed
            for other in range(routes):
                acceptable &= shared_m[other] <= limits.max_overlap * total_m
            if not acceptable:
                continue

            links = with_room(links, first[found] + steps)
            for index in range(steps):
                links[first[found] + index] = path[steps - 1 - index]
                users[link_edge[path[index]]] |= 1 << routes
            start_m[found], end_m[found] = queries.source_m[query, source], queries.target_m[query, target]
            first[found + 1], owner[found] = first[found] + steps, query
            found, routes = found + 1, routes + 1
            if routes > limits.wanted:
                break
    return first[: found + 1], links[: first[found]], start_m[:found], end_m[:found], owner[:found]
