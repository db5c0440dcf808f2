"""A fleet in a traffic model, which knows the coordinator only by its messages."""

from collections.abc import Iterable
from dataclasses import dataclass

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Ints, gather
from tfo.network.geo import METRES_PER_DEGREE
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.network.spatial.spans import Spans
from tfo.parameters import Parameters, setting
from tfo.planning.trips import Trips
from tfo.routing.closures.navigator import Navigator
from tfo.routing.geometry.lines import Lines, Point
from tfo.routing.geometry.outlines import Outliner
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.timetable import schedule
from tfo_daemon.protocol.messages import Assignment, LatLon, Position, Stop
from tfo_simulators.calling import Calling
from tfo_simulators.fleets import ends_of
from tfo_simulators.mishaps import Mishaps
from tfo_simulators.services import Service
from tfo_simulators.traffic import DRIVING, PARKED, WAITING, Engine, QueueModel

STOP_LINE_M = 2.0


@dataclass(frozen=True, kw_only=True)
class DriverParameters(Parameters):
    report_every_s: int = setting(5, "Time between a vehicle's reports.", at_least=1)
    noise_m: float = setting(0.0, "Standard deviation of the GPS error, east and north.", at_least=0)
    compliance: float = setting(1.0, "Share of the drivers who follow assignments.", at_least=0, at_most=1)
    fleet_share: float = setting(
        1.0, "Share of the traffic that is in the fleet. The rest sends no reports.", at_least=0, at_most=1
    )
    missed_turns: float = setting(0.0, "Chance of taking a wrong road at each junction.", at_least=0, at_most=0.5)
    stalls_an_hour: float = setting(0.0, "How often a vehicle stalls, for 1 to 7 minutes.", at_least=0, at_most=60)
    silences_an_hour: float = setting(
        0.0, "How often a vehicle stops reporting, for up to 5 minutes.", at_least=0, at_most=60
    )

    def members(self, count: int, seed: int) -> Bools:
        """Which of `count` vehicles are in the fleet."""
        return np.random.default_rng([seed, 3]).random(count) < self.fleet_share


class SimulationSummary(msgspec.Struct):
    """Travel times count from the wanted departure, and an unfinished trip until the end of the run."""

    vehicles: int
    mean_travel_time_s: float
    p95_travel_time_s: float
    arrived_share: float
    mean_distance_m: float
    reroutes_per_vehicle: float
    teleports: int


class Simulation:
    """Call `step` each second, send the positions that it returns, and hand the answers to `assign`.

    A driver who does not comply takes its route in `plan`, or else the fastest on empty roads, and leaves it only
    for a closure. `traffic` is the built-in model unless another is given. `service` needs the built-in one, and is
    for those who comply.
    """

    def __init__(
        self,
        network: RoadNetwork,
        trips: Trips,
        drivers: DriverParameters,
        seed: int,
        start_s: float = 0.0,
        *,
        traffic: Engine | None = None,
        plan: Routes | None = None,
        service: Service | None = None,
    ) -> None:
        self.network = network
        self.trips = trips
        self.start_s = start_s
        self._drivers = drivers
        count = len(trips.vehicle_id)
        self.traffic = traffic or QueueModel(network, count)
        self._plan = plan
        self._members = drivers.members(count, seed)
        self._random = np.random.default_rng([seed, 1])
        self._complies = self._members & (np.random.default_rng([seed, 2]).random(count) < drivers.compliance)
        self._number = {vehicle_id: number for number, vehicle_id in enumerate(trips.vehicle_id)}
        self._depart_s = np.ceil(np.maximum(trips.depart_s, 0)).astype(np.int64)
        self._goals = list(map(LatLon, trips.destination_lat.tolist(), trips.destination_lon.tolist()))
        self._origins, self._destinations = ends_of(network, trips)
        self._version = np.zeros(count, np.int64)
        self._reroutes = np.zeros(count, np.int64)
        self._promised_s = np.full(count, np.nan)  # each trip's first `duration_s`
        self._outliner = Outliner(network)
        self._open_map = Metric(network)
        self._navigator = Navigator(self._open_map, self._open_map)
        self._profile: dict[int, str] = {}
        self.calling = Calling(self.traffic, {})
        self._mishaps: Mishaps | None = None
        if any(rates := (drivers.missed_turns, drivers.stalls_an_hour, drivers.silences_an_hour)):
            if not isinstance(self.traffic, QueueModel):
                raise InputError("missed turns, stalls and silences need the built-in traffic model")
            self._mishaps = Mishaps(self.traffic, self._complies, *rates, seed)
        if service:
            self._take_on(service)

    def _take_on(self, service: Service) -> None:
        for number in service.curb:
            self._goals[number] = LatLon(self._goals[number].lat, self._goals[number].lon, "curb")
        for number in np.flatnonzero(self._complies).tolist():
            if name := service.profile[number]:
                self._profile[number] = name
                self.traffic.vehicles["top_mps"][number] = (service.profiles[name].max_speed_kph or np.inf) / 3.6
            if stops := service.stops[number]:
                goal = self._goals[number]
                self.calling.ahead[number] = (*stops, Stop(goal.lat, goal.lon, "destination", approach=goal.approach))

    @property
    def elapsed_s(self) -> int:
        return self.traffic.time_s

    @property
    def now_s(self) -> float:
        return self.start_s + self.traffic.time_s

    @property
    def arrived(self) -> int:
        return int(np.count_nonzero(self.traffic.vehicles["state"] == PARKED))

    @property
    def finished(self) -> bool:
        return self.arrived == len(self._depart_s)

    def close(self, spans: Spans) -> None:
        """Bar these roads, and open all others."""
        self._navigator = Navigator(self._open_map.changed(closed=spans), self._open_map)
        self.traffic.close(self._navigator.metric.costs.closed_from_m)
        own_way = np.flatnonzero(~self._complies & (self.traffic.vehicles["state"] != PARKED))
        blocked = own_way[self._navigator.blocked(schedule(self._open_map, self.traffic.routes(own_way)))]
        found = self._navigator.navigate(self.traffic.places(blocked), self._destinations.take(blocked))
        self._reroutes[blocked] += self.traffic.follow(blocked, found.routes)

    def step(self) -> list[Position]:
        """Drive one second, and return the reports that are then due."""
        self.traffic.step()
        self._follow(self.calling.step())
        now = self.traffic.time_s
        vehicles = self.traffic.vehicles
        leaving = np.flatnonzero((self._depart_s == now) | (now == 1) & (self._depart_s == 0))
        if len(own_way := leaving[~self._complies[leaving]]):
            found = self._navigator.navigate(self._origins.take(own_way), self._destinations.take(own_way), True)
            routes = found.routes
            if self._plan is not None:
                planned = self._plan.take(own_way)
                usable = np.flatnonzero(planned.found & ~self._navigator.blocked(schedule(self._open_map, planned)))
                routes = routes.replace(usable, planned.take(usable))
            self.traffic.follow(own_way, routes)
        due = (now >= self._depart_s) & ((now - self._depart_s) % self._drivers.report_every_s == 0)
        due = due & (vehicles["state"] != PARKED) | (vehicles["finished_s"] == now)
        due[leaving] = True
        if self._mishaps:
            self._mishaps.step(self._navigator)
            due &= ~self._mishaps.is_silent | (vehicles["finished_s"] == now)
        return self._report(np.flatnonzero(due & self._members))

    def _report(self, numbers: Ints) -> list[Position]:
        vehicles = self.traffic.vehicles[numbers]
        places = self.traffic.places(numbers)
        unplaced = places.edge < 0
        places.edge[unplaced], places.offset_m[unplaced] = self._origins.take(numbers[unplaced])
        # A vehicle waits at the stop line, and not in the middle of the junction.
        stop_line_m = np.maximum(self.network.edges.length_m[places.edge] - STOP_LINE_M, 0)
        np.minimum(places.offset_m, stop_line_m, out=places.offset_m)
        lat, lon, heading_deg = locate(self.network, places)
        north, east = self._random.normal(0, self._drivers.noise_m / METRES_PER_DEGREE, (2, len(numbers)))
        lat, lon = lat + north, lon + east / np.cos(np.radians(lat))
        # At the kerb a vehicle may set off either way, so it gives no heading.
        headings = heading_deg.round(1).astype(object)
        headings[vehicles["state"] == WAITING] = None
        columns = numbers, lat.round(7), lon.round(7), headings, vehicles["speed_mps"].round(1)
        now_s = self.now_s
        ids = self.trips.vehicle_id
        goals = self._goals
        positions = [
            Position(ids[number], now_s, lat, lon, heading, speed_mps, goals[number])
            for number, lat, lon, heading, speed_mps in zip(*(column.tolist() for column in columns), strict=True)
        ]
        if self._profile or self.calling.ahead:
            for number, position in zip(numbers.tolist(), positions, strict=True):
                position.profile = self._profile.get(number)
                position.stops = self.calling.ahead.get(number)
                position.destination = None if position.stops else position.destination
        return positions

    def assign(self, assignments: Iterable[Assignment]) -> None:
        """Have the drivers take up these assignments. Old ones, and those of strangers, are ignored."""
        lines = {}
        for assignment in assignments:
            number = self._number.get(assignment.vehicle_id)
            if number is None or assignment.version <= self._version[number] or self.elapsed_s < self._depart_s[number]:
                continue
            self._version[number] = assignment.version
            if not self._complies[number] or assignment.destination != self._goals[number]:
                continue
            if assignment.geometry and np.isnan(self._promised_s[number]):
                self._promised_s[number] = assignment.duration_s
            if number in self.calling.ahead:
                if line := self.calling.take(number, assignment):
                    lines[number] = line
            elif assignment.geometry:
                lines[number] = assignment.geometry.coordinates
            elif assignment.status == "arrived" and self.traffic.vehicles["state"][number] == WAITING:
                self.traffic.park(number)
        self._follow(lines)

    def _follow(self, lines: dict[int, list[Point]]) -> None:
        if lines:
            numbers = np.fromiter(lines, np.int64)
            before = self.traffic.routes(numbers)
            self.traffic.follow(numbers, self._short_of_barriers(self._outliner.trace(Lines.of(list(lines.values())))))
            changed = before.fingerprints() != self.traffic.routes(numbers).fingerprints()
            self._reroutes[numbers] += changed & (self.traffic.vehicles["state"][numbers] == DRIVING)

    def _short_of_barriers(self, routes: Routes) -> Routes:
        """A line that ends at the mouth of a closed road may be traced onto it, and its vehicle wait for good."""
        link_edge = self.network.turns.link_edge
        which = np.flatnonzero((np.diff(routes.first) > 1) & (routes.end_m < STOP_LINE_M))
        closed_from_m = self._navigator.metric.costs.closed_from_m
        which = which[closed_from_m[link_edge[routes.links[routes.first[which + 1] - 1]]] < STOP_LINE_M]
        first, links = gather(routes.links, routes.first[which], routes.first[which + 1] - 1)
        end_m = self.network.edges.length_m[link_edge[links[first[1:] - 1]]]
        return routes.replace(which, Routes(first, links, routes.start_m[which], end_m))

    def travel_times_s(self) -> np.ndarray:
        """Of each trip that was due to have left."""
        due = self._depart_s <= self.elapsed_s
        return (np.minimum(self.traffic.vehicles["finished_s"], self.elapsed_s) - self._depart_s)[due]

    def arrival_error(self) -> float:
        """How far the first estimates of the finished trips were out, as a share of the time that they took."""
        vehicles = self.traffic.vehicles
        known = (vehicles["state"] == PARKED) & ~np.isnan(self._promised_s)
        took_s = (vehicles["finished_s"] - self._depart_s)[known]
        return float(np.abs(self._promised_s[known] - took_s).sum() / max(took_s.sum(), 1))

    def outcome(self) -> SimulationSummary:
        vehicles = self.traffic.vehicles
        times_s = self.travel_times_s()
        count = max(len(times_s), 1)
        return SimulationSummary(
            vehicles=len(times_s),
            mean_travel_time_s=round(float(times_s.sum()) / count, 1),
            p95_travel_time_s=round(float(np.percentile(times_s, 95)), 1) if len(times_s) else 0.0,
            arrived_share=round(self.arrived / count, 4),
            mean_distance_m=round(float(vehicles["driven_m"].sum()) / count, 1),
            reroutes_per_vehicle=round(float(self._reroutes.sum() + vehicles["own_reroutes"].sum()) / count, 3),
            teleports=int(vehicles["teleports"].sum()),
        )
