"""The cheapest route when a road's cost depends on the moment: A*, guided by the hierarchy's remaining time.

The guidance keeps the search close to the best route, and any cost may be added to a road without a new
customization. Times are in milliseconds.
"""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel, unsigned, wide
from tfo.kernels.heap import pop, push
from tfo.network.graph import Turns
from tfo.routing.cch.customizing import Shortcuts, Upward
from tfo.routing.cch.hierarchy import NEVER, Hierarchy
from tfo.routing.cch.weights import PENALTY_MS
from tfo.routing.metric import Costs, Queries
from tfo.routing.search.fastest import climb, stretch_ms
from tfo.routing.timeline import Timeline, time_at, turn_time
from tfo.routing.timetable import Tolls, toll_s, turn_toll_s

_VISIT, _TOP, _EDGE_A, _EDGE_B = range(4)


class Potentials(NamedTuple):
    """A*'s heuristic, for one thread: milliseconds to the start of the target edges. Arrays are by vertex."""

    parent: Ints
    forward: Upward
    backward: Upward
    aimed: Ints  # the number of the target, the top of `above_target`, and the target's two edges
    down: Ints  # the time by descending alone
    above_target: Ints  # the vertices that have such a time
    climbed: Ints
    to_go: Ints  # valid where `known` is the number of the target
    known: Ints
    order: Ints

    @classmethod
    def of(cls, hierarchy: Hierarchy, shortcuts: Shortcuts) -> "Potentials":
        size = len(hierarchy.parent)
        return cls(
            parent=hierarchy.parent,
            forward=shortcuts.forward,
            backward=shortcuts.backward,
            aimed=np.array([-1, size, -2, -2]),
            down=np.full(size, NEVER, np.int32),
            above_target=np.empty(size, np.int32),
            climbed=np.full(size, -1, np.int32),
            to_go=np.empty(size, np.int32),
            known=np.full(size, -1, np.int32),
            order=np.empty(size, np.int32),
        )


@inner_kernel
def aim(potentials: Potentials, turns: Turns, edge_a: int, edge_b: int) -> int:
    """Make these edges (-1: unused) the target, and return its number. An unchanged target keeps its known times."""
    aimed = potentials.aimed
    if max(edge_a, edge_b) == aimed[_EDGE_A] and min(edge_a, edge_b) == aimed[_EDGE_B]:
        return aimed[_VISIT]
    aimed[_EDGE_A], aimed[_EDGE_B] = max(edge_a, edge_b), min(edge_a, edge_b)
    aimed[_VISIT] += 1
    down = potentials.down
    above = potentials.above_target
    for vertex in above[aimed[_TOP] :]:
        down[vertex] = NEVER
    top = len(above)
    for link in (edge_a, edge_b):
        while link >= 0:
            down[turns.rank[link]] = 0
            top = climb(potentials.parent, wide(turns.rank[link]), aimed[_VISIT], potentials.climbed, above, top)
            link = turns.next_copy[link]
    backward = potentials.backward
    for vertex in above[top:]:
        for arc in range(backward.first[vertex], backward.first[vertex + 1]):
            down[backward.head[arc]] = min(down[backward.head[arc]], down[vertex] + backward.weight[arc])
    aimed[_TOP] = top
    return aimed[_VISIT]


@inline_kernel
def time_to_go(potentials: Potentials, vertex: int, target: int) -> int:
    """The first time that it is asked for, it is worked out for the vertex and all its ancestors."""
    to_go = potentials.to_go
    if potentials.known[vertex] != target:
        order = potentials.order
        forward = potentials.forward
        top = climb(potentials.parent, vertex, target, potentials.known, order, len(order))
        for slot in range(len(order) - 1, top - 1, -1):
            above = unsigned(order[unsigned(slot)])
            best = potentials.down[above]
            for arc in range(forward.first[above], forward.first[above + unsigned(1)]):
                best = min(best, forward.weight[arc] + to_go[forward.head[arc]])
            to_go[above] = best
    return to_go[vertex]


class Graph(NamedTuple):
    turns: Turns
    costs: Costs
    step_ms: Ints
    timeline: Timeline  # if it has knots, the two above say only what is closed


class Surcharges(NamedTuple):
    """What edges cost besides their time."""

    tolls: Tolls
    penalty: float  # the share by which an edge's time grows for each of its `uses`
    marked: Ints  # the query for which an edge's `uses` hold
    uses: Ints
    # For each query, the tolls to expect for each second that is left. Any makes a search quicker, and no longer exact.
    toll_rate: Floats = np.empty(0)


class Labels(NamedTuple):
    """The workspace of a search. A link's entries hold while its `reached` equals `search[0]`."""

    search: Ints
    reached: Ints
    settled: Ints
    cost: Ints  # of entering it
    clock: Ints  # and the time then
    came_from: Ints  # a link, or -1 - n for source n
    heap: Ints

    @classmethod
    def of(cls, turns: Turns) -> "Labels":
        reached, settled = np.full((2, len(turns.rank)), -1, np.int32)
        cost, clock, came_from = np.empty((3, len(turns.rank)), np.int32)
        return cls(
            np.zeros(1, np.int64), reached, settled, cost, clock, came_from, np.empty(len(turns.to) + 64, np.int64)
        )


class Found(NamedTuple):
    """A path of `steps` links, none if there is no way, between one of a query's sources and one of its targets."""

    steps: int
    source: int
    target: int


@inner_kernel
def cheapest_path(
    graph: Graph,
    extra: Surcharges,
    potentials: Potentials,
    labels: Labels,
    queries: Queries,
    query: int,
    later_s: float,
    limit_ms: int,
    path: Ints,
) -> Found:
    """Put in `path`, last link first, the cheapest way that takes at most `limit_ms`.

    The trip begins `later_s` after the start of the timeline and of the tolls.
    """
    turns, costs, tolls = graph.turns, graph.costs, extra.tolls
    goal = aim(potentials, turns, wide(queries.target_edge[query, 0]), wide(queries.target_edge[query, 1]))
    labels.search[0] += 1
    rate = extra.toll_rate[query] if len(extra.toll_rate) else 0.0
    queued = 0
    for side in range(2):
        link = wide(queries.source_link[query, side])
        if link >= 0:
            from_m = queries.source_m[query, side]
            queued = _expand(
                graph, tolls, potentials, goal, rate, labels, queued, link, -1 - side, from_m, 0, 0, later_s, limit_ms
            )

    last = target = -1
    # No way is taken that has more penalties than the best must.
    cheapest = min(((labels.heap[0] >> 32) // PENALTY_MS + 1) * PENALTY_MS, NEVER) if queued else NEVER
    while queued and labels.heap[0] >> 32 < cheapest:
        link = wide(unsigned(pop(labels.heap, queued)))
        queued -= 1
        if labels.settled[link] == labels.search[0]:
            continue
        labels.settled[link] = labels.search[0]
        edge = wide(unsigned(turns.link_edge[link]))
        spent, now = wide(labels.cost[link]), wide(labels.clock[link])
        for end in range(2):
            to_m = queries.target_m[query, end]
            if queries.target_edge[query, end] == edge and to_m <= costs.closed_from_m[edge]:
                rest = _part_ms(graph, edge, to_m, later_s + now / 1000)
                if spent + rest < cheapest and now + rest <= limit_ms:
                    cheapest = spent + rest
                    last, target = link, end
        spent += _surcharge_ms(extra, query, edge, costs.edge_s[edge], now + 1000 * later_s)
        after_s = later_s + now / 1000
        queued = _expand(
            graph, tolls, potentials, goal, rate, labels, queued, link, link, 0.0, spent, now, after_s, limit_ms
        )
    return _trace_back(labels, queries, query, last, target, path)


@inline_kernel
def _part_ms(graph: Graph, edge: int, to_m: float, after_s: float) -> int:
    timeline = graph.timeline
    length_m = graph.costs.length_m[edge]
    edge_s = graph.costs.edge_s[edge]
    if len(timeline.knots_s):
        edge_s = time_at(timeline.knots_s, timeline.edge_s, unsigned(edge), after_s)
    return int(1000 * edge_s * max(to_m, 0.0) / length_m + 0.5)


@inline_kernel
def _surcharge_ms(extra: Surcharges, query: int, edge: int, edge_s: float, time_ms: float) -> int:
    surcharge = int(1000 * edge_s * extra.penalty * extra.uses[edge]) if extra.marked[edge] == query else 0
    return surcharge + int(1000 * toll_s(extra.tolls, edge, int(time_ms / (1000 * extra.tolls.period_s))))


@inline_kernel
def _expand(
    graph: Graph,
    tolls: Tolls,
    potentials: Potentials,
    goal: int,
    toll_rate: float,
    labels: Labels,
    queued: int,
    link: int,
    origin: int,
    from_m: float,
    spent: int,
    now: int,
    after_s: float,
    limit_ms: int,
) -> int:
    """Queue the links after `link` that this reaches more cheaply, and in time. Returns the queue's size.

    The search is `from_m` along the link, `after_s` into the timeline. A source's link may be left though it is closed.
    """
    turns = graph.turns
    costs = graph.costs
    edge = unsigned(turns.link_edge[link])
    search = labels.search[0]
    turn_toll_ms = int(1000 * turn_toll_s(tolls, wide(edge), int(after_s / tolls.period_s)))
    for turn in range(unsigned(turns.first[link]), unsigned(turns.first[link + 1])):
        step = wide(graph.step_ms[turn] if origin >= 0 else costs.turn_ms[turn])
        onto = unsigned(turns.to[turn])
        if step >= NEVER or labels.settled[onto] == search:
            continue
        untimed = (step & -PENALTY_MS) + (costs.extra_ms[turn] if len(costs.extra_ms) else 0)
        paid = spent + untimed
        if turn_toll_ms and turns.link_edge[onto] == tolls.turns.onto[edge]:
            paid += turn_toll_ms
        step -= untimed
        if len(graph.timeline.knots_s):
            step = int(
                1000 * turn_time(graph.timeline, turn, edge, after_s, min(from_m / costs.length_m[edge], 1.0)) + 0.5
            )
        elif origin < 0:
            step += stretch_ms(costs.length_m, costs.edge_s, wide(edge), costs.length_m[edge] - from_m)
        if labels.reached[onto] == search and labels.cost[onto] <= paid + step:
            continue
        to_go = time_to_go(potentials, wide(unsigned(turns.rank[onto])), goal)
        left_ms = to_go & (PENALTY_MS - 1)
        if now + step + left_ms <= limit_ms and paid + step + to_go < NEVER:
            labels.reached[onto] = search
            labels.cost[onto] = paid + step
            labels.clock[onto] = now + step
            labels.came_from[onto] = origin
            queued = push(labels.heap, queued, paid + step + to_go + int(toll_rate * left_ms), wide(onto))
    return queued


@inline_kernel
def _trace_back(labels: Labels, queries: Queries, query: int, last: int, target: int, path: Ints) -> Found:
    if last < 0:
        return Found(0, -1, -1)
    steps = 0
    while last >= 0:
        path[steps] = last
        last = labels.came_from[last]
        steps += 1
    path[steps] = queries.source_link[query, -1 - last]
    return Found(steps + 1, -1 - last, target)
