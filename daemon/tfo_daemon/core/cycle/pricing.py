"""What a cycle's routes cost besides their own time: the objective, and being in an emergency vehicle's way."""

from typing import NamedTuple

import numpy as np

from tfo.congestion.fleet_load import LoadMeter
from tfo.congestion.objectives.base import Forecast, ObjectiveSettings
from tfo.congestion.objectives.catalogue import OBJECTIVES
from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable, Tolls
from tfo_daemon.core.parameters import CoordinatorParameters

CLEAR_BEFORE_S = 30.0  # an emergency vehicle needs a road from this long before it gets there
FATIGUE = 4.0  # times the price of switching, which each switch adds to the trip's next
MOST_FATIGUE = 10.0


class Prices(NamedTuple):
    """Those of one cycle, whichever routes it chooses."""

    now_s: float
    network: RoadNetwork
    forecast: Forecast
    fleet_share: float  # of all the traffic
    corridors: Tolls | None  # the roads that emergency vehicles need

    def paid_s(self, tolls: Tolls, table: Timetable) -> Floats:
        return tolls.paid_s(self.network, table, self.now_s)

    def with_corridors(self, tolls: Tolls | None) -> Tolls | None:
        if tolls is None or self.corridors is None:
            return tolls or self.corridors
        return tolls.plus(self.corridors)


class Pricing:
    def __init__(self, network: RoadNetwork, parameters: CoordinatorParameters) -> None:
        self._network = network
        self._parameters = parameters
        settings = ObjectiveSettings(parameters.delay, parameters.sampling, parameters.coordinates)
        self._meter = LoadMeter(network, parameters.delay)
        self.objective = OBJECTIVES[parameters.objective](network, settings)

    def look_ahead(self, metric: Metric, planned: Timetable, emergency: Ints, now_s: float) -> Prices:
        """Call it once a cycle, with everyone's present route and the numbers of the emergency vehicles' ones."""
        corridors = self._corridors(planned.take(emergency), now_s) if len(emergency) else None
        load = self._meter.measure(metric, planned, now_s)
        return Prices(now_s, self._network, self.objective.forecast(metric, load, now_s), load.share, corridors)

    def switching_s(self, switches: Ints) -> Floats:
        """What a route change must gain. Under coordination, each change raises the price of the trip's next one."""
        fatigue = FATIGUE if self._parameters.coordinates else 0.0
        return self._parameters.stability.switch_price_s * np.minimum(1 + fatigue * switches, MOST_FATIGUE)

    def _corridors(self, urgent: Timetable, now_s: float) -> Tolls:
        period_s = float(self._parameters.delay.spread_s)
        routes = urgent.routes
        enter_s = np.roll(urgent.leave_s, 1)
        enter_s[routes.first[:-1]] = urgent.depart_s
        opens_s = now_s + period_s * np.arange(self._parameters.delay.periods)
        needed = (enter_s[:, None] - CLEAR_BEFORE_S < opens_s + period_s) & (urgent.leave_s[:, None] >= opens_s)
        index, period = np.nonzero(needed)
        edges, row = np.unique(self._network.turns.link_edge[routes.links[index]], return_inverse=True)
        seconds = np.zeros((len(edges), len(opens_s)), np.float32)
        seconds[row, period] = self._parameters.give_way_s
        return Tolls.on(self._network.edge_count, edges, seconds, period_s)
