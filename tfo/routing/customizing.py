"""Giving a hierarchy its weights: all of them, or those that a few changed turns can affect."""

from typing import NamedTuple

import numpy as np

from tfo.arrays import Bools, Ints
from tfo.kernels import kernel, lean_kernel, side_by_side, unsigned
from tfo.routing.hierarchy import NEVER, Hierarchy


class Upward(NamedTuple):
    """The moves that a search in one direction needs, from each vertex to higher ones.

    `first` and `head` are unsigned, which spares the searches Numba's check for a negative index.
    """

    first: Ints
    head: Ints
    weight: Ints
    move: Ints


class Shortcuts(NamedTuple):
    """A hierarchy under one set of weights."""

    forward: Upward
    backward: Upward
    halves: Ints  # (moves, 2): the two moves that a shortcut stands for, or -1 for a turn


class Customized(NamedTuple):
    shortcuts: Shortcuts
    step_ms: Ints  # of each turn, from entering its first link to entering its second
    weight: Ints  # of each move, by way of lower vertices


def customize(hierarchy: Hierarchy, step_ms: Ints) -> Customized:
    weight = np.empty(2 * len(hierarchy.head), np.int32)
    halves = np.empty((len(weight), 2), np.int32)
    _weigh(hierarchy, step_ms, np.ones(len(hierarchy.parent), bool), weight, halves)
    shortest = weight.copy()
    _shorten_from_above(hierarchy, shortest)
    forward, backward = (Upward(*_needed(hierarchy, weight, shortest, direction)) for direction in (0, 1))
    return Customized(Shortcuts(forward, backward, halves), step_ms, weight)


def amend(hierarchy: Hierarchy, earlier: Customized, step_ms: Ints) -> Shortcuts:
    """Far quicker than `customize` where few turns differ. Searches take longer, since no move is left out."""
    moves = hierarchy.turn_move[step_ms != earlier.step_ms]
    if not len(moves):
        return earlier.shortcuts
    affected = np.zeros(len(hierarchy.parent), bool)
    _mark_ancestors(hierarchy.parent, hierarchy.tail[moves[moves >= 0] // 2], affected)
    weight, halves = side_by_side(earlier.weight.copy, earlier.shortcuts.halves.copy)
    _weigh(hierarchy, step_ms, affected, weight, halves)
    first = hierarchy.first.astype(np.uint32)

    def every_move(way: int) -> Upward:
        moves = np.arange(way, len(weight), 2, dtype=np.int32)
        return Upward(first, hierarchy.head.view(np.uint32), weight[way::2].copy(), moves)

    return Shortcuts(*side_by_side(lambda: every_move(0), lambda: every_move(1)), halves)


@lean_kernel
def _mark_ancestors(parent: Ints, vertices: Ints, marked: Bools) -> None:
    for vertex in vertices:
        while vertex >= 0 and not marked[vertex]:
            marked[vertex] = True
            vertex = parent[vertex]


@kernel
def _weigh(hierarchy: Hierarchy, step_ms: Ints, wanted: Bools, weight: Ints, halves: Ints) -> None:
    """Give each move of the `wanted` tails the weight of its best path through lower vertices."""
    first = hierarchy.first
    head = hierarchy.head
    for vertex in range(len(wanted)):
        if wanted[vertex]:
            for move in range(unsigned(2 * first[vertex]), unsigned(2 * first[vertex + 1])):
                weight[move] = NEVER
                halves[move, 0] = halves[move, 1] = -1
    for turn, own in enumerate(hierarchy.turn_move):
        if own >= 0 and wanted[hierarchy.tail[own // 2]]:
            weight[own] = step_ms[turn]

    move_up_to = np.empty(len(first), np.uint32)
    for vertex in range(len(wanted)):
        if not wanted[vertex]:
            continue
        for arc in range(first[vertex], first[vertex + 1]):
            move_up_to[unsigned(head[unsigned(arc)])] = 2 * arc
        for index in range(hierarchy.below_first[vertex], hierarchy.below_first[vertex + 1]):
            low = unsigned(hierarchy.below[unsigned(index)])
            rising, falling = weight[unsigned(2 * low)], weight[unsigned(2 * low + 1)]
            if min(rising, falling) >= NEVER:
                continue
            for side in range(unsigned(low + 1), unsigned(first[unsigned(hierarchy.tail[low] + 1)])):
                up = move_up_to[unsigned(head[side])]
                down = unsigned(up + 1)
                up_ms, down_ms = falling + weight[unsigned(2 * side)], weight[unsigned(2 * side + 1)] + rising
                if up_ms < weight[up]:
                    weight[up] = up_ms
                    halves[up, 0], halves[up, 1] = 2 * low + 1, 2 * side
                if down_ms < weight[down]:
                    weight[down] = down_ms
                    halves[down, 0], halves[down, 1] = 2 * side + 1, 2 * low


@lean_kernel
def _shorten_from_above(hierarchy: Hierarchy, weight: Ints) -> None:
    """Lower each move to the true distance between its ends. No search needs a move that this lowers."""
    first = hierarchy.first
    head = hierarchy.head
    for vertex in range(len(first) - 2, -1, -1):
        stop = unsigned(first[vertex + 1])
        for near in range(unsigned(first[vertex]), stop):
            top = unsigned(first[unsigned(head[near])])
            up, down = weight[unsigned(2 * near)], weight[unsigned(2 * near + 1)]
            for far in range(unsigned(near + 1), stop):
                while head[top] != head[far]:
                    top = unsigned(top + 1)
                top_up, top_down = weight[unsigned(2 * top)], weight[unsigned(2 * top + 1)]
                far_up, far_down = weight[unsigned(2 * far)], weight[unsigned(2 * far + 1)]
                weight[unsigned(2 * far)] = min(far_up, up + top_up)
                weight[unsigned(2 * far + 1)] = min(far_down, top_down + down)
                up = min(up, far_up + top_down)
                down = min(down, top_up + far_down)
            weight[unsigned(2 * near)] = up
            weight[unsigned(2 * near + 1)] = down


@kernel
def _needed(hierarchy: Hierarchy, weight: Ints, shortest: Ints, direction: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The fields of an `Upward`, with the moves that are open and have no better way round from above."""
    first = np.zeros(len(hierarchy.first), np.uint32)
    moves = np.empty(len(hierarchy.head) + 1, np.int32)
    count = 0
    for vertex in range(len(first) - 1):
        for arc in range(hierarchy.first[vertex], hierarchy.first[vertex + 1]):
            move = unsigned(2 * arc + direction)
            moves[unsigned(count)] = move
            count += (weight[move] == shortest[move]) & (weight[move] < NEVER)
        first[vertex + 1] = count
    heads, weights, kept = np.empty(count, np.uint32), np.empty(count, np.int32), np.empty(count, np.int32)
    for index in range(count):
        kept[index] = move = unsigned(moves[index])
        heads[index] = hierarchy.head[unsigned(move // 2)]
        weights[index] = weight[move]
    return first, heads, weights, kept
