"""How each policy routes the fleet's vehicles while SUMO drives a published scenario."""

import contextlib
import heapq
from collections.abc import Callable
from pathlib import Path

import libsumo

from tfo.traffic.local_time import QUARTER_S
from tfo_daemon.protocol.messages import Incident, LatLon, Position
from tfo_simulators.evaluation.pass_times import PassTimes, routes_driven
from tfo_simulators.links import DirectLink
from tfo_simulators.sumo_scenario import SumoScenario, lat_lon
from tfo_simulators.sumo_traffic import DEVICE_PERIOD_S

REPORT_EVERY_S = 5
FIRST_MONDAY_S = 1_799_625_600


class FleetRouter:
    """The base class is the policy `published`: each vehicle keeps the route that the scenario gives it."""

    reads_routes = False  # whether it learns from each day's routes file

    def __init__(self, scenario: SumoScenario) -> None:
        self.scenario = scenario
        self.promised_s: dict[str, float] = {}  # the day's first estimates, from the departure
        self.reroutes = 0

    def begin_day(self, day: int, closed: str | None) -> None:
        """`closed` is an edge that is known to be closed all day."""
        self.promised_s = {}
        self.reroutes = 0
        self._closed = closed

    def depart(self, vehicle: str, route: tuple[str, ...], now_s: int) -> None:
        pass

    def step(self, now_s: int) -> None:
        pass

    def end_day(self, routes_file: Path) -> None:
        """The file has every vehicle's route, with when it left each edge."""

    def cheapest(
        self, start: str, goal: str, now_s: int, time_and_cost_s: Callable[[str, str, float], tuple[float, float]]
    ) -> tuple[list[str], float] | None:
        """The route for a vehicle that has just departed, and its time up to the last edge."""
        left_s = now_s - 1  # SUMO inserts a vehicle at the start of the step.
        queue: list[tuple[float, str, str, float]] = [(0.0, start, "", left_s)]
        came_from: dict[str, str] = {}
        while queue and goal not in came_from:
            cost_s, edge, before, time_s = heapq.heappop(queue)
            if edge not in came_from and edge != self._closed:
                came_from[edge] = before
                for onto in self.scenario.onward[edge]:
                    takes_s, costs_s = time_and_cost_s(edge, onto, time_s)
                    heapq.heappush(queue, (cost_s + costs_s, onto, edge, time_s + takes_s))
        if goal not in came_from:
            return None
        backward = [goal]
        while before := came_from[backward[-1]]:
            backward.append(before)
        return backward[::-1], time_s - left_s


class DeviceRouter(FleetRouter):
    """SUMO's own rerouting, on the true speeds of all the traffic."""

    def begin_day(self, day: int, closed: str | None) -> None:
        super().begin_day(day, closed)
        self._route_ids: dict[str, str] = {}

    def depart(self, vehicle: str, route: tuple[str, ...], now_s: int) -> None:
        libsumo.vehicle.setParameter(vehicle, "has.rerouting.device", "true")
        libsumo.vehicle.setParameter(vehicle, "device.rerouting.period", str(DEVICE_PERIOD_S))
        libsumo.vehicle.setRoutingMode(vehicle, libsumo.ROUTING_MODE_AGGREGATED)
        libsumo.vehicle.rerouteTraveltime(vehicle, False)
        self._route_ids[vehicle] = libsumo.vehicle.getRouteID(vehicle)

    def step(self, now_s: int) -> None:
        for vehicle in libsumo.simulation.getArrivedIDList():
            self._route_ids.pop(vehicle, None)
        if now_s % REPORT_EVERY_S == 0:
            before, self._route_ids = (
                self._route_ids,
                {name: libsumo.vehicle.getRouteID(name) for name in self._route_ids},
            )
            self.reroutes += len(self._route_ids.items() - before.items())


class HistoryRouter(FleetRouter):
    """One route a trip, by the fleet's exact times on earlier days, for each turn and quarter hour. Nothing is live."""

    reads_routes = True

    def __init__(self, scenario: SumoScenario) -> None:
        super().__init__(scenario)
        self._times = PassTimes(scenario, QUARTER_S)
        self._fleet = set[str]()

    def depart(self, vehicle: str, route: tuple[str, ...], now_s: int) -> None:
        self._fleet.add(vehicle)
        if found := self.cheapest(route[0], route[-1], now_s, lambda *turn: (self._times.turn_s(*turn),) * 2):
            libsumo.vehicle.setRoute(vehicle, found[0])
            self.promised_s[vehicle] = found[1] + self._times.free_s[route[-1]]

    def end_day(self, routes_file: Path) -> None:
        for vehicle, edges, times_s in routes_driven(routes_file):
            if vehicle in self._fleet:
                self._times.add(edges, times_s)
        self._fleet = set()


class CoordinatedRouter(FleetRouter):
    """The daemon's decision logic, which gets positions and announced closures, and nothing else."""

    def __init__(self, scenario: SumoScenario, link: DirectLink) -> None:
        super().__init__(scenario)
        self._link = link

    def begin_day(self, day: int, closed: str | None) -> None:
        super().begin_day(day, closed)
        self._prefix = f"{day}:"
        self._midnight_s = midnight_s(day)
        if closed:
            closure = Incident("main-road", "closure", osm_way_ids=[self.scenario.way_of[closed]])
            self._link.exchange(self._midnight_s + libsumo.simulation.getTime(), [], [closure])
        self._trips: dict[str, tuple[int, str, LatLon]] = {}  # the departure, and the last edge with its spot
        self._offered: dict[str, tuple[list[int], bool]] = {}  # a route, and whether it is a change

    def depart(self, vehicle: str, route: tuple[str, ...], now_s: int) -> None:
        self._trips[vehicle] = now_s, route[-1], LatLon(*self.scenario.destination(route[-1]))

    def step(self, now_s: int) -> None:
        for vehicle in libsumo.simulation.getArrivedIDList():
            self._trips.pop(vehicle, None)
            self._offered.pop(vehicle, None)
        reporting = () if now_s % REPORT_EVERY_S else self._trips  # All at once, which takes half of the time.
        positions = [self._position(vehicle, now_s) for vehicle in reporting if self._has_news(vehicle)]
        for assignment in self._link.exchange(self._midnight_s + now_s, positions, []) if positions else ():
            vehicle = assignment.vehicle_id.removeprefix(self._prefix)
            if vehicle in self._trips and assignment.status == "ok":
                self._offered[vehicle] = assignment.osm_node_ids, vehicle in self.promised_s
                self.promised_s.setdefault(vehicle, now_s - self._trips[vehicle][0] + assignment.duration_s)
        for vehicle in list(self._offered):
            # A vehicle inside a junction gets its route on the next road.
            if (here := libsumo.vehicle.getRoadID(vehicle)) in self.scenario.edges:
                self._follow(vehicle, here, *self._offered.pop(vehicle))

    def _has_news(self, vehicle: str) -> bool:
        _, goal, _ = self._trips[vehicle]
        here = libsumo.vehicle.getRoadID(vehicle)
        return bool(here) and (here != goal or vehicle in self.promised_s)

    def _position(self, vehicle: str, now_s: int) -> Position:
        lat, lon = lat_lon(*libsumo.vehicle.getPosition(vehicle))
        heading_deg = round(libsumo.vehicle.getAngle(vehicle), 1) % 360
        speed_mps = round(libsumo.vehicle.getSpeed(vehicle), 1)
        _, _, destination = self._trips[vehicle]
        return Position(self._prefix + vehicle, self._midnight_s + now_s, lat, lon, heading_deg, speed_mps, destination)

    def _follow(self, vehicle: str, here: str, node_ids: list[int], is_change: bool) -> None:
        _, goal, _ = self._trips[vehicle]
        route = self.scenario.route_along(node_ids, here, goal)
        if route and tuple(route) != libsumo.vehicle.getRoute(vehicle)[libsumo.vehicle.getRouteIndex(vehicle) :]:
            with contextlib.suppress(libsumo.TraCIException):  # The vehicle is too close to a junction.
                libsumo.vehicle.setRoute(vehicle, route)
                self.reroutes += is_change


def midnight_s(day: int) -> int:
    """The days are weekdays."""
    return FIRST_MONDAY_S + 86_400 * (day + 2 * (day // 5))
