"""Trips that begin or end where the map lets no car in or out: behind a gate, or in a one-way pocket."""

from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.components import Components, links_after
from tfo.network.graph import Places, RoadNetwork
from tfo.network.permissions import Use
from tfo.network.spatial.nearest import locate, nearest_places
from tfo.routing.metric import Metric, Queries

NEXT_STREET_M = 60.0
DEAD_END_M = 2000.0  # how far a trip's end is moved out of a pocket
# A pocket is this share of the main part's length at most: if one-way streets make it, and if anything else does.
ONE_WAY_SHARE = 0.5
OTHER_SHARE = 0.02
BEFORE_GATE_M = 0.5


class _DeadEnds:
    """Arrays by edge, for an ordinary car."""

    def __init__(self, network: RoadNetwork) -> None:
        every_turn = np.ones(len(network.turns.to), bool)
        usable = network.usable_turns(np.zeros(network.edge_count, bool))
        use = network.for_cars.edge
        public = usable & (use[network.turn_edge] != Use.ENDS_ONLY) & (use[network.turn_onto] != Use.ENDS_ONLY)
        weight = network.edges.length_m * np.where(use == Use.THROUGH, 1, 1e-6)
        parts = Components(network, every_turn, public, weight)
        tiny_m = OTHER_SHARE * parts.main_m.max()
        is_main = parts.is_main & (parts.main_m > tiny_m)

        def beside_main(*, backwards: bool) -> tuple[Bools, Bools]:
            joined = links_after(network, is_main, public, backwards=backwards)
            aside = usable & (use[network.turn_edge if backwards else network.turn_onto] != Use.THROUGH)
            joined = links_after(network, joined, aside, backwards=backwards)
            cluster_m = parts.cluster_m(~joined)
            by_one_ways = ~links_after(network, parts.is_main, every_turn, backwards=backwards)
            is_pocket = (cluster_m <= tiny_m) | (by_one_ways & (cluster_m <= ONE_WAY_SHARE * parts.main_m))
            return joined, (~joined & is_pocket)[: network.edge_count]

        entered, self.has_no_way_in = beside_main(backwards=False)
        left, self.has_no_way_out = beside_main(backwards=True)
        self.is_entered = parts.edges_of(entered)
        self.is_left = left[: network.edge_count]
        self.before_gate = _before_gates(network, entered, usable)


def _before_gates(network: RoadNetwork, entered: Bools, usable: Bools) -> Ints:
    """For each edge behind a gate, the edge that leads up to the nearest one; else -1."""
    turns = network.turns
    is_gate = (network.for_cars.turn == Use.BARRED) & (network.edges.end_facts[network.turn_edge] > 0)
    inward = (usable | is_gate) & ~entered[turns.to]
    outside = np.unique(network.turn_from[inward & entered[network.turn_from]])
    if not len(outside):
        return np.full(network.edge_count, -1, np.int32)
    ends = network.turn_from[inward], turns.to[inward]
    graph = scipy.sparse.csr_array((network.edges.length_m[network.turn_onto[inward]], ends), shape=(len(entered),) * 2)
    source = dijkstra(graph, indices=outside, min_only=True, return_predecessors=True)[2][: network.edge_count]
    return np.where((source >= 0) & ~entered[: network.edge_count], turns.link_edge[np.maximum(source, 0)], -1)


_known: WeakKeyDictionary[RoadNetwork, _DeadEnds] = WeakKeyDictionary()


def out_of_dead_ends(metric: Metric, queries: Queries) -> tuple[Queries, Bools]:
    """The queries with such ends moved to the gate or the nearest street that will do, and which were moved."""
    network = metric.network
    if network not in _known:
        _known[network] = _DeadEnds(network)
    pockets = _known[network]
    may_enter = metric.permissions.may_enter
    moved = Queries(*(column.copy() for column in queries))

    origins = Places(network.turns.link_edge[queries.source_link[:, 0]], queries.source_m[:, 0])
    can_leave = pockets.is_left[network.turns.link_edge[queries.source_link]] & (queries.source_link >= 0)
    stuck = np.flatnonzero((queries.source_link[:, 0] >= 0) & ~can_leave.any(axis=1))
    reach_m = np.where(pockets.has_no_way_out[origins.edge[stuck]], DEAD_END_M, NEXT_STREET_M)
    stuck, starts = _moved_to(network, origins, stuck, reach_m, pockets.is_left & may_enter)
    anew = metric.queries(starts, starts, True)
    moved.source_link[stuck], moved.source_m[stuck] = anew.source_link, anew.source_m

    targets = Places(queries.target_edge[:, 0], queries.target_m[:, 0])
    can_enter = pockets.is_entered[queries.target_edge] & (queries.target_edge >= 0)
    cut_off = (targets.edge >= 0) & ~can_enter.any(axis=1)
    gate = pockets.before_gate[targets.edge]
    waits = (gate >= 0) & network.may_stop[gate]  # A garage's gate may be in a tunnel.
    gated = np.flatnonzero(cut_off & waits)
    at_gate = Places(gate[gated], np.maximum(network.edges.length_m[gate[gated]] - BEFORE_GATE_M, 0))
    astray = np.flatnonzero(cut_off & ~waits & ((gate >= 0) | pockets.has_no_way_in[targets.edge]))
    astray, nearby = _moved_to(network, targets, astray, DEAD_END_M, pockets.is_entered & network.may_stop)
    for trips, ends in ((gated, at_gate), (astray, nearby)):
        anew = metric.queries(ends, ends)
        moved.target_edge[trips], moved.target_m[trips] = anew.target_edge, anew.target_m
    return moved, np.isin(np.arange(len(gate)), np.concatenate([stuck, gated, astray]))


def _moved_to(
    network: RoadNetwork, places: Places, trips: Ints, within_m: Floats | float, allowed: Bools
) -> tuple[Ints, Places]:
    """Those of the trips whose place has an allowed edge within reach, and the nearest place on one."""
    nearest, off_m = nearest_places(network, *locate(network, places.take(trips)).lat_lon, DEAD_END_M, allowed)
    return trips[off_m <= within_m], nearest.take(off_m <= within_m)
