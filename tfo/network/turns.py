"""Turn times on an empty road, and the turns that are recognised by their shape: hairpins and unprotected turns."""

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets, ranges
from tfo.network.graph import Edges, RoadNetwork, Shapes
from tfo.network.permissions import Use
from tfo.network.road_classes import IS_LINK

U_TURN_S = 20.0
RIGHT_ANGLE_S = 3.0
SIGNAL_S = 8.0  # the mean wait at a signal with no queue
BOARDING_S = 600.0  # the wait for a ferry, whose timetable is not known

HAIRPIN_DEG = 150.0
SAME_STREET_HAIRPIN_DEG = 120.0
TURNING_DEG = 40.0
INSIDE_JUNCTION_M = 30.0  # a shorter edge may be the gap between two carriageways


def headings(shapes: Shapes) -> tuple[Floats, Floats]:
    """The direction of each edge at its start and at its end, as complex numbers."""
    start, end = shapes.first[:-1], shapes.first[1:] - 1
    point = shapes.x + 1j * shapes.y
    return point[start + 1] - point[start], point[end] - point[end - 1]


def left_deg(before: Floats, after: Floats) -> Floats:
    return np.angle(after * before.conj(), deg=True)


def hairpins(edges: Edges, before: Ints, after: Ints, degrees: Floats) -> Bools:
    """Turning back where two carriageways become one road, or where a slip road meets a two-way one."""
    one_way = edges.twin < 0
    on_two_way = np.zeros(max(edges.head.max(), edges.tail.max()) + 1, bool)
    on_two_way[edges.head[~one_way & (edges.head != edges.tail)]] = True
    is_slip = one_way & IS_LINK[edges.road_class]
    carriageways = one_way[before] & one_way[after] & ~edges.roundabout[before] & ~edges.roundabout[after]
    same_street = (edges.name[before] == edges.name[after]) & (edges.road_class[before] == edges.road_class[after])
    sharp = (carriageways | is_slip[before] | is_slip[after]) & (degrees > HAIRPIN_DEG)
    sharp |= carriageways & same_street & (degrees > SAME_STREET_HAIRPIN_DEG)
    return sharp & on_two_way[edges.head[before]] & (before != after)


def unprotected_turns(network: RoadNetwork) -> Bools:
    """The turns to the far side, with no signal, that cross traffic from ahead or from that side."""
    edges = network.edges
    leaving, arriving = headings(network.shapes)
    before, after = network.turn_edge, network.turn_onto
    far_side = np.where(edges.keeps_left, -1, 1)
    across = (far_side[before] * left_deg(arriving[before], leaving[after]) > TURNING_DEG) | network.turns.u_turn
    is_short = edges.length_m < INSIDE_JUNCTION_M
    has_signal = edges.signal.copy()
    has_signal[after[edges.signal[before] & is_short[after] & ~network.turns.u_turn]] = True
    turns = np.flatnonzero(across & ~has_signal[before] & ~edges.roundabout[before] & ~edges.roundabout[after])

    crosses = np.zeros(len(before), bool)
    turn, other = _arriving_at(network, turns, edges.head[before[turns]])
    their_deg = far_side[before[turn]] * left_deg(arriving[before[turn]], arriving[other])
    oncoming = np.abs(their_deg) > 180 - TURNING_DEG
    # What comes out of the road that is turned into is crossed only if it has a third road to go on to.
    is_junction = np.bincount(turn[other != edges.twin[after[turn]]], minlength=len(before)) > 1
    from_far_side = (their_deg < -TURNING_DEG) & (is_junction | _has_choice(network))[turn]
    crosses[turn[(oncoming & (other != edges.twin[after[turn]])) | from_far_side]] = True

    turns = turns[is_short[after[turns]] & ~edges.signal[after[turns]] & ~network.turns.u_turn[turns]]
    turn, other = _arriving_at(network, turns, edges.head[after[turns]])
    crosses[turn[np.abs(left_deg(arriving[before[turn]], arriving[other])) > 180 - TURNING_DEG]] = True
    return crosses


def _has_choice(network: RoadNetwork) -> Bools:
    """For each turn, whether a public road leaves its junction besides its own two streets."""
    edges = network.edges
    is_public = network.for_cars.edge == Use.THROUGH
    leaving = np.bincount(edges.tail[is_public], minlength=edges.head.max() + 1)[edges.head[network.turn_edge]]
    back = edges.twin[network.turn_edge]
    return leaving > is_public[network.turn_onto].astype(int) + ((back >= 0) & is_public[back])


def _arriving_at(network: RoadNetwork, turns: Ints, junctions: Ints) -> tuple[Ints, Ints]:
    """Pairs of a turn and a public edge that ends at its junction."""
    head = network.edges.head
    public = np.flatnonzero(network.for_cars.edge == Use.THROUGH)
    first = offsets(np.bincount(head[public], minlength=head.max() + 1))
    starts, stops = first[junctions], first[junctions + 1]
    return np.repeat(turns, stops - starts), public[np.argsort(head[public])][ranges(starts, stops)]
