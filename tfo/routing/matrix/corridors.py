"""The turns that the best routes of a table can take, whatever the times between their least and their most.

The hierarchy is customized with each turn's least time, and with its most. A move, or a pair of lower moves that it
stands for, can be on a best route only if its least time does not exceed the most that the same trip takes by another
way. What is left is an origin's *corridor* (Batz, Geisberger, Sanders and Vetter, 2013). A timed search that keeps to
the corridor finds the same routes as a search of the whole map.

Up to `LANES` origins are treated at once. Each has a column of the labels, and a bit of the masks.
"""

import functools
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, ranges
from tfo.kernels.compiling import inline_kernel, lean_kernel, side_by_side, unsigned
from tfo.routing.cch.customizing import customize
from tfo.routing.cch.hierarchy import NEVER, Hierarchy
from tfo.routing.cch.weights import PENALTY_MS
from tfo.routing.closures.upcoming import Deadlines
from tfo.routing.metric import Metric, Queries
from tfo.routing.timeline import QUICKEST, Timeline, turn_time

LANES = 64
ROUNDING_MS = 2
_EVERY_LANE = np.uint64(2**LANES - 1)
_UP, _DOWN, _ARC = range(3)


class _Bounds(NamedTuple):
    """Both are (2, arcs), as `Shortcuts.weight`."""

    least_ms: Ints
    most_ms: Ints


class _Labels(NamedTuple):
    """For the vertices above the origins and the destinations. The times are (vertices, `LANES`)."""

    vertex: Ints  # rising
    slot: Ints  # of each of the map's vertices among them
    climbed_ms: Ints  # the least, by upward moves alone
    least_ms: Ints
    most_ms: Ints
    needed: Ints  # the origins whose best routes may pass


class Corridors:
    """For one timed metric and any thread. Making it takes two customizations."""

    def __init__(self, metric: Metric, deadlines: Deadlines) -> None:
        self._metric = metric
        self._closes = np.isfinite(deadlines.turn_s) if len(deadlines.turn_s) else np.zeros(len(metric.step_ms), bool)
        turn_edge = metric.network.turn_edge

        def weigh(times_s: Floats, margin_ms: int, is_open: Bools) -> tuple[Ints, Ints]:
            untimed_ms = (metric.step_ms & -PENALTY_MS) + (metric.costs.extra_ms if metric.has_extra_costs else 0)
            step_ms = np.clip(1000 * times_s + margin_ms, 0, NEVER).astype(np.int64) + untimed_ms
            step_ms = np.where(is_open, np.minimum(step_ms, NEVER), NEVER).astype(np.int32)
            return step_ms, customize(metric.hierarchy, step_ms, pruned=False).weight

        is_open = metric.step_ms < NEVER
        (self._turn_ms, least_ms), (_, most_ms) = side_by_side(
            lambda: weigh(metric.timeline.least_s(turn_edge), -ROUNDING_MS, is_open),
            lambda: weigh(_most_s(metric.timeline, turn_edge), ROUNDING_MS, is_open & ~self._closes),
        )
        self._bounds = _Bounds(least_ms, most_ms)

    def of(self, ends: Queries, after_s: float, start: int, stop: int) -> Ints:
        """For each turn, a mask of the origins that may need it. The origin `start` has the lowest bit."""
        metric = self._metric
        turns = metric.network.turns
        hierarchy = metric.hierarchy
        lane, side = np.nonzero(ends.source_link[start:stop] >= 0)
        link = ends.source_link[start + lane, side]
        done = np.minimum(ends.source_m[start + lane, side] / metric.costs.length_m[turns.link_edge[link]], 1.0)
        count = turns.first[link + 1] - turns.first[link]
        turn = ranges(turns.first[link], turns.first[link + 1])
        first_vertex = turns.rank[turns.to[turn]]
        is_goal = np.zeros(metric.network.edge_count + 1, bool)
        is_goal[ends.target_edge] = True
        goals = turns.rank[is_goal[turns.link_edge]]
        labels = _labels_above(hierarchy, np.concatenate([first_vertex, goals]))
        labels.needed[labels.slot[goals]] = _EVERY_LANE

        first_s = np.empty(len(turn))
        _time_turns(metric.timeline, turn, metric.network.turn_edge[turn], np.repeat(done, count), after_s, first_s)
        turn_ms = metric.costs.turn_ms[turn]
        first_ms = (1000 * first_s).astype(np.int64) + (turn_ms & -PENALTY_MS)
        first_ms += metric.costs.extra_ms[turn] if metric.has_extra_costs else 0
        first_ms[turn_ms >= NEVER] = 2 * NEVER
        at = labels.slot[first_vertex], np.repeat(lane, count)
        np.minimum.at(labels.least_ms, at, np.clip(first_ms - ROUNDING_MS, 0, NEVER))
        np.minimum.at(
            labels.most_ms, at, np.where(self._closes[turn], NEVER, np.minimum(first_ms + ROUNDING_MS, NEVER))
        )

        by_move = np.zeros(self._bounds.least_ms.shape, np.uint64)
        by_turn = np.zeros(len(turns.to), np.uint64)
        _spread(hierarchy, self._bounds, labels)
        _mark_moves(hierarchy, self._bounds, labels, by_move)
        _unpack(hierarchy, self._bounds, self._turn_ms, by_move, np.empty((len(labels.slot), 3), np.int32), by_turn)
        by_turn[turn] = _EVERY_LANE
        return by_turn


def _most_s(timeline: Timeline, turn_edge: Ints) -> Floats:
    """The most time that each turn ever takes."""
    most_s = functools.reduce(np.maximum, timeline.step_s.T)
    waves = timeline.waves
    waving = np.flatnonzero(waves.row >= 0)
    crest_s = np.abs(waves.terms[:, 0]) + np.hypot(waves.terms[:, 1::2], waves.terms[:, 2::2]).sum(axis=1)
    most_s[waving] += np.maximum(crest_s, waves.lowest_s)[waves.row[waving]]
    most_s[waving] = np.maximum(most_s[waving], QUICKEST * timeline.edge_s[turn_edge[waving]].max(axis=1))
    return most_s


def _labels_above(hierarchy: Hierarchy, lowest: Ints) -> _Labels:
    is_above = np.zeros(len(hierarchy.parent), bool)
    _mark_above(hierarchy.parent, lowest, is_above)
    vertex = np.flatnonzero(is_above).astype(np.uint32)
    slot = np.empty(len(is_above), np.uint32)
    slot[vertex] = np.arange(len(vertex))
    climbed_ms, least_ms, most_ms = np.full((3, len(vertex), LANES), NEVER, np.int32)
    return _Labels(vertex, slot, climbed_ms, least_ms, most_ms, np.zeros(len(vertex), np.uint64))


@lean_kernel
def _mark_above(parent: Ints, lowest: Ints, is_above: Bools) -> None:
    for vertex in lowest:
        while vertex >= 0 and not is_above[vertex]:
            is_above[vertex] = True
            vertex = parent[vertex]


@lean_kernel
def _time_turns(timeline: Timeline, turn: Ints, edge: Ints, done: Floats, after_s: float, time_s: Floats) -> None:
    for at in range(len(turn)):
        time_s[at] = turn_time(timeline, unsigned(turn[at]), unsigned(edge[at]), after_s, done[at])


@inline_kernel
def _lower(labels: Ints, at: int, source: int, by_ms: int) -> None:
    for lane in range(LANES):
        labels[at, lane] = min(labels[at, lane], np.int32(labels[source, lane] + by_ms))


@lean_kernel
def _spread(hierarchy: Hierarchy, bounds: _Bounds, labels: _Labels) -> None:
    """Up from the origins, and then down to every vertex that has labels."""
    count = len(labels.vertex)
    for step in range(2 * count):
        way = _UP if step < count else _DOWN
        at = unsigned(step if way == _UP else 2 * count - 1 - step)
        vertex = labels.vertex[at]
        for lane in range(LANES if way == _UP else 0):
            labels.climbed_ms[at, lane] = labels.least_ms[at, lane]
        for arc in range(unsigned(hierarchy.first[vertex]), unsigned(hierarchy.first[vertex + 1])):
            if bounds.least_ms[way, arc] < NEVER:
                above = labels.slot[unsigned(hierarchy.head[arc])]
                onto, source = (above, at) if way == _UP else (at, above)
                _lower(labels.least_ms, onto, source, bounds.least_ms[way, arc])
                _lower(labels.most_ms, onto, source, bounds.most_ms[way, arc])


@lean_kernel
def _mark_moves(hierarchy: Hierarchy, bounds: _Bounds, labels: _Labels, by_move: Ints) -> None:
    """Back from the destinations: first the moves down that a best route may end with, and then the moves up."""
    count = len(labels.vertex)
    for step in range(2 * count):
        way = _DOWN if step < count else _UP
        at = unsigned(step if way == _DOWN else 2 * count - 1 - step)
        vertex = labels.vertex[at]
        before_ms = labels.climbed_ms if way == _UP else labels.least_ms
        for arc in range(unsigned(hierarchy.first[vertex]), unsigned(hierarchy.first[vertex + 1])):
            above = labels.slot[unsigned(hierarchy.head[arc])]
            onto, source = (above, at) if way == _UP else (at, above)
            move_ms = bounds.least_ms[way, arc]
            if move_ms < NEVER and labels.needed[onto]:
                mask = np.uint64(0)
                for lane in range(LANES):
                    most_ms = min(labels.most_ms[onto, lane], np.int32(NEVER - 1))
                    mask |= np.uint64(np.int32(before_ms[source, lane] + move_ms) <= most_ms) << np.uint64(lane)
                by_move[way, arc] = mask & labels.needed[onto]
                labels.needed[source] |= by_move[way, arc]


@lean_kernel
def _unpack(hierarchy: Hierarchy, bounds: _Bounds, turn_ms: Ints, by_move: Ints, wanted: Ints, by_turn: Ints) -> None:
    """From the highest vertex down, pass each move's mask on to the pairs of lower moves that it may stand for.

    `wanted` is a workspace. For each head, it has the most that the move up and the move down may take, and the arc.
    """
    first, head = hierarchy.first, hierarchy.head
    least_ms, most_ms = bounds
    for vertex in range(len(first) - 2, -1, -1):
        up_ms = down_ms = -1
        for arc in range(unsigned(first[vertex]), unsigned(first[vertex + 1])):
            top = unsigned(head[arc])
            wanted[top, _UP] = min(most_ms[_UP, arc], NEVER - 1) if by_move[_UP, arc] else -1
            wanted[top, _DOWN] = min(most_ms[_DOWN, arc], NEVER - 1) if by_move[_DOWN, arc] else -1
            wanted[top, _ARC] = arc
            up_ms, down_ms = max(up_ms, wanted[top, _UP]), max(down_ms, wanted[top, _DOWN])
        if max(up_ms, down_ms) < 0:
            continue
        for index in range(unsigned(hierarchy.below_first[vertex]), unsigned(hierarchy.below_first[vertex + 1])):
            low = unsigned(hierarchy.below[index])
            for way in range(2):
                near_ms = least_ms[1 - way, low]
                if near_ms > (down_ms if way == _DOWN else up_ms):
                    continue
                for side in range(unsigned(low + 1), unsigned(first[unsigned(hierarchy.tail[low] + 1)])):
                    top = unsigned(head[side])
                    if near_ms + least_ms[way, side] <= wanted[top, way]:
                        mask = by_move[way, unsigned(wanted[top, _ARC])]
                        by_move[1 - way, low] |= mask
                        by_move[way, side] |= mask
    for turn, move in enumerate(hierarchy.turn_move):
        if move >= 0 and turn_ms[turn] <= most_ms[move & 1, move >> 1]:
            by_turn[turn] = by_move[move & 1, move >> 1]
