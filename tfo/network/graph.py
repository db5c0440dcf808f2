"""The compiled road network: plain arrays, grouped by what they describe.

An *edge* is one direction of a street between two junctions. A *link* is an edge as the router sees it. Link
`e` is edge `e`; further links are copies of the edges inside a restriction that runs via a way, one for each
history that matters there.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tfo.arrays import Bools, Floats, Ints, owners
from tfo.network.geo import Frame

SAME_SPOT_M = 0.1


class Edges(NamedTuple):
    tail: Ints
    head: Ints
    twin: Ints  # the same street the other way, or -1
    length_m: Floats
    speed_mps: Floats  # on an empty road
    lanes: Ints
    road_class: Ints  # index into `tags.ROAD_CLASSES`
    name: Ints  # index into `RoadNetwork.names`
    signal: Bools
    roundabout: Bools
    bridge: Bools
    along_way: Bools
    level: Ints  # above the ground, or below it
    aliases: Ints  # index into `RoadNetwork.aliases`


class Shapes(NamedTuple):
    """The points of edge `e` are `first[e]:first[e + 1]`, both ends included."""

    first: Ints
    lat: Floats
    lon: Floats
    x: Floats
    y: Floats
    offset_m: Floats
    node_id: Ints  # as in the map file, or `NO_NODE`


class Turns(NamedTuple):
    """The legal moves out of link `a` are `first[a]:first[a + 1]`."""

    first: Ints
    to: Ints
    cost_s: Floats
    u_turn: Bools  # legal only where there is no other way on
    link_edge: Ints
    next_copy: Ints  # the next link of the same edge, or -1
    rank: Ints  # each link's place in the contraction order


class Ways(NamedTuple):
    """Pairs of an OpenStreetMap way and an edge on it."""

    way_id: Ints
    edge: Ints


class Grid(NamedTuple):
    """Square cells, each with the segments that cross it. A segment is named by its first shape point."""

    west: float
    south: float
    cell_m: float
    columns: int
    rows: int
    first: Ints
    segment: Ints
    edge: Ints

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north, in the network's frame."""
        return self.west, self.south, self.west + self.columns * self.cell_m, self.south + self.rows * self.cell_m


class Places(NamedTuple):
    """Points on edges. An edge of -1 is no place."""

    edge: Ints
    offset_m: Floats

    def take(self, which: Ints | Bools | slice) -> "Places":
        return Places(self.edge[which], self.offset_m[which])


@dataclass(frozen=True, eq=False, repr=False)
class RoadNetwork:
    """A city's roads, as `load_map` returns them."""

    frame: Frame
    edges: Edges
    shapes: Shapes
    turns: Turns
    ways: Ways
    grid: Grid
    names: list[str]
    notes: dict[str, int]
    restriction_count: int
    aliases: list[str]  # a road's numbers and other names, with semicolons between

    def __repr__(self) -> str:
        return f"<RoadNetwork of {self.edge_count} edges around {self.frame.lat:.4f}, {self.frame.lon:.4f}>"

    @property
    def edge_count(self) -> int:
        return len(self.edges.tail)

    @cached_property
    def free_flow_s(self) -> Floats:
        return self.edges.length_m / self.edges.speed_mps

    @cached_property
    def turn_from(self) -> Ints:
        return owners(self.turns.first)

    @cached_property
    def turn_edge(self) -> Ints:
        """The edge that each turn leaves."""
        return self.turns.link_edge[self.turn_from]

    @cached_property
    def core(self) -> Bools:
        """The edges of the largest part of the map in which every edge can reach every other."""
        graph = self.link_graph(self.usable_turns(np.zeros(self.edge_count, bool)))
        part = connected_components(graph, connection="strong")[1][: self.edge_count]
        return part == np.bincount(part, self.edges.length_m).argmax()

    def usable_turns(self, closed: Bools) -> Bools:
        """The turns to take while these edges are closed. A closure can make a dead end to turn round in."""
        turns = self.turns
        leads_on = ~turns.u_turn & ~closed[turns.link_edge[turns.to]]
        has_way_on = np.bincount(self.turn_from[leads_on], minlength=len(turns.link_edge)) > 0
        return ~(turns.u_turn & has_way_on[self.turn_from])

    def link_graph(self, usable: Bools) -> scipy.sparse.csr_array:
        count = len(self.turns.link_edge)
        ends = (self.turn_from[usable], self.turns.to[usable])
        return scipy.sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count, count))

    def opposite(self, places: Places) -> Places:
        """The same points in the other direction of travel; no place on a one-way street."""
        twin = np.where(places.edge >= 0, self.edges.twin[places.edge], -1).astype(np.int32)
        share = places.offset_m / self.edges.length_m[places.edge]
        return Places(twin, (1 - share) * self.edges.length_m[twin])

    def same_spot(self, mine: Places, theirs: Places) -> Bools:
        """Which places are at the same-numbered other, on either side of the street."""
        sides = theirs, self.opposite(theirs)
        same, across = ((mine.edge == edge) & (np.abs(mine.offset_m - at_m) < SAME_SPOT_M) for edge, at_m in sides)
        return same | across

    def street_name(self, edge: int) -> str:
        return self.names[self.edges.name[edge]]
