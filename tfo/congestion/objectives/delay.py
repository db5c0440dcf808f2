"""Seconds of delay, among the trips under way and those that have yet to begin.

Half of what a vehicle pays among others is the wait that they cause it, and half the wait that it causes them. Travel
times already hold the first half for the usual load, so that is given back.
"""

from dataclasses import dataclass, replace

import numpy as np

from tfo.arrays import Floats, Ints, owners
from tfo.congestion.delay import DelayModel
from tfo.congestion.marks import Marks
from tfo.congestion.objectives.base import Forecast, ObjectiveSettings
from tfo.kernels import side_by_side
from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable, Tolls

USUAL_S = 120.0  # the time over which a road's usual load is averaged
IN_TRAVEL_TIMES = 0.5  # of the toll for that load


class DelayObjective:
    gives_tolls = True

    def __init__(self, network: RoadNetwork, settings: ObjectiveSettings) -> None:
        self._model = DelayModel(network, settings.delay)
        self._selfish = settings.selfish
        self._usual = np.zeros(network.edge_count, np.float32)
        self._usual_at_s = np.inf

    def forecast(self, metric: Metric, planned: Timetable, now_s: float) -> Forecast:
        """The known trips thin out as they arrive. New ones are expected to make up for that, on the usual roads."""
        known = self._model.count(planned, now_s)
        self._usual += (1 - np.exp(min(self._usual_at_s - now_s, 0) / USUAL_S)) * (known[:, 0] - self._usual)
        self._usual_at_s = now_s
        total = known.sum(axis=0)
        unannounced = np.outer(self._usual, np.clip(1 - total / max(total[0], 1e-6), 0, 1))
        observed_s = self._model.observed_s(metric.costs.edge_s)
        return _Loads(
            model=self._model,
            metric=metric,
            now_s=now_s,
            known=known,
            unannounced=unannounced,
            counted=IN_TRAVEL_TIMES * self._usual[:, None],
            observed_s=observed_s,
            share=self._model.fleet_share(self._usual, observed_s),
            selfish=self._selfish,
        )


@dataclass
class _Loads:
    model: DelayModel
    metric: Metric
    now_s: float
    known: Floats  # the load of the routes held, as `DelayModel.count` gives it
    unannounced: Floats  # the load of trips that have yet to begin
    counted: Floats  # the load that is paid for in the travel times
    observed_s: Floats
    share: float  # the fleet's, of all the traffic
    selfish: bool

    def tolls(self) -> Tolls | None:
        if self.selfish:
            return None
        vehicles = self.known + self.unannounced
        unpaid = np.maximum(vehicles - self.counted, 0)
        return self.model.tolls(self._pair_s(vehicles), unpaid, self.metric.costs.edge_s)

    def tolls_after(self, table: Timetable, choice: Ints) -> Tolls | None:
        return replace(self, known=self.model.count(table, self.now_s, _shares(table, choice))).tolls()

    def price(self, table: Timetable, first: Ints) -> tuple[Marks, Floats]:
        """A road is priced for those who may come as well, or all would move onto an empty one at once."""

        def pair_s_if(share: Floats) -> Floats:
            return self._pair_s(self.model.count(table, self.now_s, share) + self.unannounced)

        def unannounced_s() -> Floats:
            if self.selfish:
                return np.zeros(table.routes.size)
            tolls = self.model.tolls(pair_s, self.unannounced - self.counted, self.metric.costs.edge_s)
            paid_s = tolls.paid_s(self.metric.network, table, self.now_s)
            # The same for all of a vehicle's routes changes no choice, and keeps every cost above zero.
            return paid_s - np.minimum(np.minimum.reduceat(paid_s, first[:-1]), 0)[owners(first)]

        current = _shares(table, first[:-1])
        spread = 1 / np.diff(first)[owners(first)]
        pair_s = np.maximum(*side_by_side(lambda: pair_s_if(current), lambda: pair_s_if(spread)))
        return side_by_side(lambda: self.model.marks(table, pair_s, self.now_s), unannounced_s)

    def _pair_s(self, vehicles: Floats) -> Floats:
        return self.model.pair_s(vehicles, self.observed_s, self.share)


def _shares(table: Timetable, choice: Ints) -> Floats:
    return np.bincount(choice, minlength=table.routes.size).astype(float)
