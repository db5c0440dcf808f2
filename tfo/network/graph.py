"""The compiled road network: plain arrays, grouped by what they describe.

An *edge* is one direction of a street between two junctions. A *link* is an edge as the router sees it. Link
`e` is edge `e`; further links are copies of the edges inside a restriction that runs via a way or inside a
wide U-turn, one for each history that matters there.

The network has every road and turn that some vehicle may use at some time. `Permissions` say which one vehicle may.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tfo.kernels.arrays import Bools, Floats, Ints, distinct, offsets, owners, ranges
from tfo.network.facts import Facts
from tfo.network.geo import Frame
from tfo.network.permissions import Permissions, Use, Uses
from tfo.network.road_classes import CLASS_INDEX, IS_LINK, IS_MOTORWAY

SAME_SPOT_M = 0.1


class Edges(NamedTuple):
    tail: Ints
    head: Ints
    twin: Ints  # the same street the other way, or -1
    length_m: Floats
    speed_mps: Floats  # on an empty road
    lanes: Ints
    road_class: Ints  # index into `road_classes.ROAD_CLASSES`
    name: Ints  # index into `RoadNetwork.names`
    signal: Bools
    roundabout: Bools
    bridge: Bools
    along_way: Bools
    level: Ints  # above the ground, or below it
    aliases: Ints  # index into `RoadNetwork.aliases`
    ref: Ints  # index into `RoadNetwork.refs`
    toll: Bools
    tunnel: Bools
    unpaved: Bools
    keeps_left: Bools
    facts: Ints  # index into `RoadNetwork.facts`
    end_facts: Ints  # likewise, for the node that it ends at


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
    """The moves out of link `a` are `first[a]:first[a + 1]`."""

    first: Ints
    to: Ints
    cost_s: Floats
    u_turn: Bools  # legal only where there is no other way on
    link_edge: Ints
    next_copy: Ints  # the next link of the same edge, or -1
    rank: Ints  # each link's place in the contraction order
    hairpin: Bools
    wide_u_turn: Bools  # commits a vehicle to a U-turn through a median or by slip roads
    facts: Ints  # index into `RoadNetwork.facts`

    def out_of(self, links: Ints) -> tuple[Ints, Ints]:
        """The turns out of these links, and for each turn the index of its link among them."""
        starts, stops = self.first[links], self.first[links + 1]
        return ranges(starts, stops), owners(offsets(stops - starts))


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

    @classmethod
    def join(cls, parts: list["Places"]) -> "Places":
        return cls(np.concatenate([part.edge for part in parts]), np.concatenate([part.offset_m for part in parts]))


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
    unread_tags: dict[str, int]  # how many roads, nodes and relations have each tag that is not read
    restriction_count: int
    aliases: list[str]  # a road's numbers and other names, with semicolons between
    refs: list[str]
    facts: list[Facts]
    time_zone: str
    for_cars: Uses  # an ordinary one, at no particular time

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
    def turn_onto(self) -> Ints:
        """The edge that each turn enters."""
        return self.turns.link_edge[self.turns.to]

    @cached_property
    def is_link(self) -> Bools:
        """Which edges are slip roads."""
        return IS_LINK[self.edges.road_class]

    @cached_property
    def is_motorway(self) -> Bools:
        """With its slip roads."""
        return IS_MOTORWAY[self.edges.road_class]

    @cached_property
    def is_ferry(self) -> Bools:
        return self.edges.road_class == CLASS_INDEX["ferry"]

    @cached_property
    def may_stop(self) -> Bools:
        return ~(self.is_motorway | self.is_ferry | self.edges.tunnel)

    @cached_property
    def keeps_left(self) -> bool:
        return bool(self.edges.keeps_left.mean() > 0.5)

    @cached_property
    def ordinary(self) -> Permissions:
        """Those of an ordinary car, at no particular time."""
        return Permissions(self, self.for_cars)

    @cached_property
    def core(self) -> Bools:
        """The largest set of through roads in which an ordinary car can get from every edge to every other."""
        usable = self.usable_turns(np.zeros(self.edge_count, bool))
        usable &= (self.ordinary.penalties == 0) & ~self.is_ferry[self.turn_onto]
        weight = self.edges.length_m * np.where((self.for_cars.edge == Use.THROUGH) & ~self.is_ferry, 1, 1e-6)
        return self.heaviest_component(usable, weight)

    def heaviest_component(self, turns: Bools, weight: Floats) -> Bools:
        """The strongly connected component of these turns with the most weight, which is by edge or by link."""
        component = connected_components(self.link_graph(turns), connection="strong")[1]
        is_in = component == np.bincount(component[: len(weight)], weight).argmax()
        if len(weight) < len(is_in):  # An edge belongs to it if any of its copies does.
            is_in[self.turns.link_edge[is_in]] = True
        return is_in[: len(weight)]

    def usable_turns(self, closed: Bools, permissions: Permissions | None = None) -> Bools:
        """The turns to take while these edges are closed. A closure can make a dead end to turn round in."""
        permissions = permissions or self.ordinary
        usable = permissions.on_open_roads.copy()
        if closed.any():
            first = self.turns.first
            before = distinct(self.turn_from[closed.take(self.turn_onto)])
            turns = ranges(first[before], first[before + 1])
            link = owners(offsets(first[before + 1] - first[before]))
            has_way_on = np.bincount(link, permissions.is_way_on[turns] & ~closed[self.turn_onto[turns]]) > 0
            usable[turns] = permissions.may_turn[turns] & ~(self.turns.u_turn[turns] & has_way_on[link])
        return usable

    def link_graph(self, usable: Bools) -> scipy.sparse.csr_array:
        count = len(self.turns.link_edge)
        to = self.turns.to[usable]
        first = offsets(usable)[self.turns.first].astype(np.int32)
        return scipy.sparse.csr_array((np.ones(len(to)), to, first), shape=(count, count))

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
