"""A customizable contraction hierarchy over the turn graph (Dibbelt, Strasser and Wagner, 2016).

Its vertices are links, numbered by rank, and being at one means entering it. The shortcuts depend on the map
alone; `customize` gives them weights. Weights are whole milliseconds, so that equal paths compare as equal.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tfo.arrays import Ints, offsets, owners, with_room
from tfo.kernels import kernel, lean_kernel
from tfo.network.graph import RoadNetwork

NEVER = 2**30 - 1  # the weight of no way through; two of them still fit an int32


class Hierarchy(NamedTuple):
    """Arc `a` joins `tail[a]` to the higher `head[a]`. Move `2a` goes up it, and move `2a + 1` down."""

    first: Ints  # the arcs of each tail, by rising head
    tail: Ints
    head: Ints
    below_first: Ints  # the arcs of each head, in `below`
    below: Ints
    parent: Ints  # in the elimination tree, or -1
    turn_move: Ints  # the move that each turn is, or -1 for a turn from a link to itself
    move_link: Ints  # the link that each move enters


class Upward(NamedTuple):
    """The moves that a search in one direction needs, from each vertex to higher ones."""

    first: Ints
    head: Ints
    weight: Ints
    move: Ints


class Shortcuts(NamedTuple):
    """A hierarchy under one set of weights."""

    forward: Upward
    backward: Upward
    halves: Ints  # (moves, 2): the two moves that a shortcut stands for, or -1 for a turn


_hierarchies: WeakKeyDictionary[RoadNetwork, Hierarchy] = WeakKeyDictionary()


def hierarchy_of(network: RoadNetwork) -> Hierarchy:
    """Built once for each network."""
    if network not in _hierarchies:
        _hierarchies[network] = _build(network)
    return _hierarchies[network]


def _build(network: RoadNetwork) -> Hierarchy:
    rank = network.turns.rank
    count = len(rank)
    before, after = rank[network.turn_from].astype(np.int64), rank[network.turns.to].astype(np.int64)
    turn_keys = np.minimum(before, after) * count + np.maximum(before, after)
    low, high = np.divmod(np.unique(turn_keys[before != after]), count)
    first, head, parent = _contract(offsets(np.bincount(low, minlength=count)), high.astype(np.int32))
    tail = owners(first)
    keys = np.sort(tail.astype(np.int64) * count + head)
    head = (keys % count).astype(np.int32)
    turn_move = np.where(before == after, -1, 2 * np.searchsorted(keys, turn_keys) + (before > after))
    link_at = np.argsort(rank).astype(np.int32)
    return Hierarchy(
        first=first,
        tail=tail,
        head=head,
        below_first=offsets(np.bincount(head, minlength=count)),
        below=np.argsort(head, kind="stable").astype(np.int32),
        parent=parent,
        turn_move=turn_move,
        move_link=np.column_stack([link_at[head], link_at[tail]]).ravel(),
    )


def customize(hierarchy: Hierarchy, turn_ms: Ints) -> Shortcuts:
    """Weigh the hierarchy, given the time from entering each turn's first link to entering its second."""
    weight = np.full(2 * len(hierarchy.head), NEVER, np.int32)
    real = hierarchy.turn_move >= 0
    weight[hierarchy.turn_move[real]] = turn_ms[real]
    halves = np.full((len(weight), 2), -1, np.int32)
    _weigh_shortcuts(hierarchy, weight, halves)
    shortest = weight.copy()
    _shorten_from_above(hierarchy, shortest)
    needed = (weight == shortest) & (weight < NEVER)

    def upward(direction: int) -> Upward:
        arcs = np.flatnonzero(needed[direction::2])
        first = np.searchsorted(arcs, hierarchy.first).astype(np.uint32)
        moves = (2 * arcs + direction).astype(np.int32)
        # Unsigned, which spares the searches Numba's check for a negative index.
        return Upward(first, hierarchy.head[arcs].view(np.uint32), weight[moves], moves)

    return Shortcuts(upward(0), upward(1), halves)


@kernel
def _contract(given_first: Ints, given: Ints) -> tuple[Ints, Ints, Ints]:
    """Remove the vertices from the lowest up. Each hands its neighbours to the lowest of them, its parent."""
    count = len(given_first) - 1
    first = np.zeros(count + 1, np.int64)
    head = np.empty(4 * len(given) + count, np.int32)
    parent = np.full(count, -1, np.int32)
    child = np.full(count, -1, np.int32)
    sibling = np.full(count, -1, np.int32)
    seen = np.full(count, -1, np.int32)
    size = 0
    for vertex in range(count):
        head = with_room(head, size + count)
        seen[vertex] = vertex
        neighbours = given[given_first[vertex] : given_first[vertex + 1]]
        source = child[vertex]
        while True:
            for other in neighbours:
                if seen[other] != vertex:
                    seen[other] = vertex
                    head[size] = other
                    size += 1
                    if parent[vertex] < 0 or other < parent[vertex]:
                        parent[vertex] = other
            if source < 0:
                break
            neighbours = head[first[source] : first[source + 1]]
            source = sibling[source]
        first[vertex + 1] = size
        if parent[vertex] >= 0:
            sibling[vertex] = child[parent[vertex]]
            child[parent[vertex]] = vertex
    return first, head[:size], parent


@kernel
def _weigh_shortcuts(hierarchy: Hierarchy, weight: Ints, halves: Ints) -> None:
    """Give each move the weight of its best path through lower vertices, by relaxing triangles upward."""
    first = hierarchy.first
    head = hierarchy.head
    arc_to = np.empty(len(first), np.int64)
    for vertex in range(len(first) - 1):
        for arc in range(first[vertex], first[vertex + 1]):
            arc_to[head[arc]] = arc
        for low in hierarchy.below[hierarchy.below_first[vertex] : hierarchy.below_first[vertex + 1]]:
            rising, falling = weight[2 * low], weight[2 * low + 1]
            stop = first[hierarchy.tail[low] + 1]
            if falling < NEVER:
                for side in range(low + 1, stop):
                    move = 2 * arc_to[head[side]]
                    if falling + weight[2 * side] < weight[move]:
                        weight[move] = falling + weight[2 * side]
                        halves[move, 0], halves[move, 1] = 2 * low + 1, 2 * side
            if rising < NEVER:
                for side in range(low + 1, stop):
                    move = 2 * arc_to[head[side]] + 1
                    if weight[2 * side + 1] + rising < weight[move]:
                        weight[move] = weight[2 * side + 1] + rising
                        halves[move, 0], halves[move, 1] = 2 * side + 1, 2 * low


@lean_kernel
def _shorten_from_above(hierarchy: Hierarchy, weight: Ints) -> None:
    """Lower each move to the true distance between its ends. No search needs a move that this lowers."""
    first = hierarchy.first
    head = hierarchy.head
    for vertex in range(len(first) - 2, -1, -1):
        for near in range(first[vertex], first[vertex + 1]):
            top = first[head[near]]
            up, down = weight[2 * near], weight[2 * near + 1]
            for far in range(near + 1, first[vertex + 1]):
                while head[top] != head[far]:
                    top += 1
                far_up, far_down = weight[2 * far], weight[2 * far + 1]
                weight[2 * far] = min(far_up, up + weight[2 * top])
                weight[2 * far + 1] = min(far_down, weight[2 * top + 1] + down)
                up = min(up, far_up + weight[2 * top + 1])
                down = min(down, weight[2 * top] + far_down)
            weight[2 * near] = up
            weight[2 * near + 1] = down
