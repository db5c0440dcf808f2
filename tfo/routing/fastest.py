"""Fastest routes, in batches, by climbing the hierarchy's elimination tree from both ends."""

import numpy as np

from tfo.arrays import Floats, Ints, with_room
from tfo.kernels import in_chunks, inline_kernel, kernel, lean_kernel, unsigned, wide
from tfo.network.graph import Turns
from tfo.routing.hierarchy import NEVER, Hierarchy, Shortcuts
from tfo.routing.metric import Costs, Metric, Queries
from tfo.routing.routes import Routes


def fastest_routes(metric: Metric, queries: Queries) -> Routes:
    """The fastest open route of each query, or none.

    A route leaves its first link whatever is closed there: `navigation` deals with closures at the start.
    """
    graph = metric.network.turns, metric.costs, metric.hierarchy, metric.shortcuts

    # Links of a like rank lie close together, so each trip finds much of what it needs in the processor's cache.
    order = np.argsort(metric.network.turns.rank[queries.source_link[:, 0]])

    def work(start: int, stop: int) -> Routes:
        return Routes(*_fastest(*graph, queries.take(order[start:stop])))

    return Routes.concatenate(in_chunks(work, len(order), 512)).take(np.argsort(order))


@lean_kernel
def stretch_ms(length_m: Floats, edge_s: Floats, edge: int, metres: float) -> int:
    return int(1000 * edge_s[edge] * max(metres, 0.0) / length_m[edge] + 0.5)


@inline_kernel
def climb(parent: Ints, vertex: int, visit: int, visited: Ints, order: Ints, top: int) -> int:
    """Put `vertex` and its unvisited ancestors in front of `order[top:]`, which stays sorted lowest first."""
    count, above = 0, vertex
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
    turns: Turns, costs: Costs, hierarchy: Hierarchy, shortcuts: Shortcuts, queries: Queries
) -> tuple[Ints, Ints, Floats, Floats]:
    """Every vertex that an upward search can reach is an ancestor of its start, so no queue is needed."""
    count, size = len(queries.source_m), len(turns.rank)
    first, links = np.zeros(count + 1, np.int64), np.empty(64 * count + size + 2, np.int32)
    start_m, end_m = np.zeros(count), np.zeros(count)
    ahead, behind = np.full(size, NEVER, np.int32), np.full(size, NEVER, np.int32)
    # How each vertex was reached: an index into the upward graph, or -1 - n for source or target n.
    ahead_by, behind_by = np.empty(size, np.int32), np.empty(size, np.int32)
    visited, order = np.full(size, -1, np.int32), np.empty(size, np.int32)
    stack, entered = np.empty(2 * size, np.int32), np.empty(size, np.int32)
    forward, backward, halves = shortcuts
    length_m, edge_s, parent = costs.length_m, costs.edge_s, hierarchy.parent

    for query in range(count):
        best, meeting, source, target, top = NEVER, -1, -1, -1, size
        for side in range(2):
            link, from_m = queries.source_link[query, side], queries.source_m[query, side]
            if link < 0:
                continue
            edge = turns.link_edge[link]
            for end in range(2):
                if queries.target_edge[query, end] == edge and queries.target_m[query, end] >= from_m - 1e-6:
                    time = stretch_ms(length_m, edge_s, edge, queries.target_m[query, end] - from_m)
                    if time < best:
                        best, source, target = time, side, end
            rest = stretch_ms(length_m, edge_s, edge, length_m[edge] - from_m)
            for turn in range(turns.first[link], turns.first[link + 1]):
                vertex = turns.rank[turns.to[turn]]
                if rest + costs.turn_ms[turn] < ahead[vertex]:
                    ahead[vertex], ahead_by[vertex] = rest + costs.turn_ms[turn], -1 - side
                    entered[vertex] = turns.to[turn]
                    top = climb(parent, wide(vertex), query, visited, order, top)
        for end in range(2):
            edge, to_m = queries.target_edge[query, end], queries.target_m[query, end]
            link = edge if edge >= 0 and to_m <= costs.closed_from_m[edge] else -1
            while link >= 0:
                vertex = turns.rank[link]
                behind[vertex], behind_by[vertex] = stretch_ms(length_m, edge_s, edge, to_m), -1 - end
                top = climb(parent, wide(vertex), query, visited, order, top)
                link = turns.next_copy[link]

        for slot in range(unsigned(top), unsigned(size)):
            at = unsigned(order[slot])
            there, back = ahead[at], behind[at]
            ahead[at] = behind[at] = NEVER
            if there + back < best:
                best, meeting = there + back, wide(at)
            if there < best:
                for arc in range(forward.first[at], forward.first[at + unsigned(1)]):
                    head, time = forward.head[arc], there + forward.weight[arc]
                    ahead_by[head] = arc if time < ahead[head] else ahead_by[head]
                    ahead[head] = min(ahead[head], time)
            if back < best:
                for arc in range(backward.first[at], backward.first[at + unsigned(1)]):
                    head, time = backward.head[arc], back + backward.weight[arc]
                    behind_by[head] = arc if time < behind[head] else behind_by[head]
                    behind[head] = min(behind[head], time)

        used = first[query]
        if meeting >= 0:
            links = with_room(links, used + size + 2)
            # Stack the moves so that the route's first is on top, then replace shortcuts by their halves.
            depth, vertex = 0, meeting
            while behind_by[vertex] >= 0:
                stack[depth] = backward.move[behind_by[vertex]]
                vertex = hierarchy.tail[stack[depth] // 2]
                depth += 1
            for low in range(depth // 2):
                stack[low], stack[depth - 1 - low] = stack[depth - 1 - low], stack[low]
            target, vertex = -1 - behind_by[vertex], meeting
            while ahead_by[vertex] >= 0:
                stack[depth] = forward.move[ahead_by[vertex]]
                vertex = hierarchy.tail[stack[depth] // 2]
                depth += 1
            source, links[used + 1] = -1 - ahead_by[vertex], entered[vertex]
            used += 2
            while depth:
                depth -= 1
                move = stack[depth]
                while halves[move, 0] >= 0:
                    stack[depth] = halves[move, 1]
                    move = halves[move, 0]
                    depth += 1
                links[used] = hierarchy.move_link[move]
                used += 1
        elif source >= 0:
            links = with_room(links, used + 1)
            used += 1
        if source >= 0:
            links[first[query]] = queries.source_link[query, source]
            start_m[query], end_m[query] = queries.source_m[query, source], queries.target_m[query, target]
        first[query + 1] = used
    return first, links[: first[count]], start_m, end_m
