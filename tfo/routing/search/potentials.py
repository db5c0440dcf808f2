"""The least time from any link to a target, read from the hierarchy as a search asks for it.

These are the CH-potentials of Strasser and Zeitz (2021).
"""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel, unsigned, wide
from tfo.network.graph import Turns
from tfo.routing.cch.customizing import Shortcuts, Upward
from tfo.routing.cch.hierarchy import NEVER, Hierarchy
from tfo.routing.search.fastest import climb

_VISIT, _TOP, _EDGE_A, _EDGE_B = range(4)


class Potentials(NamedTuple):
    """For one thread. Times are in milliseconds to the start of the target edges, and arrays are by vertex."""

    parent: Ints
    forward: Upward
    backward: Upward
    aimed: Ints  # the number of the target, the top of `above_target`, and the target's two edges
    down: Ints  # the time by descending alone
    above_target: Ints  # the vertices that have one
    climbed: Ints
    to_go: Ints  # it holds where `known` is the number of the target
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
    """Make these edges (-1: unused) the target, and return its number. If they were, all that is known stays."""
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
