"""The roads as they are at one moment: their speeds and closures, ready to be searched."""

import copy
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.network.permissions import Permissions
from tfo.network.spatial.spans import Spans
from tfo.routing.cch.customizing import Shortcuts
from tfo.routing.cch.hierarchy import hierarchy_of
from tfo.routing.cch.weights import MAX_EDGE_S, NO_TURNS, TYPICAL_KNOT, Weights
from tfo.routing.timeline import Timeline

NO_COSTS = np.empty(0, np.int32)


class Costs(NamedTuple):
    """What the kernels need to know of each edge and turn."""

    length_m: Floats
    edge_s: Floats
    turn_ms: Ints  # `NEVER` for a turn that may not be taken now; with its penalties
    extra_ms: Ints  # the part of `turn_ms` that is from `routing.costs`; empty if there is none
    closed_from_m: Floats  # where an edge's first closure begins, or infinity
    closed_to_m: Floats  # where its last one ends, or minus infinity


class Queries(NamedTuple):
    """Trips to route, as (trips, 2) arrays: each may start, and end, in either of two places (-1: unused)."""

    source_link: Ints
    source_m: Floats
    target_edge: Ints
    target_m: Floats

    def take(self, which: Ints | slice) -> "Queries":
        return Queries(*(column[which] for column in self))


class Metric:
    """Never changes once made, so any thread may search it. `Metric(network)` is the empty, open map.

    With a `timeline`, routes are timed by it, and the hierarchy has the times of its knot `TYPICAL_KNOT`. With no
    `permissions` it is for an ordinary car. With another metric's `weights`, the hierarchy keeps that one's times, and
    takes only this one's closures and permissions. `Weights.of` explains `lasting` and `seldom`.
    """

    def __init__(
        self,
        network: RoadNetwork,
        edge_s: Floats | None = None,
        closed: Spans | None = None,
        timeline: Timeline | None = None,
        permissions: Permissions | None = None,
        *,
        extra_ms: Ints = NO_COSTS,
        banned: Ints = NO_TURNS,
        weights: Weights | None = None,
        lasting: bool = False,
        seldom: bool = False,
    ) -> None:
        self.network = network
        self._extra_ms = extra_ms
        self.hierarchy = hierarchy_of(network)
        self.timeline = timeline or Timeline.none()
        permissions = permissions or network.ordinary
        closed = Spans.union([]) if closed is None else closed
        if timeline:
            edge_s = timeline.edge_s[:, TYPICAL_KNOT].astype(float)
        edge_s = np.clip(network.free_flow_s if edge_s is None else edge_s, 0.001, MAX_EDGE_S)
        weights = weights or Weights.of(
            network, edge_s, timeline, closed, permissions, extra_ms, banned=banned, lasting=lasting, seldom=seldom
        )
        self._weigh(edge_s, weights, closed, permissions, banned)

    def _weigh(self, edge_s: Floats, weights: Weights, closed: Spans, permissions: Permissions, banned: Ints) -> None:
        self.banned_turns = banned
        self._closures = closed
        self.permissions = permissions
        self.weights = weights = weights.under(closed, permissions, banned)
        self.closed = weights.closed
        self.is_closed = weights.is_closed
        self.usable_turns = weights.usable_turns
        length_m = self.network.edges.length_m
        self.costs = Costs(
            length_m, edge_s, weights.turn_ms, weights.extra_ms, weights.closed_from_m, weights.closed_to_m
        )

    def changed(
        self, *, edge_s: Floats | None = None, closed: Spans | None = None, permissions: Permissions | None = None
    ) -> "Metric":
        """The same roads with other travel times, closures or permissions."""
        closed = self._closures if closed is None else closed
        permissions = permissions or self.permissions
        if edge_s is not None:
            return Metric(
                self.network, edge_s, closed, None, permissions, extra_ms=self._extra_ms, banned=self.banned_turns
            )
        other = copy.copy(self)
        other._weigh(self.costs.edge_s, self.weights, closed, permissions, self.banned_turns)
        return other

    def without(self, spans: Spans, turns: Ints) -> "Metric":
        """The same roads with these spans closed and these turns banned as well."""
        other = copy.copy(self)
        closed = Spans.union([self._closures, spans])
        other._weigh(self.costs.edge_s, self.weights, closed, self.permissions, np.union1d(self.banned_turns, turns))
        return other

    @property
    def is_timed(self) -> bool:
        return bool(len(self.timeline.knots_s))

    @property
    def has_extra_costs(self) -> bool:
        return bool(len(self.costs.extra_ms))

    @property
    def step_ms(self) -> Ints:
        return self.weights.step_ms

    @property
    def shortcuts(self) -> Shortcuts:
        return self.weights.shortcuts

    @property
    def least_shortcuts(self) -> Shortcuts:
        return self.weights.least_shortcuts

    def queries(
        self, origins: Places, destinations: Places, either_way: Bools | bool = False, either_side: Bools | bool = True
    ) -> Queries:
        """Trips that may start in both directions where `either_way` is set, and end in both where `either_side` is.

        An origin's edge may be a link, to say how the vehicle came onto it.
        """
        network = self.network
        origin_edge = np.where(origins.edge >= 0, network.turns.link_edge[origins.edge], -1)
        turned = network.opposite(Places(origin_edge, origins.offset_m))
        across = network.opposite(destinations)
        either_way = either_way & self.permissions.may_enter[turned.edge]
        return Queries(
            np.column_stack([origins.edge, np.where(either_way, turned.edge, -1)]).astype(np.int32),
            np.column_stack([origins.offset_m, turned.offset_m]),
            np.column_stack([destinations.edge, np.where(either_side, across.edge, -1)]).astype(np.int32),
            np.column_stack([destinations.offset_m, across.offset_m]),
        )
