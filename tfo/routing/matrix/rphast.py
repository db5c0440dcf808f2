"""A table on roads whose times do not change: a climb from each origin, and one descent to all destinations.

This is RPHAST (Delling, Goldberg and Werneck, 2011). A label holds milliseconds above centimetres, so that the least
label is that of the quickest route, and carries its length along.
The milliseconds include the route's costs besides its time. Arrays named `extra` carry those costs along, so that they
can be taken off at the destination.
"""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel, kernel, lean_kernel, unsigned, wide
from tfo.network.graph import RoadNetwork
from tfo.routing.cch.customizing import Shortcuts, Upward, halves
from tfo.routing.cch.hierarchy import NEVER, Hierarchy
from tfo.routing.cch.weights import MAX_EDGE_S, PENALTY_MS
from tfo.routing.matrix.results import Matrix
from tfo.routing.metric import Metric, Queries
from tfo.routing.search.a_star import Graph
from tfo.routing.search.fastest import climb
from tfo.routing.search.penalty_depths import Depths, may_trespass
from tfo.routing.search.timed_search import along_one_edge, part_s
from tfo.routing.search.workspaces import WorkspacePool

_CM_BITS = 32
_NO_LABEL = NEVER << _CM_BITS
STEADY_S = 1e-3
ROUNDING_MS = 3


def is_steady(metric: Metric) -> bool:
    """Whether travel times are constant, so that the hierarchy's weights hold at every moment."""
    timeline = metric.timeline
    if (timeline.waves.row >= 0).any():
        return False
    if metric.is_timed:  # On a large map the weights may be those of an earlier cycle.
        step_ms = metric.step_ms - metric.costs.extra_ms if metric.has_extra_costs else metric.step_ms
        apart_ms = np.abs(step_ms % PENALTY_MS - 1000 * timeline.step_s[:, 0])
        if apart_ms.max(initial=0, where=(metric.step_ms < NEVER) & (timeline.step_s[:, 0] < MAX_EDGE_S)) > ROUNDING_MS:
            return False
    return all(
        np.abs(each_s - each_s[:, :1]).max(initial=0) < STEADY_S for each_s in (timeline.edge_s, timeline.step_s)
    )


class _Descent(NamedTuple):
    """The vertices from which a destination lies below, the highest first, each with the moves down into it."""

    vertex: Ints
    first: Ints
    above: Ints  # an index into `vertex`
    label: Ints
    extra: Ints
    goal_first: Ints  # of each destination's entries in `goal`
    goal: Ints  # for each link of either of its edges, an index into `vertex`


class _Labels(NamedTuple):
    """Of moves, or of vertices."""

    label: Ints
    extra: Ints


class _Workspace(NamedTuple):
    """By vertex. Between searches, `climbed` is `_NO_LABEL` and `visited` is 0."""

    climbed: Ints
    climbed_extra: Ints
    visited: Ints
    order: Ints
    slot: Ints

    @classmethod
    def of(cls, network: RoadNetwork) -> "_Workspace":
        size = len(network.turns.rank)
        return cls(
            np.full(size, _NO_LABEL),
            np.zeros(size, np.int32),
            np.zeros(size, np.int32),
            np.empty(size, np.int32),
            np.empty(size, np.uint32),
        )


_workspaces = WorkspacePool(_Workspace.of)


class SteadyMatrix:
    """For one metric and any thread."""

    def __init__(self, metric: Metric, graph: Graph, depths: Depths) -> None:
        self._network = metric.network
        # The hierarchy cuts the time of a very long edge short, such as a ferry's.
        self.exact_under_s = MAX_EDGE_S if metric.timeline.step_s.max(initial=0) >= MAX_EDGE_S else np.inf
        self._graph = graph
        self._depths = depths
        self._hierarchy = hierarchy = metric.hierarchy
        self._shortcuts = shortcuts = metric.shortcuts
        link_cm = np.rint(100 * metric.costs.length_m[graph.turns.link_edge]).astype(np.int64)
        move_cm = np.empty(shortcuts.weight.size, np.int64)
        move_extra = np.zeros(shortcuts.weight.size, np.int32)
        if metric.has_extra_costs:
            is_move = hierarchy.turn_move >= 0
            move_extra[hierarchy.turn_move[is_move]] = metric.costs.extra_ms[is_move]
        _measure_moves(hierarchy, shortcuts, link_cm, move_cm, move_extra)
        self._up, self._down = (
            _Labels(*_labels(hierarchy, upward, way, move_cm, move_extra))
            for way, upward in enumerate((shortcuts.forward, shortcuts.backward))
        )

    def descent(self, target_edge: Ints) -> _Descent:
        downward = self._graph, self._hierarchy.parent, self._shortcuts.backward, self._down
        return _Descent(*_workspaces.lend(self._network, lambda workspace: _select(*downward, target_edge, workspace)))

    def fill(self, descent: _Descent, ends: Queries, start: int, stop: int, cells: Matrix) -> None:
        """The rows from `start` to `stop`. `ends` has the origins as sources, and the destinations as targets."""
        upward = self._graph, self._depths, self._hierarchy.parent, self._shortcuts.forward, self._up
        labels = _Labels(np.empty(len(descent.vertex), np.int64), np.empty(len(descent.vertex), np.int32))
        _workspaces.lend(
            self._network, lambda workspace: _fill(*upward, descent, ends, start, stop, cells, workspace, labels)
        )


@lean_kernel
def _measure_moves(hierarchy: Hierarchy, shortcuts: Shortcuts, link_cm: Ints, move_cm: Ints, move_extra: Ints) -> None:
    """A shortcut's halves come before it, and a turn is as long as the link that it leaves."""
    for move in range(len(move_cm)):
        arc = move >> 1
        if shortcuts.hint[move & 1, arc]:
            first, second = halves(hierarchy, shortcuts, move)
            move_cm[move] = move_cm[first] + move_cm[second]
            move_extra[move] = move_extra[first] + move_extra[second]
        else:
            move_cm[move] = link_cm[hierarchy.link[hierarchy.head[arc] if move & 1 else hierarchy.tail[arc]]]


@kernel
def _labels(hierarchy: Hierarchy, upward: Upward, way: int, move_cm: Ints, move_extra: Ints) -> tuple[Ints, Ints]:
    extra = np.empty(len(upward.head), np.int32)
    labels = np.empty(len(upward.head), np.int64)
    for vertex in range(len(hierarchy.parent)):
        arc = hierarchy.first[vertex]
        for at in range(upward.first[vertex], upward.first[vertex + 1]):
            while hierarchy.head[arc] != upward.head[at]:
                arc += 1
            labels[at] = wide(upward.weight[at]) << _CM_BITS | move_cm[2 * arc + way]
            extra[at] = move_extra[2 * arc + way]
    return labels, extra


@kernel
def _select(
    graph: Graph, parent: Ints, backward: Upward, down: _Labels, target_edge: Ints, workspace: _Workspace
) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints, Ints]:
    size = len(parent)
    order = workspace.order
    slot = workspace.slot
    top = size
    goals = 0
    for edge in target_edge.ravel():
        link = wide(edge)
        while link >= 0:
            top = climb(parent, wide(graph.turns.rank[link]), 1, workspace.visited, order, top)
            goals += 1
            link = wide(graph.turns.next_copy[link])
    vertex = np.empty(size - top, np.uint32)
    first = np.zeros(len(vertex) + 1, np.uint32)
    for at in range(len(vertex)):
        vertex[at] = order[size - 1 - at]
        slot[vertex[at]] = at
        workspace.visited[vertex[at]] = 0
        first[at + 1] = first[at] + backward.first[vertex[at] + 1] - backward.first[vertex[at]]
    above = np.empty(first[-1], np.uint32)
    label = np.empty(first[-1], np.int64)
    extra = np.empty(first[-1], np.int32)
    for at in range(len(vertex)):
        for move in range(wide(first[at + 1]) - wide(first[at])):
            arc = wide(backward.first[vertex[at]]) + move
            above[first[at] + move] = slot[backward.head[arc]]
            label[first[at] + move] = down.label[arc]
            extra[first[at] + move] = down.extra[arc]
    goal_first = np.zeros(len(target_edge) + 1, np.uint32)
    goal = np.empty(goals, np.uint32)
    goals = 0
    for target in range(len(target_edge)):
        for end in range(2):
            link = wide(target_edge[target, end])
            while link >= 0:
                goal[goals] = slot[graph.turns.rank[link]]
                goals += 1
                link = wide(graph.turns.next_copy[link])
        goal_first[target + 1] = goals
    return vertex, first, above, label, extra, goal_first, goal


@lean_kernel
def _fill(
    graph: Graph,
    depths: Depths,
    parent: Ints,
    forward: Upward,
    up: _Labels,
    descent: _Descent,
    ends: Queries,
    start: int,
    stop: int,
    cells: Matrix,
    workspace: _Workspace,
    labels: _Labels,
) -> None:
    climbed, visited, order = workspace.climbed, workspace.visited, workspace.order
    extra = workspace.climbed_extra
    for origin in range(start, stop):
        top = _leave_sources(graph, parent, ends, origin, climbed, extra, visited, order)
        _climb(forward, up, order[top:], climbed, extra)
        _descend(descent, climbed, extra, labels.label, labels.extra)
        _arrive(graph, depths, descent, labels, ends, origin, cells)
        for vertex in order[top:]:
            climbed[vertex] = _NO_LABEL
            visited[vertex] = 0


@inline_kernel
def _leave_sources(
    graph: Graph, parent: Ints, ends: Queries, origin: int, climbed: Ints, extra: Ints, visited: Ints, order: Ints
) -> int:
    turns = graph.turns
    top = len(order)
    for side in range(2):
        link = ends.source_link[origin, side]
        if link < 0:
            continue
        edge = turns.link_edge[link]
        rest_m = max(graph.costs.length_m[edge] - ends.source_m[origin, side], 0.0)
        rest_ms = int(1000 * part_s(graph, edge, rest_m, 0.0) + 0.5)
        for turn in range(turns.first[link], turns.first[link + 1]):
            vertex = wide(turns.rank[turns.to[turn]])
            label = min(rest_ms + graph.costs.turn_ms[turn], NEVER) << _CM_BITS | int(100 * rest_m + 0.5)
            if label < climbed[vertex]:
                climbed[vertex] = label
                extra[vertex] = graph.costs.extra_ms[turn] if len(graph.costs.extra_ms) else 0
            top = climb(parent, vertex, 1, visited, order, top)
    return top


@inner_kernel
def _climb(forward: Upward, up: _Labels, vertices: Ints, climbed: Ints, extra: Ints) -> None:
    for vertex in vertices:
        label = climbed[vertex]
        paid = extra[vertex]
        if label < _NO_LABEL:
            for arc in range(forward.first[vertex], forward.first[vertex + 1]):
                head = forward.head[arc]
                known, offered = climbed[head], label + up.label[arc]
                extra[head] += (paid + up.extra[arc] - extra[head]) & ((offered - known) >> 63)
                climbed[head] = min(known, offered)


@inner_kernel
def _descend(descent: _Descent, climbed: Ints, climbed_extra: Ints, labels: Ints, extra: Ints) -> None:
    for at in range(unsigned(len(labels))):
        best = climbed[descent.vertex[at]]
        paid = wide(climbed_extra[descent.vertex[at]])
        for move in range(descent.first[at], descent.first[at + unsigned(1)]):
            above = descent.above[move]
            offered = labels[above] + descent.label[move]
            # The sign is a mask, since a branch here would be mispredicted half the time.
            paid += (wide(extra[above]) + descent.extra[move] - paid) & ((offered - best) >> 63)
            best = min(best, offered)
        extra[at] = paid
        labels[at] = best


@inner_kernel
def _arrive(
    graph: Graph, depths: Depths, descent: _Descent, labels: _Labels, ends: Queries, origin: int, cells: Matrix
) -> None:
    for goal in range(len(ends.target_m)):
        best_s, source, target = along_one_edge(graph, ends, origin, goal, 0.0)
        best_m = max(ends.target_m[goal, target] - ends.source_m[origin, source], 0.0)
        best_ms = min(1000 * best_s, NEVER)
        entry = wide(descent.goal_first[goal])
        for end in range(2):
            edge, to_m = ends.target_edge[goal, end], ends.target_m[goal, end]
            link = edge
            while link >= 0:
                label = labels.label[descent.goal[entry]]
                extra_ms = labels.extra[descent.goal[entry]]
                entry += 1
                weight_ms = label >> _CM_BITS
                rest_ms = 1000 * part_s(graph, edge, to_m, 0.0)
                if weight_ms + rest_ms < best_ms and to_m <= graph.costs.closed_from_m[edge]:
                    best_ms = weight_ms + rest_ms
                    best_s = ((weight_ms - extra_ms) % PENALTY_MS + rest_ms) / 1000
                    best_s = np.inf if may_trespass(depths, (weight_ms - extra_ms) // PENALTY_MS, edge) else best_s
                    best_m = (label & (2**_CM_BITS - 1)) / 100 + to_m
                link = graph.turns.next_copy[link]
        cells.seconds[origin, goal] = best_s
        cells.metres[origin, goal] = best_m
