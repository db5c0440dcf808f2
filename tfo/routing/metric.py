"""The roads as they are at one moment: their speeds and closures, ready to be searched."""

from typing import NamedTuple

import numpy as np

from tfo.arrays import Bools, Floats, Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.network.permissions import Permissions
from tfo.network.spans import Spans
from tfo.once import once
from tfo.routing.hierarchy import NEVER, Shortcuts, customize, hierarchy_of
from tfo.routing.timeline import Timeline

MAX_EDGE_S = 7200.0
TYPICAL_KNOT = 1
PENALTY_MS = 2**25  # nine hours: a weight's higher bits count penalties, and its lower ones the time


class Costs(NamedTuple):
    """What the kernels need to know of each edge and turn."""

    length_m: Floats
    edge_s: Floats
    turn_ms: Ints  # `NEVER` for a turn that may not be taken now; with its penalties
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
    `permissions` it is for an ordinary car.
    """

    def __init__(
        self,
        network: RoadNetwork,
        edge_s: Floats | None = None,
        closed: Spans | None = None,
        timeline: Timeline | None = None,
        permissions: Permissions | None = None,
    ) -> None:
        self.permissions = permissions = permissions or network.ordinary
        self.timeline = timeline or Timeline.none()
        turn_s = network.turns.cost_s
        if timeline:
            edge_s = timeline.edge_s[:, TYPICAL_KNOT].astype(float)
            turn_s = np.clip(timeline.step_s[:, TYPICAL_KNOT] - edge_s[network.turn_edge], 0, MAX_EDGE_S)
        self.network = network
        self.hierarchy = hierarchy_of(network)
        self._closures = Spans.union([]) if closed is None else closed
        self.closed = Spans.union([self._closures, Spans.whole(network, permissions.shut), Spans(*permissions.outside)])
        from_m, to_m = np.full(network.edge_count, np.inf), np.full(network.edge_count, -np.inf)
        np.minimum.at(from_m, self.closed.edge, self.closed.from_m)
        np.maximum.at(to_m, self.closed.edge, self.closed.to_m)
        self.is_closed: Bools = np.isfinite(from_m)
        self.usable_turns = network.usable_turns(self.is_closed, permissions)
        turn_ms = np.where(self.usable_turns, np.rint(turn_s * 1000) + self._penalty_ms(), NEVER).astype(np.int32)
        edge_s = np.clip(network.free_flow_s if edge_s is None else edge_s, 0.001, MAX_EDGE_S)
        self.costs = Costs(network.edges.length_m, edge_s, turn_ms, from_m, to_m)

    def changed(
        self, *, edge_s: Floats | None = None, closed: Spans | None = None, permissions: Permissions | None = None
    ) -> "Metric":
        """The same roads with other travel times, closures or permissions."""
        timeline = self.timeline if self.is_timed and edge_s is None else None
        edge_s = self.costs.edge_s if edge_s is None else edge_s
        closed = self._closures if closed is None else closed
        return Metric(self.network, edge_s, closed, timeline, permissions or self.permissions)

    def _penalty_ms(self) -> Ints:
        return self.permissions.penalties * np.int32(PENALTY_MS)

    @property
    def is_timed(self) -> bool:
        return bool(len(self.timeline.knots_s))

    @once
    def step_ms(self) -> Ints:
        """For each turn, the time from entering its first link to entering its second.

        A closed edge can be entered but not left, so a trip may still end on it, short of the closure.
        """
        edge_ms = np.where(self.is_closed, NEVER, np.rint(self.costs.edge_s * 1000)).astype(np.int32)
        return np.minimum(edge_ms[self.network.turn_edge] + self.costs.turn_ms, NEVER)

    @once
    def shortcuts(self) -> Shortcuts:
        return customize(self.hierarchy, self.step_ms)

    @once
    def least_shortcuts(self) -> Shortcuts:
        """The hierarchy under the least time that each turn ever takes, which no route can beat."""
        if not self.is_timed:
            return self.shortcuts
        least_ms = (1000 * self.timeline.least_s(self.network.turn_edge)).astype(np.int32) + self._penalty_ms()
        return customize(self.hierarchy, np.where(self.step_ms < NEVER, least_ms, NEVER))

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
