"""What a cycle's routes cost besides their own time: the objective, and being in an emergency vehicle's way."""

from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats, Ints, owners
from tfo.congestion.delay import DelayModel
from tfo.congestion.marks import Marks
from tfo.congestion.sampling import headway_marks
from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable, Tolls
from tfo_daemon.core.parameters import CoordinatorParameters

CLEAR_BEFORE_S = 30.0  # an emergency vehicle needs a road from this long before it gets there


class Corridors(NamedTuple):
    """The roads that emergency vehicles need, as tolls from `start_s`."""

    start_s: float
    tolls: Tolls
    network: RoadNetwork

    def paid_s(self, table: Timetable) -> Floats:
        return self.tolls.paid_s(self.network, table, self.start_s)


class Pricing:
    def __init__(self, network: RoadNetwork, parameters: CoordinatorParameters) -> None:
        self._network, self._parameters = network, parameters
        self._model = DelayModel(network, parameters.delay)
        self._periods = int(np.ceil(parameters.delay.horizon_s / parameters.delay.spread_s))

    def corridors(self, urgent: Timetable, now_s: float) -> Corridors | None:
        """From the timetables of the emergency vehicles; None if there are none."""
        if not urgent.routes.size:
            return None
        period_s, routes = float(self._parameters.delay.spread_s), urgent.routes
        enter_s = np.roll(urgent.leave_s, 1)
        enter_s[routes.first[:-1]] = urgent.depart_s
        opens_s = now_s + period_s * np.arange(self._periods)
        needed = (enter_s[:, None] - CLEAR_BEFORE_S < opens_s + period_s) & (urgent.leave_s[:, None] >= opens_s)
        index, period = np.nonzero(needed)
        seconds = np.zeros((self._network.edge_count, self._periods), np.float32)
        seconds[self._network.turns.link_edge[routes.links[index]], period] = self._parameters.give_way_s
        return Corridors(now_s, Tolls(seconds, period_s), self._network)

    def tolls(self, planned: Timetable, corridors: Corridors | None, now_s: float) -> Tolls | None:
        """What to search for routes against, when the fleet keeps to `planned`."""
        if not self._parameters.forecasts:
            return corridors and corridors.tolls
        tolls = self._model.tolls(self._model.forecast(planned, now_s))
        return tolls._replace(seconds=tolls.seconds + corridors.tolls.seconds) if corridors else tolls

    def marks(self, metric: Metric, table: Timetable, first: Ints, now_s: float) -> Marks:
        """The marks of the candidates `table`, which belong to vehicles by `first`, the current ones first."""
        if self._parameters.objective == "paper":
            return headway_marks(metric, table, now_s, self._parameters.sampling)
        # A road is priced for those who may come as well, or all would move onto an empty one at once.
        current = np.zeros(table.routes.size)
        current[first[:-1]] = 1
        staying = self._model.forecast(table, now_s, current)
        spreading = self._model.forecast(table, now_s, 1 / np.diff(first)[owners(first)])
        return self._model.marks(table, staying._replace(pair_s=np.maximum(staying.pair_s, spreading.pair_s)))
