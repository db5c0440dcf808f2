"""An offline instance: trips turned into candidate routes, and those into the paper's problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tfo.arrays import Bools, Floats, Ints, argmin_each, offsets, owners
from tfo.congestion.problem import Problem
from tfo.congestion.sampling import SamplingParameters, headway_marks
from tfo.errors import InputError
from tfo.network.graph import Places, RoadNetwork
from tfo.network.snapping import snap
from tfo.network.spans import Spans
from tfo.optimize.deadline import Stopwatch
from tfo.parameters import Parameters, setting
from tfo.planning.trips import Trips
from tfo.routing.alternatives import RouteParameters
from tfo.routing.metric import Metric
from tfo.routing.navigation import NEXT_STREET_M, Navigator, Outcome
from tfo.routing.routes import Routes
from tfo.routing.timetable import Timetable, distances_m, schedule
from tfo.routing.valhalla import Valhalla, ValhallaParameters

OFF_MAP_M = 500.0


@dataclass(frozen=True, kw_only=True)
class InstanceParameters(Parameters):
    penalty: str = setting(
        "duration", "What a detour costs (π): its extra seconds, or its extra metres.", choices=("duration", "distance")
    )
    refine: int = setting(
        0, "Rounds of seeking further routes against the congestion that the plan leaves.", at_least=0, at_most=20
    )
    routing: RouteParameters = field(default_factory=RouteParameters)
    sampling: SamplingParameters = field(default_factory=SamplingParameters)
    valhalla: ValhallaParameters = field(default_factory=ValhallaParameters)


@dataclass(frozen=True)
class Instance:
    """Vehicle `v` of the problem makes trip `trip[v]`. Each vehicle's routes are listed fastest first."""

    navigator: Navigator
    trips: Trips
    trip: Ints
    table: Timetable
    problem: Problem
    start_s: float  # when the window opens
    unrouted: dict[str, str]  # why, by vehicle id
    blocked: Bools  # by vehicle: whether a closure makes its routes end short of its destination
    sampling: SamplingParameters
    valhalla: dict[str, int]  # trips by the outcome of asking it

    @property
    def metric(self) -> Metric:
        return self.navigator.metric

    @property
    def fastest(self) -> Ints:
        return self.problem.first[:-1]


def build_instance(
    metric: Metric,
    trips: Trips,
    parameters: InstanceParameters,
    stopwatch: Stopwatch,
    upcoming: Sequence[tuple[Spans, float]] = (),
) -> Instance:
    network = metric.network
    sampling = parameters.sampling
    source = Valhalla(parameters.valhalla)
    # In an order of their own, so that the plan does not depend on how the trips were listed.
    order = np.lexsort(
        (trips.depart_s, trips.origin_lon, trips.origin_lat, trips.destination_lat, trips.destination_lon)
    )
    origins = _snap(network, trips.origin_lat[order], trips.origin_lon[order])
    destinations = _snap(network, trips.destination_lat[order], trips.destination_lon[order])
    on_map = (origins.edge >= 0) & (destinations.edge >= 0)
    if len(order) and not on_map.any():
        raise InputError(
            f"no trip lies on the map, whose middle is at {network.frame.lat:.4f},{network.frame.lon:.4f}: "
            "are latitude and longitude swapped?"
        )
    unrouted = {trips.vehicle_id[trip]: "off_map" for trip in order[~on_map]}
    order = order[on_map]
    origins = origins.take(on_map)
    destinations = destinations.take(on_map)

    open_map = metric.changed(closed=Spans.union([])) if len(metric.closed.edge) else metric
    navigator = Navigator(metric, open_map, upcoming)
    found = navigator.navigate(origins, destinations, True, trips.depart_s[order])
    unrouted |= {trips.vehicle_id[trip]: "unreachable" for trip in order[found.outcome == Outcome.UNREACHABLE]}
    routed = np.flatnonzero(found.outcome != Outcome.UNREACHABLE)
    trip = order[routed]
    fastest = found.routes.take(routed)
    origins = origins.take(routed)

    free = np.flatnonzero(found.escape[routed] == 0)
    direct = fastest.take(free)
    queries = metric.queries(origins.take(free), direct.ends(network), True)
    others, query = source.alternative_routes(metric, queries, direct, parameters.routing)
    vehicle = np.concatenate([np.arange(len(trip)), free[query]])
    table = schedule(metric, Routes.concatenate([fastest, others]), trips.depart_s[trip][vehicle])
    usable = np.flatnonzero(~navigator.blocked(table) | (np.arange(len(vehicle)) < len(trip)))
    stopwatch.lap("routes")

    start_s = float(table.depart_s.min()) if len(trip) else 0.0
    table, problem, _ = pose(metric, table.take(usable), vehicle[usable], start_s, parameters)
    stopwatch.lap("weights")
    blocked = found.outcome[routed] == Outcome.DESTINATION_BLOCKED
    return Instance(navigator, trips, trip, table, problem, start_s, unrouted, blocked, sampling, source.take_counts())


def pose(
    metric: Metric, table: Timetable, vehicle: Ints, start_s: float, parameters: InstanceParameters
) -> tuple[Timetable, Problem, Ints]:
    """The problem of choosing among routes, of which each vehicle's first is its fastest.

    Also returns the routes in the problem's order, and where each of those was in `table`.
    """
    _, fastest = np.unique(vehicle, return_index=True)
    # A route a millisecond's rounding faster than the router's fastest still comes after it.
    detour_s = np.maximum(table.duration_s - table.duration_s[fastest][vehicle], 0.0)
    listed = np.lexsort((detour_s, vehicle))
    table = table.take(listed)
    first = offsets(np.bincount(vehicle))
    penalty = detour_s[listed]
    if parameters.penalty == "distance":
        metres = distances_m(metric.network, table.routes)
        penalty = metres - metres[argmin_each(metres, first)][owners(first)]
    return table, Problem.of(first, penalty, headway_marks(metric, table, start_s, parameters.sampling)), listed


def _snap(network: RoadNetwork, lat: Floats, lon: Floats) -> Places:
    """The nearest place, but on the connected city where that is next door: stubs at the rim lead nowhere."""
    places, distance_m = snap(network, lat, lon, OFF_MAP_M)
    stray = np.flatnonzero((places.edge >= 0) & ~network.core[places.edge])
    connected, farther_m = snap(network, lat[stray], lon[stray], OFF_MAP_M, network.core)
    close = farther_m <= distance_m[stray] + NEXT_STREET_M
    places.edge[stray[close]], places.offset_m[stray[close]] = connected.take(close)
    return places
