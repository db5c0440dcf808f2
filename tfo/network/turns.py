"""Turn times on an empty road, and the turns that are recognised by their shape: hairpins and unprotected turns."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets, ranges
from tfo.network.graph import Edges, RoadNetwork, Shapes
from tfo.network.permissions import Use
from tfo.network.road_classes import IS_LINK


class TurnTimes(NamedTuple):
    """The seconds that turns and obstacles take on an empty road. They are priors, which a fleet's history corrects.

    They are compiled into the map, so a change needs a new `cache.FORMAT_VERSION`.
    """

    u_turn_s: float = 20.0  # to wait for a gap and turn round. OSRM's car profile charges the same.
    right_angle_s: float = 3.0  # lost in slowing from town speed for a corner, and in speeding up again
    free_bend_deg: float = 30.0  # a gentler bend needs no braking. Beyond it, the time grows with the angle.
    signal_s: float = 8.0  # the mean wait with no queue, where half of a cycle of about a minute is red
    boarding_s: float = 600.0  # the wait for a ferry whose timetable is not known: half of a 20-minute interval
    gate_s: float = 30.0  # to stop, have a gate or a rising bollard opened, and start again
    toll_booth_s: float = 20.0  # to brake from a main road's speed and pay, with no queue
    border_s: float = 180.0  # a check of papers. Many posts wave cars through, and others take far longer.
    ford_s: float = 15.0  # to slow to walking pace for a ford that is mapped as a point


TURN_TIMES = TurnTimes()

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


def ends_at_mini_roundabout(network: RoadNetwork) -> Bools:
    """For each edge."""
    return np.array([facts.kind == "mini_roundabout" for facts in network.facts])[network.edges.end_facts]


def far_side_turns(network: RoadNetwork) -> Bools:
    """The left turns, or the right turns where traffic keeps left."""
    leaving, arriving = headings(network.shapes)
    before = network.turn_edge
    far_side = np.where(network.edges.keeps_left[before], -1, 1)
    return far_side * left_deg(arriving[before], leaving[network.turn_onto]) > TURNING_DEG


def unprotected_turns(network: RoadNetwork) -> Bools:
    """The turns to the far side, with no signal, that cross traffic from ahead or from that side."""
    edges = network.edges
    _, arriving = headings(network.shapes)
    before, after = network.turn_edge, network.turn_onto
    far_side = np.where(edges.keeps_left, -1, 1)
    across = far_side_turns(network) | network.turns.u_turn
    is_short = edges.length_m < INSIDE_JUNCTION_M
    has_signal = edges.signal.copy()
    has_signal[after[edges.signal[before] & is_short[after] & ~network.turns.u_turn]] = True
    circles = edges.roundabout[before] | edges.roundabout[after] | ends_at_mini_roundabout(network)[before]
    turns = np.flatnonzero(across & ~has_signal[before] & ~circles)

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
