"""A table on roads whose times depend on when they are reached: one search from each origin to all destinations.

No hierarchy is exact under such times. The search is Dijkstra's with buckets for a queue (Dial, 1969): the links that
are reached within one bucket's time are taken in any order, and one that is then reached sooner is taken again.
With `corridors`, it keeps to the turns that a best route can take.
"""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, offsets
from tfo.kernels.compiling import inline_kernel, inner_kernel, lean_kernel, prefetch, unsigned, wide
from tfo.network.graph import RoadNetwork
from tfo.routing.cch.hierarchy import NEVER
from tfo.routing.cch.weights import PENALTY_MS
from tfo.routing.closures.upcoming import Deadlines
from tfo.routing.matrix.corridors import Corridors
from tfo.routing.matrix.results import Matrix
from tfo.routing.metric import Queries
from tfo.routing.search.a_star import Graph
from tfo.routing.search.penalty_depths import Depths, may_trespass
from tfo.routing.search.timed_search import TimedSearch, along_one_edge, part_s
from tfo.routing.search.workspaces import WorkspacePool
from tfo.routing.timeline import turn_time

BUCKET_S = 2.0
BUCKETS = 64  # in a ring, and a power of two. A link that is reached later than they cover waits in the last.

# The label for entering a link. The links in one bucket are chained by `before` and `after`.
# `cost_s` is the time plus `extra_s`, the route's costs besides its time.
_LABEL = np.dtype(
    [
        ("cost_s", "f8"),
        ("extra_s", "f8"),
        ("metres", "f4"),
        ("before", "i4"),
        ("after", "i4"),
        ("bucket", "i1"),
        ("penalties", "i1"),
    ],
    align=True,
)
_UNQUEUED, _PUT_OFF = -1, -2
_UNREACHED = NEVER // PENALTY_MS + 1  # penalties


class _Search(NamedTuple):
    graph: Graph
    depths: Depths
    deadlines: Deadlines
    step_s: Floats  # the timeline's turn times, flattened
    corridors: Ints  # as `Corridors.of` gives them, or empty for the whole map
    labels: Floats
    heads: Ints  # the first link in each bucket, or -1
    reached: Ints  # how many links have a label, and then those links


def _new_workspace(network: RoadNetwork) -> tuple[Floats, Ints, Ints]:
    labels = np.zeros(len(network.turns.rank), _LABEL)
    labels["cost_s"] = np.inf
    labels["bucket"] = _UNQUEUED
    labels["penalties"] = _UNREACHED
    return labels, np.empty(BUCKETS, np.int32), np.zeros(len(labels) + 1, np.uint32)


_workspaces = WorkspacePool(_new_workspace)


class _Start(NamedTuple):
    """A place on a link, and how a route got there."""

    link: int
    from_m: float
    cost_s: float
    extra_s: float
    metres: float
    penalties: int


class _Arrival(NamedTuple):
    cost_s: float
    time_s: float
    metres: float
    penalties: int
    edge: int


def fill(
    network: RoadNetwork,
    timed_search: TimedSearch,
    deadlines: Deadlines,
    ends: Queries,
    after_s: float,
    start: int,
    stop: int,
    cells: Matrix,
    corridors: Corridors | None = None,
) -> None:
    """The rows from `start` to `stop`. `ends` has the origins as sources, and the destinations as targets."""
    graph = timed_search.graph
    masks = np.empty(0, np.uint64)
    if corridors:
        masks = corridors.of(ends, after_s, start, stop)
        graph, deadlines, masks = _narrowed(graph, deadlines, masks)

    def work(workspace: tuple[Floats, Ints, Ints]) -> None:
        search = _Search(graph, timed_search.depths, deadlines, graph.timeline.step_s.ravel(), masks, *workspace)
        for origin in range(start, stop):
            _fill_row(search, ends, origin, np.uint64(bool(corridors) << origin - start), after_s, cells)

    _workspaces.lend(network, work)


def _narrowed(graph: Graph, deadlines: Deadlines, masks: Ints) -> tuple[Graph, Deadlines, Ints]:
    """Only the turns that are in a corridor, in all that the search reads. They then fit the processor's cache."""
    is_kept = masks != 0
    kept = np.flatnonzero(is_kept)

    def take(by_turn: Ints) -> Ints:
        return by_turn.take(kept, axis=0) if len(by_turn) else by_turn

    turns, costs, step_ms, timeline = graph
    graph = Graph(
        turns._replace(first=offsets(is_kept)[turns.first].astype(turns.first.dtype), to=take(turns.to)),
        costs._replace(turn_ms=take(costs.turn_ms), extra_ms=take(costs.extra_ms)),
        take(step_ms),
        timeline._replace(step_s=take(timeline.step_s), waves=timeline.waves._replace(row=take(timeline.waves.row))),
    )
    return graph, deadlines._replace(turn_s=take(deadlines.turn_s)), take(masks)


@lean_kernel
def _fill_row(search: _Search, ends: Queries, origin: int, bit: np.uint64, after_s: float, cells: Matrix) -> None:
    """`bit` is the origin's in the masks of the corridors, or 0."""
    labels = search.labels
    for link in search.reached[1 : search.reached[0] + 1]:
        labels[link]["cost_s"] = np.inf
        labels[link]["bucket"] = _UNQUEUED
        labels[link]["penalties"] = _UNREACHED
    search.reached[0] = 0
    for bucket in range(BUCKETS):
        search.heads[bucket] = -1
    now = int(after_s / BUCKET_S)
    aside_s = after_s
    for side in range(2):
        if ends.source_link[origin, side] >= 0:
            start = _Start(unsigned(ends.source_link[origin, side]), ends.source_m[origin, side], after_s, 0.0, 0.0, 0)
            aside_s = max(aside_s, _leave(search, search.graph.costs.turn_ms, np.uint64(0), now, 0, start))
    allowed = 0
    while allowed < _UNREACHED and not _spread(search, ends, origin, bit, after_s, now, allowed, aside_s):
        allowed, now = _take_up(search)
    for goal in range(len(ends.target_m)):
        arrival = _arrival(search, ends, origin, goal, after_s)
        is_barred = arrival.edge >= 0 and may_trespass(search.depths, arrival.penalties, arrival.edge)
        cells.seconds[origin, goal] = np.inf if is_barred else arrival.time_s - after_s
        cells.metres[origin, goal] = arrival.metres


@inline_kernel
def _spread(
    search: _Search, ends: Queries, origin: int, bit: np.uint64, after_s: float, now: int, allowed: int, aside_s: float
) -> bool:
    """Empty the queue, or stop sooner and return true once no destination can be reached in a better way.

    Through roads that are reached with more than the `allowed` penalties are put off. `aside_s` is the latest time at
    which a link was reached with fewer than its depth, as one is in the yard that the search begins in.
    """
    goal = 0
    idle = 0
    while idle < BUCKETS:
        bucket = unsigned(now % BUCKETS)
        idle = idle + 1 if search.heads[bucket] < 0 else 0
        while search.heads[bucket] >= 0:
            link = unsigned(search.heads[bucket])
            label = search.labels[link]
            _dequeue(search, link)
            if int(label["cost_s"] / BUCKET_S) > now:
                _enqueue(search, now, link)
            else:
                start = _Start(
                    link, 0.0, label["cost_s"], label["extra_s"], np.float64(label["metres"]), wide(label["penalties"])
                )
                aside_s = max(aside_s, _leave(search, search.graph.step_ms, bit, now, allowed, start))
        now += 1
        while goal < len(ends.target_m) and aside_s < now * BUCKET_S and not allowed:
            arrival = _arrival(search, ends, origin, goal, after_s)
            if arrival.cost_s > now * BUCKET_S or arrival.penalties > search.depths.depth[arrival.edge]:
                break
            goal += 1
        if goal == len(ends.target_m):
            return True
    return False


@inline_kernel
def _take_up(search: _Search) -> tuple[int, int]:
    """Queue the deferred links with the fewest penalties. Returns that number of penalties, and the first bucket."""
    labels = search.labels
    fewest = _UNREACHED
    first_s = 0.0
    reached = search.reached[1 : search.reached[0] + 1]
    for link in reached:
        label = labels[link]
        if label["bucket"] == _PUT_OFF and (wide(label["penalties"]), label["cost_s"]) < (fewest, first_s):
            fewest = wide(label["penalties"])
            first_s = label["cost_s"]
    now = int(first_s / BUCKET_S)
    for link in reached:
        if labels[link]["bucket"] == _PUT_OFF and labels[link]["penalties"] == fewest:
            _enqueue(search, now, unsigned(link))
    return fewest, now


@inline_kernel
def _enqueue(search: _Search, now: int, link: int) -> None:
    label = search.labels[link]
    bucket = min(int(label["cost_s"] / BUCKET_S), now + BUCKETS - 1) & BUCKETS - 1
    label["bucket"] = bucket
    label["before"] = -1
    label["after"] = search.heads[unsigned(bucket)]
    if label["after"] >= 0:
        search.labels[unsigned(label["after"])]["before"] = link
    search.heads[unsigned(bucket)] = link


@inline_kernel
def _fetch(search: _Search, link: int) -> None:
    """Start loading what leaving a link will need. The search would else spend most of its time waiting for memory."""
    graph = search.graph
    turn = wide(graph.turns.first[link])
    knots = len(graph.timeline.knots_s)
    prefetch(search.corridors, turn)
    prefetch(graph.turns.to, turn)
    prefetch(graph.step_ms, turn)
    prefetch(graph.costs.extra_ms, turn)
    prefetch(search.step_s, turn * knots)
    prefetch(search.step_s, (turn + 2) * knots)
    prefetch(graph.turns.link_edge, wide(link))
    prefetch(graph.costs.length_m, wide(link))


@inline_kernel
def _dequeue(search: _Search, link: int) -> None:
    label = search.labels[link]
    if label["before"] >= 0:
        search.labels[unsigned(label["before"])]["after"] = label["after"]
    else:
        search.heads[unsigned(label["bucket"])] = label["after"]
    if label["after"] >= 0:
        search.labels[unsigned(label["after"])]["before"] = label["before"]
    label["bucket"] = _UNQUEUED


@inline_kernel
def _leave(search: _Search, weight_ms: Ints, bit: np.uint64, now: int, allowed: int, start: _Start) -> float:
    """Drive on by each of a link's turns. `weight_ms` says which are open, and their penalties.

    Returns the latest time at which that reached a link with fewer penalties than its depth, or 0.
    """
    graph = search.graph
    turns = graph.turns
    edge = unsigned(turns.link_edge[start.link])
    length_m = graph.costs.length_m[edge]
    done = min(start.from_m / length_m, 1.0) if start.from_m else 0.0
    is_aside = start.penalties < search.depths.depth[edge]
    aside_s = 0.0
    time_s = start.cost_s - start.extra_s
    for turn in range(unsigned(turns.first[start.link]), unsigned(turns.first[start.link + unsigned(1)])):
        if bit and not search.corridors[turn] & bit:
            continue
        onto = unsigned(turns.to[turn])
        label = search.labels[onto]
        penalties = start.penalties + unsigned(weight_ms[turn]) // PENALTY_MS
        if weight_ms[turn] >= NEVER or penalties > label["penalties"] or penalties >= _UNREACHED:
            continue
        if penalties == label["penalties"] and start.cost_s >= label["cost_s"]:
            continue
        left_s = time_s + turn_time(graph.timeline, turn, edge, time_s, done)
        extra_s = start.extra_s + (graph.costs.extra_ms[turn] * 0.001 if len(graph.costs.extra_ms) else 0.0)
        if penalties == label["penalties"] and left_s + extra_s >= label["cost_s"]:
            continue
        if len(search.deadlines.turn_s) and left_s >= search.deadlines.turn_s[turn]:
            continue
        if label["bucket"] >= 0:
            _dequeue(search, onto)
        if label["penalties"] == _UNREACHED:
            search.reached[0] += 1
            search.reached[search.reached[0]] = onto
        label["cost_s"] = left_s + extra_s
        label["extra_s"] = extra_s
        label["metres"] = start.metres + length_m - start.from_m
        label["penalties"] = penalties
        if penalties > allowed and not search.depths.depth[unsigned(turns.link_edge[onto])]:
            label["bucket"] = _PUT_OFF
        else:
            _enqueue(search, now, onto)
            _fetch(search, onto)
        aside_s = max(aside_s, left_s + extra_s) if is_aside else 0.0
    return aside_s


@inner_kernel
def _arrival(search: _Search, ends: Queries, origin: int, goal: int, after_s: float) -> _Arrival:
    """The best way to a destination, by the labels so far."""
    graph = search.graph
    deadlines = search.deadlines
    direct_s, source, target = along_one_edge(graph, ends, origin, goal, after_s)
    best = _Arrival(np.inf, np.inf, 0.0, _UNREACHED, -1)
    if source >= 0:
        metres = max(ends.target_m[goal, target] - ends.source_m[origin, source], 0.0)
        best = _Arrival(after_s + direct_s, after_s + direct_s, metres, 0, wide(ends.target_edge[goal, target]))
    for end in range(2):
        edge, to_m = wide(ends.target_edge[goal, end]), ends.target_m[goal, end]
        link = edge if edge >= 0 and to_m <= graph.costs.closed_from_m[edge] else -1
        while link >= 0:
            label = search.labels[link]
            entered_s = label["cost_s"] - label["extra_s"]
            time_s = entered_s + part_s(graph, edge, to_m, entered_s)
            cost_s = time_s + label["extra_s"]
            is_late = len(deadlines.edge_s) > 0 and time_s >= deadlines.edge_s[edge] and to_m > deadlines.from_m[edge]
            if (wide(label["penalties"]), cost_s) < (best.penalties, best.cost_s) and not is_late:
                best = _Arrival(cost_s, time_s, label["metres"] + to_m, wide(label["penalties"]), edge)
            link = wide(graph.turns.next_copy[link])
    return best
