"""What a cycle's routes cost besides their own time: the objective, and being in an emergency vehicle's way."""

from typing import NamedTuple

import numpy as np

from tfo.congestion.delay import DELAY_TUNING, DelayTuning
from tfo.congestion.fleet_load import LoadMeter
from tfo.congestion.marks import Marks
from tfo.congestion.objectives.base import Forecast, ObjectiveSettings
from tfo.congestion.objectives.catalogue import OBJECTIVES
from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable, Tolls, TurnTolls
from tfo_daemon.core.parameters import CoordinatorParameters


class PricingTuning(NamedTuple):
    """The constants of a cycle's prices, for experiments. They are not settings."""

    # Each route change raises the price of the trip's next change by this multiple of `switch_price_s`. This stops
    # routes from flapping. The value was chosen on the demo, for less than one reroute a trip.
    switch_surcharge: float = 4.0
    most_switch_factor: float = 10.0  # The cap on that price, so that a vehicle can always avoid a long jam.
    # Coordination cannot save more than the fleet's vehicles cost each other. Under this share of their time, it has
    # shown no gain in simulation, and routes are left alone.
    least_stake: float = 0.05
    least_toll_s: float = 60.0  # One vehicle that pays this much is coordinated anyway. It is about a signal's cycle.
    clear_before_s: float = 30.0  # A road is priced this long before an emergency vehicle comes, so queues can clear.
    delay: DelayTuning = DELAY_TUNING


PRICING_TUNING = PricingTuning()


class Prices(NamedTuple):
    """One cycle's prices, which do not depend on the routes that the cycle chooses."""

    now_s: float
    network: RoadNetwork
    forecast: Forecast
    corridors: Tolls | None  # the roads that emergency vehicles need
    counts_congestion: bool  # false while routes are left alone, or coordination is off

    def paid_s(self, tolls: Tolls, table: Timetable) -> Floats:
        return tolls.paid_s(self.network, table, self.now_s)

    def with_corridors(self, tolls: Tolls | None) -> Tolls | None:
        if tolls is None or self.corridors is None:
            return tolls or self.corridors
        return tolls.plus(self.corridors)


class _LeftAlone:
    """In place of the objective's forecast. Without marks no cluster has weight, so no external solver is asked."""

    def tolls(self) -> Tolls | None:
        return None

    def tolls_after(self, table: Timetable, choice: Ints) -> Tolls | None:
        return None

    def price(self, table: Timetable, first: Ints) -> tuple[Marks, Floats]:
        routes = table.routes.size
        return Marks(np.zeros(routes + 1, np.int64), np.empty(0, np.int32), *np.empty((2, 0))), np.zeros(routes)


class Pricing:
    def __init__(self, network: RoadNetwork, parameters: CoordinatorParameters, tuning: PricingTuning) -> None:
        self._tuning = tuning
        self._network = network
        self._parameters = parameters
        settings = ObjectiveSettings(parameters.delay, parameters.sampling, parameters.coordinates)
        self._meter = LoadMeter(network, parameters.delay, tuning.delay)
        self.objective = OBJECTIVES[parameters.objective](network, settings)

    def look_ahead(self, metric: Metric, planned: Timetable, emergency: Ints, now_s: float) -> Prices:
        """Call this once a cycle. `planned` has every present route, and `emergency` indexes emergency vehicles'."""
        corridors = self._corridors(planned.take(emergency), now_s) if len(emergency) else None
        load = self._meter.measure(metric, planned, now_s)
        forecast = self.objective.forecast(metric, load, now_s)
        if self._parameters.coordination is None and self._gains_nothing(forecast.tolls(), planned, now_s):
            return Prices(now_s, self._network, _LeftAlone(), corridors, counts_congestion=False)
        return Prices(now_s, self._network, forecast, corridors, self._parameters.coordinates)

    def _gains_nothing(self, tolls: Tolls | None, planned: Timetable, now_s: float) -> bool:
        """Whether the fleet hardly delays itself, and no vehicle's part in that is large.

        Tolls on turns do not count. A fleet that is a small part of the traffic cannot keep a junction from locking.
        """
        if tolls is None:
            return False
        paid_s = tolls._replace(turns=TurnTolls()).paid_s(self._network, planned, now_s)
        is_slight = paid_s.sum() < self._tuning.least_stake * planned.duration_s.sum()
        return bool(is_slight and paid_s.max() < self._tuning.least_toll_s)

    def switching_s(self, switches: Ints) -> Floats:
        """What a route change must gain. Under coordination, each change raises the price of the trip's next one."""
        surcharge = self._tuning.switch_surcharge if self._parameters.coordinates else 0.0
        factor = np.minimum(1 + surcharge * switches, self._tuning.most_switch_factor)
        return self._parameters.stability.switch_price_s * factor

    def _corridors(self, urgent: Timetable, now_s: float) -> Tolls:
        period_s = float(self._parameters.delay.spread_s)
        routes = urgent.routes
        enter_s = np.roll(urgent.leave_s, 1)
        enter_s[routes.first[:-1]] = urgent.depart_s
        opens_s = now_s + period_s * np.arange(self._parameters.delay.periods)
        clear_s = enter_s - self._tuning.clear_before_s
        needed = (clear_s[:, None] < opens_s + period_s) & (urgent.leave_s[:, None] >= opens_s)
        index, period = np.nonzero(needed)
        edges, row = np.unique(self._network.turns.link_edge[routes.links[index]], return_inverse=True)
        seconds = np.zeros((len(edges), len(opens_s)), np.float32)
        seconds[row, period] = self._parameters.give_way_s
        return Tolls.on(self._network.edge_count, edges, seconds, period_s)
