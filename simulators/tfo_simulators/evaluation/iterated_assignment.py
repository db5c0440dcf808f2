"""An estimate of the best that fixed routes can do on one day: iterated assignment with marginal costs.

The same day is driven again and again. After each round, some of the fleet take the route that would have cost
everybody least in that round, and the best round counts. No router can know a day beforehand, as this does.
"""

import random
from collections.abc import Callable
from pathlib import Path

import libsumo

from tfo_simulators.evaluation.hard_days import DayConditions
from tfo_simulators.evaluation.pass_times import PassTimes, routes_driven
from tfo_simulators.evaluation.summary import Day
from tfo_simulators.evaluation.sumo_day import drive_day
from tfo_simulators.evaluation.sumo_routers import FleetRouter
from tfo_simulators.sumo_scenario import SumoScenario

ROUNDS = 10
PERIOD_S = 300
THIN_DEMAND = 0.25  # At this share of the trips, a turn's time is its drive and its signal, with hardly a queue.
KEPT = 0.5  # the weight that the earlier rounds' times keep after each round


def iterated_day(
    scenario: SumoScenario, seed: int, share: float, conditions: DayConditions, on_round: Callable[[str], None]
) -> Day:
    router = _Assigner(scenario, seed)
    drive_day(router, 0, seed, share, DayConditions(THIN_DEMAND, conditions.closed))
    days = []
    for number in range(1, ROUNDS + 1):
        days.append(drive_day(router, number, seed, share, conditions))
        on_round(f"iterated, seed {seed}, round {number}: {days[-1].fleet_mean_s:.1f} s")
    return min(days, key=lambda day: day.fleet_mean_s)


class _Assigner(FleetRouter):
    """Round 0 has thin traffic, and round 1 the scenario's own routes."""

    reads_routes = True

    def __init__(self, scenario: SumoScenario, seed: int) -> None:
        super().__init__(scenario)
        self._draw = random.Random(seed)
        self._thin, self._full = PassTimes(scenario, PERIOD_S), PassTimes(scenario, PERIOD_S)
        self._routes: dict[str, list[str]] = {}

    def begin_day(self, day: int, closed: str | None) -> None:
        super().begin_day(day, closed)
        self._round = day

    def depart(self, vehicle: str, route: tuple[str, ...], now_s: int) -> None:
        moves = self._round > 1 and self._draw.random() < 1 / self._round  # the method of successive averages
        if moves and (found := self.cheapest(route[0], route[-1], now_s, self._time_and_cost_s)):
            self._routes[vehicle], _ = found
        if vehicle in self._routes:
            libsumo.vehicle.setRoute(vehicle, self._routes[vehicle])

    def end_day(self, routes_file: Path) -> None:
        times = self._full if self._round else self._thin
        times.fade(KEPT)
        for _, edges, times_s in routes_driven(routes_file):
            times.add(edges, times_s)

    def _time_and_cost_s(self, edge: str, onto: str, time_s: float) -> tuple[float, float]:
        """Where a queue grows in proportion to its traffic, a vehicle adds as much to the others' waits as it waits."""
        turn_s = self._full.turn_s(edge, onto, time_s)
        thin_s = self._thin.mean_s(edge, onto)
        return turn_s, turn_s + max(turn_s - thin_s, 0)
