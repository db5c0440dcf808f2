"""What a driver sees at each junction."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets
from tfo.network.graph import Places, RoadNetwork
from tfo.network.road_classes import ROAD_CLASSES
from tfo.network.spatial.nearest import locate
from tfo.network.turns import ends_at_mini_roundabout

LOOK_AHEAD_M = 12.0  # a road's bearing is that of its point this far from the junction
KEPT = 50_000
_RANKS = ("motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential", "living_street")
MINOR = len(_RANKS)  # the rank of a service road or the like


class Street(NamedTuple):
    name: str
    ref: str
    rank: int  # 0 for a motorway; a link has that of its road
    is_link: bool
    is_roundabout: bool
    is_ferry: bool
    keeps_left: bool
    classes: list[str] | None

    @property
    def is_motorway(self) -> bool:
        """Or a trunk road."""
        return self.rank <= 1 and not self.is_link

    @property
    def is_ramp(self) -> bool:
        return self.rank <= 1 and self.is_link


class Arm(NamedTuple):
    bearing: int
    turn_deg: float  # to the right, from straight on
    edge: int  # that leaves the junction, if any does
    street: Street
    may_enter: bool


class Junction(NamedTuple):
    """As seen from a link that ends there."""

    street: Street  # of that link
    arms: list[Arm]  # by rising bearing, the link's own included
    back: int  # which of them that is
    is_mini_roundabout: bool


class Junctions:
    """Each is worked out when a route first passes it."""

    def __init__(self, network: RoadNetwork) -> None:
        self.network = network
        edges = network.edges
        shapes = network.shapes
        ahead_m = np.minimum(edges.length_m, LOOK_AHEAD_M)
        self._from_tail = _bearings(network, shapes.first[:-1], ahead_m)
        self._from_head = _bearings(network, shapes.first[1:] - 1, edges.length_m - ahead_m)
        nodes = max(edges.head.max(), edges.tail.max()) + 1
        self._leaving = _by_node(edges.tail, np.ones(network.edge_count, bool), nodes)
        self._one_way_in = _by_node(edges.head, edges.twin < 0, nodes)
        self._is_mini_roundabout = ends_at_mini_roundabout(network) & ~edges.roundabout
        self.street = lru_cache(KEPT)(self._street)

    def after(self, link: int) -> Junction:
        network = self.network
        turns = network.turns
        edge = turns.link_edge.item(link)
        node = network.edges.head.item(edge)
        twin = network.edges.twin.item(edge)
        moves = slice(turns.first[link], turns.first[link + 1])
        legal = network.turn_onto[moves][network.ordinary.may_turn[moves]].tolist()
        heading = self._from_head.item(edge) + 180
        arms = []
        for (first, edges), bearings in ((self._leaving, self._from_tail), (self._one_way_in, self._from_head)):
            for other in edges[first[node] : first[node + 1]].tolist():
                bearing = bearings.item(other)
                leaves = bearings is self._from_tail
                may_enter = leaves and other in legal and (other != twin or len(legal) == 1)
                turn_deg = (bearing - heading + 180) % 360 - 180
                arm = Arm(round(bearing) % 360, turn_deg, other if leaves else -1, self.street(other), may_enter)
                arms.append((arm, other == twin if leaves else other == edge))
        arms.sort(key=lambda each: each[0].bearing)
        back = [is_back for _, is_back in arms].index(True)
        return Junction(self.street(edge), [arm for arm, _ in arms], back, self._is_mini_roundabout.item(edge))

    def _street(self, edge: int) -> Street:
        network = self.network
        edges = network.edges
        road_class = ROAD_CLASSES[edges.road_class[edge]].name.removesuffix("_link").replace("road", "unclassified")
        is_ferry = bool(network.is_ferry[edge])
        facts = {"toll": edges.toll, "motorway": network.is_motorway, "ferry": network.is_ferry, "tunnel": edges.tunnel}
        return Street(
            name=name_of(network, edge),
            ref="; ".join(number.strip() for number in network.refs[edges.ref[edge]].split(";")),
            rank=_RANKS.index(road_class) if road_class in _RANKS else MINOR,
            is_link=bool(network.is_link[edge]),
            is_roundabout=bool(edges.roundabout[edge]),
            is_ferry=is_ferry,
            keeps_left=bool(edges.keeps_left[edge]),
            classes=[name for name, holds in facts.items() if holds[edge]] or None,
        )


def name_of(network: RoadNetwork, edge: int) -> str:
    """The map calls a nameless road by its number, but a step has a field for each."""
    name = network.street_name(edge)
    return "" if name == network.refs[network.edges.ref[edge]] else name


def _bearings(network: RoadNetwork, point: Ints, toward_m: Floats) -> Floats:
    """From a shape point of each edge to a place on it."""
    x, y = network.frame.to_xy(*locate(network, Places(np.arange(network.edge_count), toward_m)).lat_lon)
    return np.degrees(np.arctan2(x - network.shapes.x[point], y - network.shapes.y[point])) % 360


def _by_node(node: Ints, wanted: Bools, nodes: int) -> tuple[Ints, Ints]:
    """The `wanted` edges, as a ragged array by their `node`."""
    edges = np.flatnonzero(wanted)
    return offsets(np.bincount(node[edges], minlength=nodes)), edges[np.argsort(node[edges], kind="stable")]
