"""What a cycle's routes cost besides their own time: the objective, and being in an emergency vehicle's way."""

from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats, Ints, owners
from tfo.congestion.delay import DelayModel
from tfo.congestion.marks import Marks
from tfo.congestion.sampling import headway_marks
from tfo.kernels import side_by_side
from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable, Tolls
from tfo_daemon.core.parameters import CoordinatorParameters

CLEAR_BEFORE_S = 30.0  # an emergency vehicle needs a road from this long before it gets there
USUAL_S = 120.0  # the time over which a road's usual load is averaged


class Outlook(NamedTuple):
    """What a cycle expects of the roads, whichever routes it chooses."""

    now_s: float
    metric: Metric
    known: Floats  # the load of the routes held, as `DelayModel.count` gives it
    unannounced: Floats  # the load of trips that have yet to begin
    corridors: Tolls | None  # the roads that emergency vehicles need

    def paid_s(self, tolls: Tolls, table: Timetable) -> Floats:
        return tolls.paid_s(self.metric.network, table, self.now_s)


class Pricing:
    def __init__(self, network: RoadNetwork, parameters: CoordinatorParameters) -> None:
        self._network, self._parameters = network, parameters
        self._model = DelayModel(network, parameters.delay)
        self._usual, self._usual_at_s = np.zeros(network.edge_count, np.float32), np.inf

    def look_ahead(self, metric: Metric, planned: Timetable, emergency: Ints, now_s: float) -> Outlook:
        """Call it once a cycle, with everyone's present route and the numbers of the emergency vehicles' ones.

        The known trips thin out as they arrive. New ones are expected to make up for that, on the usual roads.
        """
        known = self._model.count(planned, now_s)
        self._usual += (1 - np.exp(min(self._usual_at_s - now_s, 0) / USUAL_S)) * (known[:, 0] - self._usual)
        self._usual_at_s, total = now_s, known.sum(axis=0)
        unannounced = np.outer(self._usual, np.clip(1 - total / max(total[0], 1e-6), 0, 1))
        corridors = self._corridors(planned.take(emergency), now_s) if len(emergency) else None
        return Outlook(now_s, metric, known, unannounced, corridors)

    def tolls(self, outlook: Outlook) -> Tolls | None:
        """What to search for routes against, while the fleet keeps to the routes held."""
        if not self._parameters.forecasts:
            return outlook.corridors
        vehicles = outlook.known + outlook.unannounced
        tolls = self._model.tolls(self._pair_s(outlook, vehicles), vehicles, outlook.metric.costs.edge_s)
        return tolls._replace(seconds=tolls.seconds + outlook.corridors.seconds) if outlook.corridors else tolls

    def tolls_after(self, outlook: Outlook, table: Timetable, choice: Ints) -> Tolls | None:
        """The same once the fleet is on the routes `choice` of `table`."""
        if self._parameters.forecasts:
            outlook = outlook._replace(known=self._model.count(table, outlook.now_s, _shares(table, choice)))
        return self.tolls(outlook)

    def marks(self, outlook: Outlook, table: Timetable, first: Ints) -> tuple[Marks, Floats]:
        """The marks of the candidates `table`, and what each costs among the trips that have yet to begin.

        They belong to vehicles by `first`, the current ones first.
        """
        now_s, nothing = outlook.now_s, np.zeros(table.routes.size)
        if self._parameters.objective == "paper":
            return headway_marks(outlook.metric, table, now_s, self._parameters.sampling), nothing
        # A road is priced for those who may come as well, or all would move onto an empty one at once.
        current = _shares(table, first[:-1])

        def pair_s_if(share: Floats) -> Floats:
            return self._pair_s(outlook, self._model.count(table, now_s, share) + outlook.unannounced)

        def unannounced_s() -> Floats:
            if not self._parameters.forecasts:
                return nothing
            return outlook.paid_s(self._model.tolls(pair_s, outlook.unannounced, outlook.metric.costs.edge_s), table)

        spread = 1 / np.diff(first)[owners(first)]
        pair_s = np.maximum(*side_by_side(lambda: pair_s_if(current), lambda: pair_s_if(spread)))
        return side_by_side(lambda: self._model.marks(table, pair_s, now_s), unannounced_s)

    def _pair_s(self, outlook: Outlook, vehicles: Floats) -> Floats:
        return self._model.pair_s(vehicles, outlook.metric.costs.edge_s - self._network.free_flow_s)

    def _corridors(self, urgent: Timetable, now_s: float) -> Tolls:
        period_s, routes = float(self._parameters.delay.spread_s), urgent.routes
        enter_s = np.roll(urgent.leave_s, 1)
        enter_s[routes.first[:-1]] = urgent.depart_s
        opens_s = now_s + period_s * np.arange(self._model.shape[1])
        needed = (enter_s[:, None] - CLEAR_BEFORE_S < opens_s + period_s) & (urgent.leave_s[:, None] >= opens_s)
        index, period = np.nonzero(needed)
        seconds = np.zeros(self._model.shape, np.float32)
        seconds[self._network.turns.link_edge[routes.links[index]], period] = self._parameters.give_way_s
        return Tolls(seconds, period_s)


def _shares(table: Timetable, choice: Ints) -> Floats:
    return np.bincount(choice, minlength=table.routes.size).astype(float)
