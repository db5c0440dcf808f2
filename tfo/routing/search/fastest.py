"""Fastest routes, in batches, by climbing the hierarchy's elimination tree from both ends."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, offsets, with_room
from tfo.kernels.compiling import in_chunks, inline_kernel, inner_kernel, kernel, unsigned, wide
from tfo.network.graph import Turns
from tfo.network.permissions import Use
from tfo.routing.cch.customizing import Shortcuts, Upward, arc_to, halves
from tfo.routing.cch.hierarchy import NEVER, Hierarchy
from tfo.routing.metric import Costs, Metric, Queries
from tfo.routing.routes import Routes


class _Climb(NamedTuple):
    """The workspace of the two upward searches of a query. All arrays but `stack` are by vertex."""

    ahead: Ints  # the time from the source; `NEVER` between queries
    behind: Ints  # and to the target
    ahead_by: Ints  # how each was reached: from a lower vertex, or -1 - n for source or target n
    behind_by: Ints
    entered: Ints  # the link of a vertex that was reached from a source
    visited: Ints
    order: Ints  # from its `top` on, the vertices to visit
    stack: Ints

    @classmethod
    def of(cls, size: int) -> "_Climb":
        times = np.full((2, size), NEVER, np.int32)
        ahead_by, behind_by, entered, order = np.empty((4, size), np.int32)
        visited = np.full(size, -1, np.int32)
        return cls(times[0], times[1], ahead_by, behind_by, entered, visited, order, np.empty(2 * size, np.int32))


def fastest_routes(metric: Metric, queries: Queries) -> Routes:
    """The fastest open route of each query, or none.

    A route leaves its first link whatever is closed there: `navigation` deals with closures at the start.
    """
    graph = metric.network.turns, metric.costs, metric.hierarchy, metric.shortcuts

    # Links of a like rank lie close together, so each trip finds much of what it needs in the processor's cache.
    order = np.argsort(metric.network.turns.rank[queries.source_link[:, 0]])

    def work(start: int, stop: int) -> Routes:
        return Routes(*_fastest(*graph, queries.take(order[start:stop]), _Climb.of(len(metric.hierarchy.parent))))

    at_once = max(512, metric.network.edge_count // 800)  # Allocating a workspace costs more on a large map.
    routes = Routes.concatenate(in_chunks(work, len(order), at_once)).take(np.argsort(order))
    if not metric.permissions.has_ends_only:
        return routes
    trespassing = _passing_through(metric, routes)
    return routes.replace(trespassing, Routes.none(len(trespassing)))


def _passing_through(metric: Metric, routes: Routes) -> Ints:
    """Find routes that pass through a destination-only road. Its penalty shows that they had no other way."""
    use = metric.permissions.uses.edge[metric.network.turns.link_edge[routes.links]]
    at = np.flatnonzero(use == Use.ENDS_ONLY)
    route = np.searchsorted(routes.first, at, "right") - 1
    through = offsets(use == Use.THROUGH)
    return np.unique(
        route[(through[routes.first[route]] < through[at]) & (through[at] < through[routes.first[route + 1]])]
    )


@inner_kernel
def stretch_ms(length_m: Floats, edge_s: Floats, edge: int, metres: float) -> int:
    return int(1000 * edge_s[edge] * max(metres, 0.0) / length_m[edge] + 0.5)


@inline_kernel
def climb(parent: Ints, vertex: int, visit: int, visited: Ints, order: Ints, top: int) -> int:
    """Put `vertex` and its unvisited ancestors in front of `order[top:]`, which stays sorted lowest first."""
    count = 0
    above = vertex
    while above >= 0 and visited[unsigned(above)] != visit:
        visited[unsigned(above)] = visit
        above = parent[unsigned(above)]
        count += 1
    for slot in range(top - count, top):
        order[unsigned(slot)] = vertex
        vertex = parent[unsigned(vertex)]
    return top - count


@kernel
def _fastest(
    turns: Turns, costs: Costs, hierarchy: Hierarchy, shortcuts: Shortcuts, queries: Queries, workspace: _Climb
) -> tuple[Ints, Ints, Floats, Floats]:
    """Every vertex that an upward search can reach is an ancestor of its start, so no queue is needed."""
    count = len(queries.source_m)
    size = len(turns.rank)
    first = np.zeros(count + 1, np.int64)
    links = np.empty(64 * count + size + 2, np.int32)
    start_m, end_m = np.zeros(count), np.zeros(count)
    for query in range(count):
        best_ms, source, target = _along_one_edge(turns, costs, queries, query)
        top = _leave_sources(turns, costs, hierarchy.parent, queries, query, workspace)
        top = _enter_targets(turns, costs, hierarchy.parent, queries, query, workspace, top)
        meeting = _meet(shortcuts, workspace, top, best_ms)
        used = first[query]
        links = with_room(links, used + size + 2)
        if meeting >= 0:
            used, source, target = _unpack(hierarchy, shortcuts, workspace, meeting, links, used + 1)
        elif source >= 0:
            used += 1
        if source >= 0:
            links[first[query]] = queries.source_link[query, source]
            start_m[query], end_m[query] = queries.source_m[query, source], queries.target_m[query, target]
        first[query + 1] = used
    return first, links[: first[count]], start_m, end_m


@inline_kernel
def _along_one_edge(turns: Turns, costs: Costs, queries: Queries, query: int) -> tuple[int, int, int]:
    """The time to a target that lies ahead on a source's own edge, and that source and target; or `NEVER`, -1, -1."""
    best_ms = NEVER
    source = target = -1
    for side in range(2):
        link, from_m = queries.source_link[query, side], queries.source_m[query, side]
        for end in range(2 if link >= 0 else 0):
            edge = turns.link_edge[link]
            if queries.target_edge[query, end] == edge and queries.target_m[query, end] >= from_m - 1e-6:
                time_ms = stretch_ms(costs.length_m, costs.edge_s, edge, queries.target_m[query, end] - from_m)
                if time_ms < best_ms:
                    best_ms = time_ms
                    source, target = side, end
    return best_ms, source, target


@inline_kernel
def _leave_sources(turns: Turns, costs: Costs, parent: Ints, queries: Queries, query: int, workspace: _Climb) -> int:
    top = len(workspace.order)
    for side in range(2):
        link, from_m = queries.source_link[query, side], queries.source_m[query, side]
        if link < 0:
            continue
        edge = turns.link_edge[link]
        rest_ms = stretch_ms(costs.length_m, costs.edge_s, edge, costs.length_m[edge] - from_m)
        for turn in range(turns.first[link], turns.first[link + 1]):
            vertex = turns.rank[turns.to[turn]]
            if rest_ms + costs.turn_ms[turn] < workspace.ahead[vertex]:
                workspace.ahead[vertex] = rest_ms + costs.turn_ms[turn]
                workspace.ahead_by[vertex] = -1 - side
                workspace.entered[vertex] = turns.to[turn]
                top = climb(parent, wide(vertex), query, workspace.visited, workspace.order, top)
    return top


@inline_kernel
def _enter_targets(
    turns: Turns, costs: Costs, parent: Ints, queries: Queries, query: int, workspace: _Climb, top: int
) -> int:
    for end in range(2):
        edge, to_m = queries.target_edge[query, end], queries.target_m[query, end]
        link = edge if edge >= 0 and to_m <= costs.closed_from_m[edge] else -1
        while link >= 0:
            vertex = turns.rank[link]
            workspace.behind[vertex] = stretch_ms(costs.length_m, costs.edge_s, edge, to_m)
            workspace.behind_by[vertex] = -1 - end
            top = climb(parent, wide(vertex), query, workspace.visited, workspace.order, top)
            link = turns.next_copy[link]
    return top


@inline_kernel
def _meet(shortcuts: Shortcuts, workspace: _Climb, top: int, best_ms: int) -> int:
    """Climb from both ends. Returns the vertex at which they meet in under `best_ms`, or -1."""
    meeting = -1
    for slot in range(unsigned(top), unsigned(len(workspace.order))):
        at = unsigned(workspace.order[slot])
        there_ms, back_ms = workspace.ahead[at], workspace.behind[at]
        workspace.ahead[at] = workspace.behind[at] = NEVER
        if there_ms + back_ms < best_ms:
            best_ms = there_ms + back_ms
            meeting = wide(at)
        if there_ms < best_ms:
            _relax(shortcuts.forward, at, there_ms, workspace.ahead, workspace.ahead_by)
        if back_ms < best_ms:
            _relax(shortcuts.backward, at, back_ms, workspace.behind, workspace.behind_by)
    return meeting


@inline_kernel
def _relax(upward: Upward, at: int, at_ms: int, times: Ints, reached_by: Ints) -> None:
    for arc in range(upward.first[at], upward.first[at + unsigned(1)]):
        head = upward.head[arc]
        time_ms = at_ms + upward.weight[arc]
        reached_by[head] = at if time_ms < times[head] else reached_by[head]
        times[head] = min(times[head], time_ms)


@inline_kernel
def _stack_moves(
    hierarchy: Hierarchy, way: int, reached_by: Ints, vertex: int, stack: Ints, depth: int
) -> tuple[int, int]:
    """Push the moves by which a search got to `vertex`, the last first. Returns the depth, and where they began."""
    while reached_by[vertex] >= 0:
        below = wide(reached_by[vertex])
        stack[depth] = 2 * arc_to(hierarchy, hierarchy.first[below], hierarchy.first[below + 1], vertex) + way
        vertex = below
        depth += 1
    return depth, vertex


@inline_kernel
def _unpack(
    hierarchy: Hierarchy, shortcuts: Shortcuts, workspace: _Climb, meeting: int, links: Ints, used: int
) -> tuple[int, int, int]:
    """Write the links after the source's from `links[used]` on. Returns where they stop, the source and the target."""
    stack = workspace.stack
    depth, last = _stack_moves(hierarchy, wide(1), workspace.behind_by, meeting, stack, wide(0))
    for low in range(depth // 2):
        stack[low], stack[depth - 1 - low] = stack[depth - 1 - low], stack[low]
    depth, second = _stack_moves(hierarchy, wide(0), workspace.ahead_by, meeting, stack, depth)
    links[used] = workspace.entered[second]
    used += 1
    while depth:  # The route's first move is on top. A shortcut is replaced by its halves.
        depth -= 1
        move = wide(stack[depth])
        while shortcuts.hint[move & 1, unsigned(move >> 1)]:
            move, stack[depth] = halves(hierarchy, shortcuts, move)
            depth += 1
        arc = unsigned(move >> 1)
        links[used] = hierarchy.link[unsigned(hierarchy.tail[arc] if move & 1 else hierarchy.head[arc])]
        used += 1
    return used, -1 - workspace.ahead_by[second], -1 - workspace.behind_by[last]
