"""Giving a hierarchy its weights: all of them, or those that a few changed turns can affect."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.kernels.compiling import inline_kernel, kernel, lean_kernel, unsigned, wide
from tfo.routing.cch.hierarchy import NEVER, Hierarchy

HINT_BITS = 8
HINTS = 2**HINT_BITS - 1


class Upward(NamedTuple):
    """The moves that a search in one direction needs, from each vertex to higher ones.

    `first` and `head` are unsigned, which spares the searches Numba's check for a negative index.
    """

    first: Ints
    head: Ints
    weight: Ints


class Shortcuts(NamedTuple):
    """A hierarchy under one set of weights. The last two are (2, arcs): up each arc, and down it."""

    forward: Upward
    backward: Upward
    weight: Ints  # by way of lower vertices
    hint: Ints  # 0 for a turn. Else 1 more than the place of its first half among the arcs `below`, modulo `HINTS`.


def customize(hierarchy: Hierarchy, step_ms: Ints, *, pruned: bool = True) -> Shortcuts:
    """`step_ms` is by turn. Pruning doubles the work and the memory, and makes searches over twice as quick."""
    weight = np.empty((2, len(hierarchy.head)), np.int32)
    hint = np.empty(weight.shape, np.uint8)
    _weigh(hierarchy, step_ms, np.ones(len(hierarchy.parent), bool), weight, hint)
    if not pruned:
        return _with_every_move(hierarchy, weight, hint)
    shortest = weight.copy()
    _shorten_from_above(hierarchy, *shortest)
    forward, backward = (Upward(*_needed(hierarchy, weight[way], shortest[way])) for way in (0, 1))
    return Shortcuts(forward, backward, weight, hint)


def amend(hierarchy: Hierarchy, earlier: Shortcuts, earlier_ms: Ints, step_ms: Ints) -> Shortcuts:
    """Far quicker than `customize` where few turns differ. The result is not pruned."""
    moves = hierarchy.turn_move[step_ms != earlier_ms]
    if not len(moves):
        return earlier
    affected = np.zeros(len(hierarchy.parent), bool)
    _mark_ancestors(hierarchy.parent, hierarchy.tail[moves[moves >= 0] // 2], affected)
    weight, hint = earlier.weight.copy(), earlier.hint.copy()
    _weigh(hierarchy, step_ms, affected, weight, hint)
    return _with_every_move(hierarchy, weight, hint)


def _with_every_move(hierarchy: Hierarchy, weight: Ints, hint: Ints) -> Shortcuts:
    arcs = hierarchy.first.astype(np.uint32), hierarchy.head.view(np.uint32)
    return Shortcuts(Upward(*arcs, weight[0]), Upward(*arcs, weight[1]), weight, hint)


@inline_kernel
def arc_to(hierarchy: Hierarchy, start: int, stop: int, head: int) -> int:
    """Among some arcs of one tail, the one to this head. If there is none, it is another of them."""
    count = stop - start
    while count > 1:
        half = count >> 1
        start += half * (hierarchy.head[unsigned(start + half)] <= head)
        count -= half
    return start


@inline_kernel
def halves(hierarchy: Hierarchy, shortcuts: Shortcuts, move: int) -> tuple[int, int]:
    """The two moves that a shortcut stands for. Storing them would take four times its hint's and weight's memory."""
    arc, way = unsigned(move >> 1), move & 1
    weight = shortcuts.weight
    tail, head = unsigned(hierarchy.tail[arc]), wide(hierarchy.head[arc])
    index = hierarchy.below_first[tail] + wide(shortcuts.hint[way, arc]) - 1
    while True:
        low = wide(hierarchy.below[unsigned(index)])
        side = arc_to(hierarchy, low, hierarchy.first[unsigned(hierarchy.tail[unsigned(low)] + 1)], head)
        index += HINTS
        if index >= hierarchy.below_first[tail + unsigned(1)] or (
            hierarchy.head[side] == head and weight[1 - way, low] + weight[way, side] == weight[way, arc]
        ):
            return (2 * side + 1, 2 * low) if way else (2 * low + 1, 2 * side)


@lean_kernel
def _mark_ancestors(parent: Ints, vertices: Ints, marked: Bools) -> None:
    for vertex in vertices:
        while vertex >= 0 and not marked[vertex]:
            marked[vertex] = True
            vertex = parent[vertex]


@kernel
def _weigh(hierarchy: Hierarchy, step_ms: Ints, wanted: Bools, weight: Ints, hint: Ints) -> None:
    """Give each move of the `wanted` tails the weight of its best path through lower vertices."""
    first = hierarchy.first
    head = hierarchy.head
    up, down = weight[0], weight[1]
    for vertex in range(len(wanted)):
        if wanted[vertex]:
            for arc in range(unsigned(first[vertex]), unsigned(first[vertex + 1])):
                up[arc] = down[arc] = NEVER
    for turn, own in enumerate(hierarchy.turn_move):
        if own >= 0 and wanted[hierarchy.tail[own // 2]]:
            weight[own & 1, own // 2] = step_ms[turn]

    # By head, a weight above its hint, so that taking the least needs no branch.
    best = np.empty((len(first), 2), np.int64)
    for vertex in range(len(wanted)):
        if not wanted[vertex]:
            continue
        arcs = range(unsigned(first[vertex]), unsigned(first[vertex + 1]))
        for arc in arcs:
            best[unsigned(head[arc]), 0] = wide(up[arc]) << HINT_BITS
            best[unsigned(head[arc]), 1] = wide(down[arc]) << HINT_BITS
        place = 0
        for index in range(unsigned(hierarchy.below_first[vertex]), unsigned(hierarchy.below_first[vertex + 1])):
            place = place + 1 if place < HINTS else 1
            low = unsigned(hierarchy.below[index])
            if min(up[low], down[low]) >= NEVER:
                continue
            rising, falling = wide(up[low]) << HINT_BITS | place, wide(down[low]) << HINT_BITS | place
            for side in range(unsigned(low + 1), unsigned(first[unsigned(hierarchy.tail[low] + 1)])):
                top = unsigned(head[side])
                best[top, 0] = min(best[top, 0], falling + (wide(up[side]) << HINT_BITS))
                best[top, 1] = min(best[top, 1], rising + (wide(down[side]) << HINT_BITS))
        for arc in arcs:
            top = unsigned(head[arc])
            up[arc], down[arc] = best[top, 0] >> HINT_BITS, best[top, 1] >> HINT_BITS
            hint[0, arc], hint[1, arc] = best[top, 0] & HINTS, best[top, 1] & HINTS


@lean_kernel
def _shorten_from_above(hierarchy: Hierarchy, up: Ints, down: Ints) -> None:
    """Lower each move to the true distance between its ends. No search needs a move that this lowers."""
    first = hierarchy.first
    head = hierarchy.head
    for vertex in range(len(first) - 2, -1, -1):
        stop = unsigned(first[vertex + 1])
        for near in range(unsigned(first[vertex]), stop):
            top = unsigned(first[unsigned(head[near])])
            near_up, near_down = up[near], down[near]
            for far in range(unsigned(near + 1), stop):
                while head[top] != head[far]:
                    top = unsigned(top + 1)
                far_up, far_down = up[far], down[far]
                up[far] = min(far_up, near_up + up[top])
                down[far] = min(far_down, down[top] + near_down)
                near_up = min(near_up, far_up + down[top])
                near_down = min(near_down, up[top] + far_down)
            up[near] = near_up
            down[near] = near_down


@kernel
def _needed(hierarchy: Hierarchy, weight: Ints, shortest: Ints) -> tuple[Ints, Ints, Ints]:
    """The fields of an `Upward`, with the moves that are open and have no better way round from above."""
    count = 0
    for arc in range(len(weight)):
        count += (weight[arc] == shortest[arc]) & (weight[arc] < NEVER)
    first = np.zeros(len(hierarchy.first), np.uint32)
    heads, weights = np.empty(count + 1, np.uint32), np.empty(count + 1, np.int32)
    count = 0
    for vertex in range(len(first) - 1):
        for at in range(unsigned(hierarchy.first[vertex]), unsigned(hierarchy.first[vertex + 1])):
            heads[unsigned(count)] = hierarchy.head[at]
            weights[unsigned(count)] = weight[at]
            count += (weight[at] == shortest[at]) & (weight[at] < NEVER)
        first[vertex + 1] = count
    return first, heads[:count], weights[:count]
