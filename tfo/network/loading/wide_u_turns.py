"""U-turns that take several edges: through the median of a dual carriageway, or by slip roads.

Each is a walk from a street, over a few short edges, and back onto that street. All the walks grow together.
"""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, ranges
from tfo.network.graph import Edges, Shapes
from tfo.network.loading.restrictions import Walk, Walks
from tfo.network.road_classes import CLASS_INDEX, IS_LINK, IS_MOTORWAY
from tfo.network.turns import TURNING_DEG, headings, left_deg

MEDIAN_M = 60.0  # the widest gap between two carriageways of one name
NAMELESS_MEDIAN_M = 25.0  # one-way streets that share no name and are farther apart may have a block between them
SLIP_ROADS_M = 300.0  # a longer way round is an interchange, which any vehicle can take
MOST_BETWEEN = 6  # edges between leaving the street and coming back onto it


class _Growing(NamedTuple):
    """Walks that have left their street."""

    edges: Ints  # (walks, steps), the street first
    slip_m: Floats  # driven on slip roads since
    other_m: Floats  # and on other roads

    def take(self, which: Ints | Bools) -> "_Growing":
        return _Growing(*(column[which] for column in self))


def wide_u_turns(edges: Edges, shapes: Shapes, walks: Walks, is_named: Bools) -> list[Walk]:
    """It includes leaving a street by one slip road and rejoining it by another, to get round its signals."""
    leaving, arriving = headings(shapes)
    is_link = IS_LINK[edges.road_class]
    is_motorway = IS_MOTORWAY[edges.road_class]
    is_slip = is_link & ~is_motorway  # A motorway's ramp counts only where its end crosses a median.
    is_apart = edges.roundabout | (is_motorway & ~is_link) | (edges.road_class == CLASS_INDEX["ferry"])
    is_street = ~is_link & ~is_apart & (edges.road_class != CLASS_INDEX["service"])
    one_way = edges.twin < 0
    ways_on = np.diff(walks.first_leaving)[edges.head] - ~one_way

    starts = np.flatnonzero(is_street & ((ways_on > 1) | (one_way & is_named)))
    growing = _Growing(starts[:, None], *np.zeros((2, len(starts))))
    found: list[Walk] = []
    for between in range(MOST_BETWEEN + 1):
        junction = edges.head[growing.edges[:, -1]]
        first, stop = walks.first_leaving[junction], walks.first_leaving[junction + 1]
        growing = growing.take(np.repeat(np.arange(len(junction)), stop - first))
        street, last, onto = growing.edges[:, 0], growing.edges[:, -1], walks.leaving[ranges(first, stop)]
        growing = growing._replace(edges=np.column_stack([growing.edges, onto]))
        goes_on = (onto != edges.twin[last]) & (onto != street) & ~is_apart[onto]
        turned_deg = np.abs(left_deg(arriving[street], leaving[onto]))
        same_name = edges.name[street] == edges.name[onto]
        same_street = same_name & (is_named[street] | (edges.road_class[street] == edges.road_class[onto]))
        if between:
            is_back = goes_on & is_street[onto] & (turned_deg > 180 - TURNING_DEG)
            # Where a dual carriageway ends there is no other way on, and only the name tells it from a bend.
            widest_m = np.where(same_name & is_named[street], MEDIAN_M, NAMELESS_MEDIAN_M * (ways_on[street] > 1))
            through_median = one_way[street] & one_way[onto] & (growing.slip_m + growing.other_m <= widest_m)
            ends = is_back & (through_median | (same_street & (growing.slip_m > 0)))
            rejoins = goes_on & is_street[onto] & same_street & (turned_deg < TURNING_DEG)
            if between > 1:
                for row in np.flatnonzero(rejoins & is_slip[growing.edges[:, 1]] & is_slip[last]).tolist():
                    ends[row] = _has_signal_between(edges, walks, street[row], onto[row])
            found += map(tuple, growing.edges[ends].tolist())
            goes_on &= ~ends & ~rejoins
        else:
            stays = same_street & is_street[onto] & ((turned_deg < TURNING_DEG) | (ways_on[street] == 1))
            goes_on &= is_slip[onto] | (one_way[street] & ~stays)
        slip_m = growing.slip_m + edges.length_m[onto] * is_slip[onto]
        other_m = growing.other_m + edges.length_m[onto] * ~is_slip[onto]
        growing = _Growing(growing.edges, slip_m, other_m).take(
            goes_on & (slip_m <= SLIP_ROADS_M) & (other_m <= MEDIAN_M)
        )
    ways_in = np.bincount(edges.head, minlength=len(walks.first_leaving))[edges.tail] - ~one_way
    return [_decisive_part(walk, ways_in, ways_on) for walk in found]


def _decisive_part(walk: Walk, ways_in: Ints, ways_on: Ints) -> Walk:
    """A walk up to the turn that commits a vehicle to it, without the edges before that need not be remembered.

    So a lane that serves only U-turns is refused at its entrance, and most walks need no copy of an edge.
    """
    while len(walk) > 2 and ways_on[walk[-2]] == 1:
        walk = walk[:-1]
    while len(walk) > 2 and ways_in[walk[1]] == 1:
        walk = walk[1:]
    return walk


def _has_signal_between(edges: Edges, walks: Walks, start: int, end: int) -> bool:
    """Whether a street itself leads from one of its edges to another nearby, past a signal."""
    pending = [(start, 0.0, False)]
    seen = {start}
    while pending:
        edge, driven_m, has_signal = pending.pop()
        for onto in walks.onward(edge):
            if onto == end and has_signal:
                return True
            is_street = edges.name[onto] == edges.name[start] and not IS_LINK[edges.road_class[onto]]
            if is_street and onto not in seen and onto != edges.twin[edge] and driven_m < SLIP_ROADS_M:
                seen.add(onto)
                pending.append((onto, driven_m + edges.length_m[onto], has_signal or bool(edges.signal[onto])))
    return False
