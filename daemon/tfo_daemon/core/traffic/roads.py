"""The roads as they are now, for ordinary and for emergency vehicles."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tfo.arrays import Bools, Floats, Ints
from tfo.routing.metric import Metric
from tfo.routing.navigation import Navigator
from tfo_daemon.core.incidents.registry import Effects


class Roads:
    """Live speeds and the effects of incidents. Never changes once made."""

    def __init__(self, open_map: Metric, live_s: Floats, effects: Effects) -> None:
        self.open_map = open_map
        self.live_s = live_s
        self.effects = effects
        metric = open_map.changed(edge_s=np.maximum(live_s, effects.least_s), closed=effects.closed)
        self.navigator = Navigator(metric, open_map, effects.upcoming)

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
