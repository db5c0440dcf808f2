"""A customizable contraction hierarchy over the turn graph (Dibbelt, Strasser and Wagner, 2016).

Its vertices are links, numbered by rank, and being at one means entering it. The shortcuts depend on the map
alone; `customizing` gives them weights, in whole milliseconds, so that equal paths compare as equal.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tfo.kernels.arrays import Ints, distinct, offsets, owners, with_room
from tfo.kernels.compiling import kernel
from tfo.network.derived import derived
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
    link: Ints  # of each vertex


_hierarchies: WeakKeyDictionary[RoadNetwork, Hierarchy] = WeakKeyDictionary()


def hierarchy_of(network: RoadNetwork) -> Hierarchy:
    """Built once for each network."""
    if network not in _hierarchies:
        _hierarchies[network] = Hierarchy(*derived(network, lambda: _build(network)))
    return _hierarchies[network]


def _build(network: RoadNetwork) -> Hierarchy:
    rank = network.turns.rank
    count = len(rank)
    before, after = rank[network.turn_from].astype(np.int64), rank[network.turns.to].astype(np.int64)
    turn_keys = np.minimum(before, after) * count + np.maximum(before, after)
    low, high = np.divmod(distinct(turn_keys[before != after]), count)
    first, head, parent = _contract(offsets(np.bincount(low, minlength=count)), high.astype(np.int32))
    tail = owners(first)
    keys = np.sort(tail.astype(np.int64) * count + head)
    head = (keys % count).astype(np.int32)
    turn_move = np.where(before == after, -1, 2 * np.searchsorted(keys, turn_keys) + (before > after))
    return Hierarchy(
        first=first,
        tail=tail,
        head=head,
        below_first=offsets(np.bincount(head, minlength=count)),
        below=np.argsort(head, kind="stable").astype(np.int32),
        parent=parent,
        turn_move=turn_move.astype(np.int32),
        link=np.argsort(rank).astype(np.int32),
    )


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
