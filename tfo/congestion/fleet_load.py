"""The fleet's load on each road, and its share of all the traffic. Neither depends on the objective."""

from typing import NamedTuple

import numpy as np

from tfo.congestion.delay import DELAY_TUNING, Area, DelayModel, DelayParameters, DelayTuning
from tfo.congestion.interlocks import Interlocks
from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable


class FleetLoad(NamedTuple):
    model: DelayModel
    area: Area  # the roads that the fleet uses
    known: Floats  # (rows of the area, periods): the vehicles that the present routes bring
    observed_s: Floats  # the delay on each row
    usual: Floats  # the recent load of each edge
    used: Ints  # the edges with any recent load
    share: float  # the fleet's share of all traffic
    interlocks: Interlocks


class LoadMeter:
    def __init__(self, network: RoadNetwork, parameters: DelayParameters, tuning: DelayTuning = DELAY_TUNING) -> None:
        self._model = DelayModel(network, parameters, tuning)
        self._interlocks = Interlocks(network, tuning)
        self._period_s = parameters.spread_s
        self._usual = np.zeros(network.edge_count, np.float32)
        self._used = np.empty(0, np.int32)
        self._measured_s = np.inf

    def measure(self, metric: Metric, planned: Timetable, now_s: float) -> FleetLoad:
        """Measure the load. Call this once a cycle, with every vehicle's present route."""
        area = self._model.around(planned, self._used)
        known = area.count(planned, now_s)
        usual = self._usual[area.edge]
        weight = 1 - np.exp(min(self._measured_s - now_s, 0) / area.tuning.usual_s)
        usual += weight * (known[:, 0] - usual)
        self._interlocks.note(planned, now_s + self._period_s, weight)
        usual[(usual < area.tuning.least_usual) & (known[:, 0] == 0)] = 0
        self._usual = np.zeros_like(self._usual)
        self._usual[area.edge] = usual
        self._used = area.edge[usual > 0]
        self._measured_s = now_s
        observed_s = area.observed_s(metric.costs.edge_s)
        share = area.fleet_share(usual, observed_s)
        return FleetLoad(self._model, area, known, observed_s, self._usual, self._used, share, self._interlocks)
