"""Seconds of delay, among the trips under way and those that have yet to begin.

Half of what a vehicle pays among others is the wait that they cause it, and half the wait that it causes them. Travel
times already hold the first half for the usual load, so that is given back.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.congestion.blocking import blocking_s
from tfo.congestion.delay import Area, DelayModel
from tfo.congestion.fleet_load import FleetLoad
from tfo.congestion.marks import Marks
from tfo.congestion.objectives.base import Forecast, ObjectiveSettings
from tfo.kernels.arrays import Floats, Ints, owners
from tfo.kernels.compiling import side_by_side
from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable, Tolls, TurnTolls


class DelayObjective:
    gives_tolls = True

    def __init__(self, network: RoadNetwork, settings: ObjectiveSettings) -> None:
        self._coordinates = settings.coordinates
        self._spread_s = settings.delay.spread_s

    def forecast(self, metric: Metric, load: FleetLoad, now_s: float) -> Forecast:
        """Forecast the load. As known trips end, new trips are expected to replace them on the usual roads."""
        total = np.einsum("ij->j", load.known)
        to_come = np.clip(1 - total / max(total[0], 1e-6), 0, 1).astype(np.float32)
        outlook = _Outlook(load.usual, to_come, np.zeros_like(load.usual), TurnTolls())
        if self._coordinates:
            blocks_s = blocking_s(metric, load.used, load.usual / self._spread_s, load.area.tuning)
            outlook = outlook._replace(blocking_s=blocks_s, turn_tolls=load.interlocks.tolls())
        loads = _Loads.of(load.area, outlook, metric, load.observed_s)
        tolls = loads.tolls(load.known + loads.unannounced(), load.share) if self._coordinates else None
        return _Forecast(load.model, metric, now_s, load.used, outlook, load.share, tolls)


class _Outlook(NamedTuple):
    usual: Floats  # the load of each edge
    to_come: Floats  # the share of that, in each period, from trips that have yet to begin
    blocking_s: Floats  # of each edge
    turn_tolls: TurnTolls


class _Loads(NamedTuple):
    """What is expected in an area, besides the known trips."""

    area: Area
    usual: Floats
    to_come: Floats
    blocking_s: Floats
    turn_tolls: TurnTolls
    observed_s: Floats
    edge_s: Floats

    @classmethod
    def of(cls, area: Area, outlook: _Outlook, metric: Metric, observed_s: Floats) -> "_Loads":
        usual, blocks_s = outlook.usual.take(area.edge), outlook.blocking_s.take(area.edge)
        return cls(area, usual, outlook.to_come, blocks_s, outlook.turn_tolls, observed_s, metric.costs.edge_s)

    def unannounced(self, less: float = 0.0) -> Floats:
        return np.einsum("i,j->ij", self.usual, self.to_come - np.float32(less))

    def tolls(self, vehicles: Floats, share: float) -> Tolls:
        """The tolls for this load. The array `vehicles` is overwritten."""
        pair_s = self.area.pair_s(vehicles, self.observed_s, share)
        vehicles -= self.area.tuning.in_travel_times * self.usual[:, None]
        return self.tolls_among(np.maximum(vehicles, 0, out=vehicles), pair_s)

    def tolls_among(self, vehicles: Floats, pair_s: Floats) -> Tolls:
        tolls = self.area.tolls(pair_s, vehicles, self.edge_s)
        blocking = np.flatnonzero(self.blocking_s)
        tolls.seconds[blocking] += self.blocking_s[blocking, None]
        return tolls._replace(turns=self.turn_tolls)


@dataclass
class _Forecast:
    model: DelayModel
    metric: Metric
    now_s: float
    used: Ints  # the edges with a usual load
    outlook: _Outlook
    share: float
    held_tolls: Tolls | None  # of the routes held; none if each vehicle will take its fastest
    priced: tuple[Timetable, _Loads] | None = None

    def tolls(self) -> Tolls | None:
        return self.held_tolls

    def tolls_after(self, table: Timetable, choice: Ints) -> Tolls | None:
        if self.held_tolls is None:
            return None
        loads = self._loads(table)
        return loads.tolls(loads.area.count(table, self.now_s, _shares(table, choice), loads.unannounced()), self.share)

    def price(self, table: Timetable, first: Ints) -> tuple[Marks, Floats]:
        """Price each road also for the vehicles that might switch to it, or all would take an empty road at once."""
        loads = self._loads(table)
        area = loads.area

        def pair_s_if(share: Floats) -> Floats:
            return area.pair_s(area.count(table, self.now_s, share, loads.unannounced()), loads.observed_s, self.share)

        def unannounced_s() -> Floats:
            if self.held_tolls is None:
                return np.zeros(table.routes.size)
            tolls = loads.tolls_among(loads.unannounced(less=area.tuning.in_travel_times), pair_s)
            paid_s = tolls.paid_s(self.metric.network, table, self.now_s)
            # Shifting all of a vehicle's routes equally changes no choice, and keeps every cost above zero.
            return paid_s - np.minimum(np.minimum.reduceat(paid_s, first[:-1]), 0)[owners(first)]

        current = _shares(table, first[:-1])
        spread = 1 / np.diff(first)[owners(first)]
        pair_s, spread_pair_s = side_by_side(lambda: pair_s_if(current), lambda: pair_s_if(spread))
        np.maximum(pair_s, spread_pair_s, out=pair_s)
        return side_by_side(lambda: area.marks(table, pair_s, self.now_s), unannounced_s)

    def _loads(self, table: Timetable) -> _Loads:
        if self.priced is None or self.priced[0] is not table:
            area = self.model.around(table, self.used)
            self.priced = table, _Loads.of(area, self.outlook, self.metric, area.observed_s(self.metric.costs.edge_s))
        return self.priced[1]


def _shares(table: Timetable, choice: Ints) -> Floats:
    return np.bincount(choice, minlength=table.routes.size).astype(float)
