"""How each policy routes the fleet's vehicles while SUMO drives a published scenario."""

import contextlib
import heapq
import itertools
from collections import defaultdict
from pathlib import Path

import libsumo
from defusedxml.ElementTree import parse

from tfo_daemon.protocol.messages import LatLon, Position
from tfo_simulators.links import DirectLink
from tfo_simulators.sumo_scenario import SumoScenario, has_signal, lat_lon
from tfo_simulators.sumo_traffic import DEVICE_PERIOD_S

REPORT_EVERY_S = 5
FIRST_MONDAY_S = 1_799_625_600


class FleetRouter:
    """The base class is the policy `published`: each vehicle keeps the route that the scenario gives it."""

    learns = False

    def __init__(self, scenario: SumoScenario) -> None:
        self.scenario = scenario
        self.promised_s: dict[str, float] = {}  # the day's first estimates, from the departure
        self.reroutes = 0

    def begin_day(self, day: int) -> None:
        self.promised_s = {}
        self.reroutes = 0

    def depart(self, vehicle: str, route: tuple[str, ...], now_s: int) -> None:
        pass

    def step(self, now_s: int) -> None:
        pass

    def end_day(self, routes_file: Path) -> None:
        """The file has every vehicle's route, with when it left each edge."""


class DeviceRouter(FleetRouter):
    """SUMO's own rerouting, on the true speeds of all the traffic."""

    def begin_day(self, day: int) -> None:
        super().begin_day(day)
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

    learns = True

    def __init__(self, scenario: SumoScenario) -> None:
        super().__init__(scenario)
        self._total_s: dict[tuple[object, ...], float] = defaultdict(float)
        self._count: dict[tuple[object, ...], int] = defaultdict(int)
        self._free_s = {name: edge.getLength() / edge.getSpeed() for name, edge in scenario.edges.items()}
        self._fleet = set[str]()

    def depart(self, vehicle: str, route: tuple[str, ...], now_s: int) -> None:
        self._fleet.add(vehicle)
        left_s = now_s - 1  # SUMO inserts a vehicle at the start of the step.
        queue: list[tuple[float, str, str | None]] = [(left_s, route[0], None)]
        came_from: dict[str, str | None] = {}
        while queue and route[-1] not in came_from:
            time_s, edge, before = heapq.heappop(queue)
            if edge not in came_from:
                came_from[edge] = before
                for onto in self.scenario.onward[edge]:
                    heapq.heappush(queue, (time_s + self._turn_s(edge, onto, time_s), onto, edge))
        if route[-1] in came_from:
            backward = [route[-1]]
            while before := came_from[backward[-1]]:
                backward.append(before)
            libsumo.vehicle.setRoute(vehicle, backward[::-1])
            self.promised_s[vehicle] = time_s - left_s + self._free_s[route[-1]]

    def end_day(self, routes_file: Path) -> None:
        for vehicle in parse(routes_file).iter("vehicle"):
            if vehicle.get("id") in self._fleet:
                route = vehicle.find("route")
                times_s = map(float, [vehicle.get("depart"), *route.get("exitTimes").split()])
                turns = itertools.pairwise(route.get("edges").split())
                for (edge, onto), (entered_s, left_s) in zip(turns, itertools.pairwise(times_s), strict=False):
                    for key, _ in self._steps(edge, onto, entered_s):
                        self._total_s[key] += left_s - entered_s
                        self._count[key] += 1
        self._fleet = set()

    @staticmethod
    def _steps(edge: str, onto: str, time_s: float) -> tuple[tuple[tuple[object, ...], int], ...]:
        """Ever finer groups of passes, each with the weight, in passes, that it gives to the coarser estimate."""
        return ((edge,), 1), ((edge, onto), 2), ((edge, onto, int(time_s) // 900), 4)

    def _turn_s(self, edge: str, onto: str, time_s: float) -> float:
        estimate_s = 1.15 * self._free_s[edge] + (25 if has_signal(self.scenario.edges[edge]) else 3)
        for key, worth in self._steps(edge, onto, time_s):
            estimate_s = (self._total_s.get(key, 0.0) + worth * estimate_s) / (self._count.get(key, 0) + worth)
        return estimate_s


class CoordinatedRouter(FleetRouter):
    """The daemon's decision logic, which gets positions and nothing else. The days are weekdays."""

    learns = True

    def __init__(self, scenario: SumoScenario, link: DirectLink) -> None:
        super().__init__(scenario)
        self._link = link

    def begin_day(self, day: int) -> None:
        super().begin_day(day)
        self._prefix = f"{day}:"
        self._midnight_s = FIRST_MONDAY_S + 86_400 * (day + 2 * (day // 5))
        self._trips: dict[str, tuple[int, str, LatLon]] = {}  # the departure, and the last edge with its spot
        self._offered: dict[str, tuple[list[int], bool]] = {}  # a route, and whether it is a change

    def depart(self, vehicle: str, route: tuple[str, ...], now_s: int) -> None:
        self._trips[vehicle] = now_s, route[-1], LatLon(*self.scenario.destination(route[-1]))

    def step(self, now_s: int) -> None:
        for vehicle in libsumo.simulation.getArrivedIDList():
            self._trips.pop(vehicle, None)
            self._offered.pop(vehicle, None)
        positions = [self._position(vehicle, now_s) for vehicle in self._trips if self._is_due(vehicle, now_s)]
        for assignment in self._link.exchange(self._midnight_s + now_s, positions, []) if positions else ():
            vehicle = assignment.vehicle_id.removeprefix(self._prefix)
            if vehicle in self._trips and assignment.status == "ok":
                self._offered[vehicle] = assignment.osm_node_ids, vehicle in self.promised_s
                self.promised_s.setdefault(vehicle, now_s - self._trips[vehicle][0] + assignment.duration_s)
        for vehicle in list(self._offered):
            # A vehicle inside a junction gets its route on the next road.
            if (here := libsumo.vehicle.getRoadID(vehicle)) in self.scenario.edges:
                self._follow(vehicle, here, *self._offered.pop(vehicle))

    def _is_due(self, vehicle: str, now_s: int) -> bool:
        departed_s, goal, _ = self._trips[vehicle]
        if (now_s - departed_s) % REPORT_EVERY_S:
            return False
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
