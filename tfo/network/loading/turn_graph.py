"""The turn graph: which edge may follow which, and at what cost."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pymetis
import scipy.sparse

from tfo.kernels.arrays import Bools, Ints, offsets, owners, ranges
from tfo.network.facts import Facts, FactTable, Rule
from tfo.network.graph import Edges, Shapes, Turns
from tfo.network.loading.raw_roads import RoadMap
from tfo.network.loading.restrictions import Walk, Walks
from tfo.network.loading.wide_u_turns import wide_u_turns
from tfo.network.road_classes import CLASS_INDEX
from tfo.network.turns import TURN_TIMES, hairpins, headings, left_deg

LARGE = 200_000  # links, from which each cut is tried only once


def build_turns(
    road_map: RoadMap, edges: Edges, shapes: Shapes, facts: FactTable, *, is_named: Bools
) -> tuple[Turns, int]:
    """The turn graph, and the number of restrictions that it obeys.

    Every restriction becomes a set of forbidden walks. A link is the longest stretch of recent edges that
    begins such a walk, as in string matching, so overlapping restrictions need no special care. A turn that
    is forbidden only to some, or at some times, stays in the graph with facts that say so. A U-turn through a
    median or by slip roads is a walk too, whose last turn is marked.
    """
    walks = Walks(road_map.roads, edges)
    found = [walks.forbidden_by(restriction) for restriction in road_map.restrictions]
    if unmatched := found.count(None):
        road_map.notes["turn restrictions that fit no road of this map"] += unmatched
    forbidden: set[Walk] = set()
    bans: dict[Walk, list[Rule]] = defaultdict(list)
    for restriction, own in zip(road_map.restrictions, found, strict=True):
        for walk in own or ():
            if restriction.binds:
                bans[walk].append(restriction.binds)
            else:
                forbidden.add(walk)
    u_turns = {walk for walk in wide_u_turns(edges, shapes, walks, is_named) if forbidden.isdisjoint(_parts(walk))}
    link_edge, first, to, turn_facts, wide_u_turn = _connect(walks, edges, forbidden, bans, u_turns, facts)
    rank = _contraction_ranks(first, to)
    next_copy = np.full(len(link_edge), -1, np.int32)
    for link in range(len(edges.head), len(link_edge)):
        next_copy[link] = next_copy[link_edge[link]]
        next_copy[link_edge[link]] = link
    before, after = link_edge[owners(first)], link_edge[to]
    u_turn = edges.twin[before] == after
    leaving, arriving = headings(shapes)
    degrees = np.abs(left_deg(arriving[before], leaving[after]))
    times = TURN_TIMES
    bend_s = times.right_angle_s * np.maximum(degrees - times.free_bend_deg, 0) / (90 - times.free_bend_deg)
    bend_s *= ~(edges.roundabout[before] & edges.roundabout[after])
    is_ferry = edges.road_class == CLASS_INDEX["ferry"]
    wait_s = times.signal_s * edges.signal[before] + times.boarding_s * (is_ferry[after] & ~is_ferry[before])
    wait_s += np.array([_halts_s(each) for each in facts.listed()])[edges.end_facts[before]] * ~u_turn
    turns = Turns(
        first=first,
        to=to,
        cost_s=np.where(u_turn | wide_u_turn, times.u_turn_s, bend_s) + wait_s,
        u_turn=u_turn,
        link_edge=link_edge,
        next_copy=next_copy,
        rank=rank,
        hairpin=hairpins(edges, before, after, degrees),
        wide_u_turn=wide_u_turn,
        facts=turn_facts,
    )
    return turns, len(found) - unmatched


def _parts(walk: Walk) -> Iterator[Walk]:
    return (walk[start:stop] for stop in range(2, len(walk) + 1) for start in range(stop - 1))


def _halts_s(facts: Facts) -> float:
    """The time lost in passing a node."""
    times = TURN_TIMES
    halt_s = {"": 0.0, "gate": times.gate_s, "toll_booth": times.toll_booth_s, "border_control": times.border_s}
    return halt_s[facts.halt] + times.ford_s * facts.ford


class _Links(NamedTuple):
    """The fields of `Turns` that follow from the walks."""

    link_edge: Ints
    first: Ints
    to: Ints
    facts: Ints
    wide_u_turn: Bools


def _connect(
    walks: Walks, edges: Edges, forbidden: set[Walk], bans: dict[Walk, list[Rule]], u_turns: set[Walk], facts: FactTable
) -> _Links:
    count = len(edges.head)
    watched = (*forbidden, *bans, *u_turns)
    histories = sorted({walk[:n] for walk in watched for n in range(2, len(walk))})
    link_of = {history: link for link, history in enumerate(histories, start=count)}
    link_edge = np.concatenate([np.arange(count), [history[-1] for history in histories]]).astype(np.int32)
    junction = edges.head[link_edge]
    starts, stops = walks.first_leaving[junction], walks.first_leaving[junction + 1]
    first = offsets(stops - starts)
    to = walks.leaving[ranges(starts, stops)]
    turn_facts = np.zeros(len(to), np.int32)
    wide_u_turn = np.zeros(len(to), bool)

    # Any other link leads onto every edge that leaves its junction.
    for history in [*sorted({walk[:1] for walk in watched}), *histories]:
        for turn, edge in enumerate(walks.onward(history[-1]), start=first[link_of.get(history, history[0])]):
            endings = [(*history[n:], edge) for n in range(len(history) + 1)]
            if not forbidden.isdisjoint(endings):
                to[turn] = -1
                continue
            to[turn] = next((link_of[ending] for ending in endings if ending in link_of), edge)
            wide_u_turn[turn] = not u_turns.isdisjoint(endings)
            if binding := tuple(rule for ending in endings for rule in bans.get(ending, ())):
                turn_facts[turn] = facts.number(Facts(bans=binding))
    allowed = to >= 0
    return _Links(link_edge, offsets(allowed)[first], to[allowed], turn_facts[allowed], wide_u_turn[allowed])


def _contraction_ranks(first: Ints, to: Ints) -> Ints:
    """Nested dissection: the links that cut the city in two come last, and so on within each half."""
    count = len(first) - 1
    tail = owners(first)
    apart = tail != to
    if not apart.any():
        return np.arange(count, dtype=np.int32)
    graph = scipy.sparse.csr_array((np.ones(apart.sum(), bool), (tail[apart], to[apart])), shape=(count, count))
    graph = (graph + graph.T).tocsr()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    del graph, tail, apart
    tries = 4 if count < LARGE else 1
    _, rank = pymetis.nested_dissection(adjacency, options=pymetis.Options(seed=1, nseps=tries, ufactor=400))
    return np.asarray(rank, np.int32)
