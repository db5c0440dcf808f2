"""The turn graph: which edge may follow which, and at what cost."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pymetis
import scipy.sparse

from tfo.arrays import Ints, offsets, owners
from tfo.network.facts import Facts, FactTable, Rule
from tfo.network.graph import Edges, Shapes, Turns
from tfo.network.manoeuvres import hairpins, headings, left_deg
from tfo.network.roads import Restriction, Road, RoadMap
from tfo.network.tags import CLASS_INDEX

U_TURN_S = 20.0
RIGHT_ANGLE_S = 3.0
SIGNAL_S = 8.0  # the mean wait at a signal with no queue
BOARDING_S = 600.0  # the wait for a ferry, whose timetable is not known

Walk = tuple[int, ...]


def build_turns(road_map: RoadMap, edges: Edges, shapes: Shapes, facts: FactTable) -> tuple[Turns, int]:
    """The turn graph, and the number of restrictions that it obeys.

    Every restriction becomes a set of forbidden walks. A link is the longest stretch of recent edges that
    begins such a walk, as in string matching, so overlapping restrictions need no special care. A turn that
    is forbidden only to some, or at some times, stays in the graph with facts that say so.
    """
    roads = road_map.roads
    rules = _Rules(roads, edges.twin.tolist())
    found = [rules.forbidden_walks(restriction) for restriction in road_map.restrictions]
    if unmatched := sum(walks is None for walks in found):
        road_map.notes["turn restrictions that fit no road of this map"] += unmatched
    forbidden: set[Walk] = set()
    bans: dict[Walk, list[Rule]] = defaultdict(list)
    for restriction, walks in zip(road_map.restrictions, found, strict=True):
        for walk in walks or ():
            if restriction.binds:
                bans[walk].append(restriction.binds)
            else:
                forbidden.add(walk)
    histories = sorted({walk[:n] for walk in (*forbidden, *bans) for n in range(2, len(walk))})
    links = [(edge,) for edge in range(len(roads))] + histories
    link_of = {history: link for link, history in enumerate(links)}

    targets: list[list[int]] = []
    turn_facts: list[int] = []
    for history in links:
        targets.append([])
        for edge in rules.onward(history[-1]):
            endings = [(*history[n:], edge) for n in range(len(history) + 1)]
            if forbidden.isdisjoint(endings):
                targets[-1].append(next(link_of[ending] for ending in endings if ending in link_of))
                binding = tuple(rule for ending in endings for rule in bans.get(ending, ())) if bans else ()
                turn_facts.append(facts.number(Facts(bans=binding)) if binding else 0)

    first = offsets(np.array([len(row) for row in targets]))
    to = np.array([link for row in targets for link in row], np.int32)
    link_edge = np.array([history[-1] for history in links], np.int32)
    next_copy = np.full(len(links), -1, np.int32)
    for link in range(len(roads), len(links)):
        next_copy[link] = next_copy[link_edge[link]]
        next_copy[link_edge[link]] = link
    before, after = link_edge[owners(first)], link_edge[to]
    u_turn = edges.twin[before] == after
    leaving, arriving = headings(shapes)
    degrees = np.abs(left_deg(arriving[before], leaving[after]))
    # Slowing for a bend takes no time up to 30 degrees, and then more with the angle.
    bend_s = RIGHT_ANGLE_S * np.maximum(degrees - 30, 0) / 60 * ~(edges.roundabout[before] & edges.roundabout[after])
    is_ferry = edges.road_class == CLASS_INDEX["ferry"]
    wait_s = SIGNAL_S * edges.signal[before] + BOARDING_S * (is_ferry[after] & ~is_ferry[before])
    turns = Turns(
        first=first,
        to=to,
        cost_s=np.where(u_turn, U_TURN_S, bend_s) + wait_s,
        u_turn=u_turn,
        link_edge=link_edge,
        next_copy=next_copy,
        rank=_contraction_ranks(first, to),
        hairpin=hairpins(edges, before, after, degrees),
        facts=np.array(turn_facts, np.int32),
    )
    return turns, len(found) - unmatched


class _Rules:
    def __init__(self, roads: list[Road], twin: list[int]) -> None:
        self.roads = roads
        self.twin = twin
        self.leaving: dict[int, list[int]] = defaultdict(list)
        self.on_way: dict[int, list[int]] = defaultdict(list)
        for edge, road in enumerate(roads):
            self.leaving[road.tail].append(edge)
            for way in road.ways:
                self.on_way[way].append(edge)

    def onward(self, edge: int) -> list[int]:
        return self.leaving[self.roads[edge].head]

    def forbidden_walks(self, rule: Restriction) -> list[Walk] | None:
        """None if the restriction's ways do not meet on this map."""
        approaches = list(self._approaches(rule))
        # An `only_*` sign whose road is beyond the map, or is not for driving, still forbids all the others.
        targets = [self.roads[edge] for way in rule.to_ways for edge in self.on_way[way]]
        junctions = {self.roads[walk[-1]].head for walk in approaches}
        is_elsewhere = targets and all(junctions.isdisjoint((road.tail, road.head)) for road in targets)
        if not approaches or not rule.to_ways or is_elsewhere:
            return None
        walks: list[Walk] = []
        for walk in approaches:
            exits = [edge for edge in self.onward(walk[-1]) if self.roads[edge].ways[0] in rule.to_ways]
            if rule.via_node is not None and set(rule.from_ways) == set(rule.to_ways):
                # One way runs through the node, so only the sign tells turning back from going on.
                exits = [edge for edge in exits if (edge == self.twin[walk[-1]]) == rule.u_turn]
            if not rule.only:
                walks += [(*walk, edge) for edge in exits]
                continue
            for n in range(1, len(walk) + 1):
                allowed = exits if n == len(walk) else [walk[n]]
                walks += [(*walk[:n], edge) for edge in self.onward(walk[n - 1]) if edge not in allowed]
        return walks

    def _approaches(self, rule: Restriction) -> Iterator[Walk]:
        """Each walk from the `from` way up to the junction with the `to` way."""
        for edge in (edge for way in rule.from_ways for edge in self.on_way[way]):
            if rule.via_ways:
                yield from self._along_via((edge,), rule)
            elif self.roads[edge].head == rule.via_node:
                yield (edge,)

    def _along_via(self, walk: Walk, rule: Restriction) -> Iterator[Walk]:
        onward = [edge for edge in self.onward(walk[-1]) if edge != self.twin[walk[-1]] and edge not in walk]
        covered = {self.roads[edge].ways[0] for edge in walk[1:]} == set(rule.via_ways)
        if covered and any(self.roads[edge].ways[0] in rule.to_ways for edge in onward):
            yield walk
            return
        for edge in onward:
            if self.roads[edge].ways[0] in rule.via_ways:
                yield from self._along_via((*walk, edge), rule)


def _contraction_ranks(first: Ints, to: Ints) -> Ints:
    """Nested dissection: the links that cut the city in two come last, and so on within each half."""
    count = len(first) - 1
    tail = owners(first)
    apart = tail != to
    if not apart.any():
        return np.arange(count, dtype=np.int32)
    graph = scipy.sparse.csr_array((np.ones(apart.sum()), (tail[apart], to[apart])), shape=(count, count))
    graph = (graph + graph.T).tocsr()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    _, rank = pymetis.nested_dissection(adjacency, options=pymetis.Options(seed=1, nseps=4, ufactor=400))
    return np.asarray(rank, np.int32)
