"""The roads as they are now, for ordinary and for emergency vehicles."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tfo.arrays import Bools, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.navigation import Navigator
from tfo.traffic.travel_times import Present
from tfo_daemon.core.incidents.registry import Effects


def disturbed_by(network: RoadNetwork, effects: Effects) -> Bools:
    """The edges under an incident, and those within two junctions, where its queues and detours are."""
    edges = network.edges
    disturbed = effects.least_s > network.free_flow_s
    disturbed[effects.closed.edge] = True
    for _ in range(2 if disturbed.any() else 0):
        touched = np.zeros(max(edges.head.max(), edges.tail.max()) + 1, bool)
        touched[edges.head[disturbed]] = touched[edges.tail[disturbed]] = True
        disturbed = touched[edges.head] | touched[edges.tail]
    return disturbed


class Roads:
    """Travel times from `start_s` on, and the effects of incidents. Never changes once made."""

    def __init__(self, open_map: Metric, present: Present, effects: Effects, start_s: float) -> None:
        self.open_map = open_map
        self.present = present
        self.effects = effects
        metric = Metric(open_map.network, closed=effects.closed, timeline=present.timeline(start_s, effects.least_s))
        self.navigator = Navigator(metric, open_map, effects.upcoming)

    @property
    def start_s(self) -> float:
        return self.navigator.metric.timeline.start_s

    def under(self, effects: Effects) -> "Roads":
        return Roads(self.open_map, self.present, effects, self.start_s)

    @cached_property
    def _emergency_navigator(self) -> Navigator:
        effects = self.effects
        same_now = effects.closed_to_emergency is effects.closed
        if same_now and len(effects.upcoming_to_emergency) == len(effects.upcoming):
            return self.navigator
        metric = self.navigator.metric.changed(closed=effects.closed_to_emergency)
        return Navigator(metric, self.open_map, effects.upcoming_to_emergency)

    def by_priority(self, emergency: Bools) -> Iterator[tuple[Navigator, Ints]]:
        """Each navigator that these vehicles need, with those of them that it is for."""
        if not emergency.all():
            yield self.navigator, np.flatnonzero(~emergency)
        if emergency.any():
            yield self._emergency_navigator, np.flatnonzero(emergency)
