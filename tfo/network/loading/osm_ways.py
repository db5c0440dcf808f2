"""Cutting OpenStreetMap's ways into roads, each from a junction to the next."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets, owners, ranges
from tfo.network.facts import Facts
from tfo.network.geo import haversine_m
from tfo.network.loading.ferries import Crossing
from tfo.network.loading.raw_roads import Kind, RawRoads

SEAM_M = 2.0
FIRST_BLOCKED_END = 2**62
NO_SIGNAL, FORWARD, BACKWARD, BOTH, UNDIRECTED = range(5)


class OsmWays(NamedTuple):
    """By rising id. Way `w` has the nodes `node_id[first[w]:first[w + 1]]`."""

    id: Ints
    first: Ints
    node_id: Ints
    kind: Ints  # (ways, 2): an index into `kinds` along it and against it, or -1
    two_way: Bools
    crossings: list[Crossing]
    kinds: list[Kind]


class Nodes(NamedTuple):
    """By rising id. One that the file lacks has no latitude."""

    id: Ints
    lat: Floats
    lon: Floats
    facts: Ints  # an index into `listed`, in which 0 is none
    is_barrier: Bools  # that nobody ever passes, other than a gate
    signal: Ints  # the direction that it faces
    listed: list[Facts]


def roads_of(ways: OsmWays, nodes: Nodes, notes: Counter[str]) -> RawRoads:
    node, way, goes_on = _unbroken_runs(ways, nodes, notes)
    is_junction = (np.bincount(node, minlength=len(nodes.id)) > 1) | (nodes.facts > 0)
    cuts = np.flatnonzero(is_junction[node] | ~goes_on | np.append(True, ~goes_on[:-1])[: len(node)])
    piece = np.stack([cuts[:-1], cuts[1:]], axis=1)[goes_on[cuts[:-1]]]  # where in `node` each begins and ends
    ends = _junction_ids(nodes)[node[piece]]
    # Each side of a barrier ends at a junction of its own, so nothing connects through it.
    blocked = nodes.is_barrier[node[piece]]
    ends[blocked] = FIRST_BLOCKED_END + np.arange(np.count_nonzero(blocked))

    kind, kinds = _with_crossings(ways, nodes, notes)
    of_piece, backward = np.nonzero(kind[way[piece[:, 0]]] >= 0)
    start, stop = piece[of_piece].T
    first = offsets(stop + 1 - start)
    at = ranges(start, stop + 1)
    np.subtract(np.repeat(start + stop, np.diff(first)), at, out=at, where=np.repeat(backward == 1, np.diff(first)))
    point = node[at]
    del at
    way = way[start]
    return RawRoads(
        tail=ends[of_piece, backward],
        head=ends[of_piece, 1 - backward],
        first=first,
        node_id=nodes.id[point],
        lat=nodes.lat[point],
        lon=nodes.lon[point],
        first_way=np.arange(len(way) + 1),
        way_id=ways.id[way],
        signal=_meets_signal(nodes, first, point, backward, ways.two_way[way]),
        length_m=np.zeros(len(way)),
        kind=kind[way, backward],
        end_facts=nodes.facts[point[first[1:] - 1]],
        kinds=kinds,
        node_facts=nodes.listed,
    )


def _unbroken_runs(ways: OsmWays, nodes: Nodes, notes: Counter[str]) -> tuple[Ints, Ints, Bools]:
    """The nodes of all the ways, the way of each, and whether a road leads on from it to the next."""
    node = np.searchsorted(nodes.id, ways.node_id).astype(np.int32)
    way = owners(ways.first)
    is_new = np.append(True, (node[1:] != node[:-1]) | (way[1:] != way[:-1]))[: len(node)]
    node, way = node[is_new], way[is_new]
    present = ~np.isnan(nodes.lat[node])
    if split := len(np.unique(way[~present])):
        notes["ways split where the file lacks their nodes"] += split
    goes_on = np.append(present[:-1] & present[1:] & (way[:-1] == way[1:]), False)[: len(node)]
    kept = goes_on | np.roll(goes_on, 1)
    return node[kept], way[kept], goes_on[kept]


def _junction_ids(nodes: Nodes) -> Ints:
    """A road is split at longitude 180, with an end on each side. The western end gets the eastern one's id."""
    ids = nodes.id.copy()
    east = np.flatnonzero(nodes.lon > 179.9999)
    for west in np.flatnonzero(nodes.lon < -179.9999).tolist() if len(east) else ():
        apart_m = haversine_m(nodes.lat[west], nodes.lon[west], nodes.lat[east], nodes.lon[east])
        if apart_m.min() <= SEAM_M:
            ids[west] = nodes.id[east[apart_m.argmin()]]
    return ids


def _with_crossings(ways: OsmWays, nodes: Nodes, notes: Counter[str]) -> tuple[Ints, list[Kind]]:
    """The ways' kinds, with a ferry's speed from its duration. Of several durations for one way, the slowest counts."""
    speeds_kph: dict[int, float] = {}
    for crossing in ways.crossings:
        timed = [way for way_id in crossing.timed_ways for way in range(*ways.id.searchsorted([way_id, way_id + 1]))]
        length_m = sum(_length_m(nodes, line) for line in crossing.lines)
        if timed and np.isnan(length_m):  # The part that the map has would be crossed too slowly.
            notes["ferries that run beyond the map (their duration is not used)"] += 1
            continue
        for way in timed:
            speeds_kph[way] = min(max(3.6 * length_m / crossing.duration_s, 0.1), speeds_kph.get(way, 300))
    kind = ways.kind.copy()
    kinds = [*ways.kinds]
    for way, speed_kph in speeds_kph.items():
        for side in np.flatnonzero(kind[way] >= 0).tolist():
            kinds.append(kinds[kind[way, side]]._replace(speed_kph=speed_kph))
            kind[way, side] = len(kinds) - 1
    return kind, kinds


def _length_m(nodes: Nodes, node_ids: list[int]) -> float:
    """NaN if the line or one of its nodes is missing."""
    if not node_ids or not len(nodes.id):
        return np.nan
    node = np.minimum(np.searchsorted(nodes.id, node_ids), len(nodes.id) - 1)
    lat, lon = np.where(nodes.id[node] == node_ids, nodes.lat[node], np.nan), nodes.lon[node]
    return float(haversine_m(lat[:-1], lon[:-1], lat[1:], lon[1:]).sum())


def _meets_signal(nodes: Nodes, first: Ints, point: Ints, backward: Ints, two_way: Bools) -> Bools:
    """On a two-way street, a signal with no direction is taken to guard the nearer junction."""
    at = np.flatnonzero(nodes.signal[point])
    road = np.searchsorted(first, at, "right") - 1
    facing = nodes.signal[point[at]]
    here, tail, head = (nodes.lat[point[n]] + 1j * nodes.lon[point[n]] for n in (at, first[road], first[road + 1] - 1))
    guards = (facing == UNDIRECTED) & (~two_way[road] | (np.abs(here - head) <= np.abs(here - tail)))
    guards |= (facing == BOTH) | (facing == FORWARD + backward[road])
    signal = np.zeros(len(backward), bool)
    signal[road[guards & (at > first[road])]] = True
    return signal
