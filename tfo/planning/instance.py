"""An offline instance: trips turned into candidate routes, and those into the paper's problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tfo.congestion.problem import Problem
from tfo.congestion.sampling import SamplingParameters, headway_marks, headway_tolls
from tfo.kernels.arrays import Bools, Ints, argmin_each, offsets, owners
from tfo.network.spatial.spans import Spans
from tfo.optimize.deadline import NO_DEADLINE, Stopwatch
from tfo.optimize.moves import Search
from tfo.parameters import Parameters, setting
from tfo.planning.drivers import Drivers
from tfo.planning.itineraries import Itineraries
from tfo.planning.trips import Trips
from tfo.routing.closures.navigator import RouteStatus
from tfo.routing.metric import Metric
from tfo.routing.road_rules import RoadRule
from tfo.routing.routes import Routes
from tfo.routing.search.alternatives import RouteParameters, cheapest_routes
from tfo.routing.search.valhalla import Valhalla, ValhallaParameters
from tfo.routing.timetable import Timetable, distances_m, schedule

REFINE_SWEEPS = 4  # a rough plan shows the congestion well enough
REFINE_SHARE = 0.6  # the share of vehicles, costliest first, for which a round seeks routes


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
    """Vehicle `v` of the problem makes trip `trip[v]`. Each vehicle's routes are listed fastest first.

    Where a vehicle has several stops, each of its legs counts as a vehicle and a trip of its own.
    """

    drivers: Drivers
    trips: Trips
    trip: Ints
    table: Timetable
    problem: Problem
    start_s: float  # when the window opens
    unrouted: dict[str, str]  # why, by vehicle id
    obstacles: dict[str, str]  # the rule in the way, by vehicle id
    blocked: Bools  # by vehicle: whether a closure makes its routes end short of its destination
    sampling: SamplingParameters
    valhalla: dict[str, int]  # trips by the outcome of asking it

    @property
    def metric(self) -> Metric:
        return self.drivers.metric

    @property
    def fastest(self) -> Ints:
        return self.problem.first[:-1]


def prepare_instance(
    metric: Metric,
    trips: Trips,
    parameters: InstanceParameters,
    stopwatch: Stopwatch,
    upcoming: Sequence[tuple[Spans, float]] = (),
    itineraries: Itineraries | None = None,
    rules: Sequence[RoadRule] = (),
) -> Instance:
    """An instance with its k candidates a vehicle, and up to one more for each round of `parameters.refine`."""
    itineraries = itineraries or Itineraries.plain(len(trips.vehicle_id))
    drivers = Drivers(metric, upcoming, trips, itineraries, parameters.routing.max_stretch, rules)
    found = drivers.fastest.found
    source = Valhalla(parameters.valhalla)
    # In an order of their own, so that the plan does not depend on how the trips were listed.
    order = np.lexsort(
        (trips.depart_s, trips.origin_lon, trips.origin_lat, trips.destination_lat, trips.destination_lon)
    )
    trip = order[found.routes.found[order]]
    tables = [schedule(metric, Routes.none(0))]
    vehicles = [np.empty(0, np.int64)]
    for navigator, which in drivers.groups(trip):
        own = navigator.metric
        tables.append(schedule(own, found.routes.take(trip[which]), drivers.fastest.depart_s[trip[which]]))
        free = which[drivers.fastest.may_vary[trip[which]]]
        direct = found.routes.take(trip[free])
        others, query = source.alternative_routes(own, drivers.queries(own, trip[free]), direct, parameters.routing)
        table = schedule(own, others, drivers.fastest.depart_s[trip[free[query]]])
        usable = np.flatnonzero(drivers.may_take(navigator, table, trip[free[query]]))
        tables.append(table.take(usable))
        vehicles += [which, free[query[usable]]]
    vehicle = np.concatenate(vehicles)
    unrouted, obstacles = _refusals(drivers, trips)
    stopwatch.lap("routes")

    table = Timetable.pick(tables, np.arange(len(vehicle)))
    start_s = float(table.depart_s.min()) if len(trip) else 0.0
    table, problem, _ = _pose(drivers, table, trip, vehicle, start_s, parameters)
    stopwatch.lap("weights")
    instance = Instance(
        drivers=drivers,
        trips=trips,
        trip=trip,
        table=table,
        problem=problem,
        start_s=start_s,
        unrouted=unrouted,
        obstacles=obstacles,
        blocked=found.outcome[trip] == RouteStatus.DESTINATION_BLOCKED,
        sampling=parameters.sampling,
        valhalla=source.take_counts(),
    )
    choice = instance.fastest
    for _ in range(parameters.refine if problem.vehicles else 0):
        instance, choice = _refine(instance, choice, parameters)
        stopwatch.lap("routes")
    return instance


def _refusals(drivers: Drivers, trips: Trips) -> tuple[dict[str, str], dict[str, str]]:
    """For each vehicle, why its first leg that has no route has none, and any rule that keeps it from a stop."""
    found = drivers.fastest.found
    was_tried = (drivers.itineraries.leg == 0) | np.roll(found.routes.found, 1)
    failed = np.flatnonzero(was_tried & ~found.routes.found).tolist()
    unrouted = {trips.vehicle_id[trip]: "unreachable" if drivers.on_map[trip] else "off_map" for trip in failed}
    obstacles = drivers.obstacles(np.flatnonzero(was_tried & drivers.on_map & (found.outcome != RouteStatus.OK)))
    return unrouted, {trips.vehicle_id[trip]: text for trip, text in obstacles.items()}


def _pose(
    drivers: Drivers, table: Timetable, trip: Ints, vehicle: Ints, start_s: float, parameters: InstanceParameters
) -> tuple[Timetable, Problem, Ints]:
    """The problem of choosing among routes, of which each vehicle's first is its fastest.

    Also returns the routes in the problem's order, and each route's index in `table`.
    """
    metric = drivers.metric
    _, fastest = np.unique(vehicle, return_index=True)
    cost_s = table.duration_s + drivers.extra_cost_s(table.routes, trip[vehicle])
    # A route a millisecond's rounding faster than the router's fastest still comes after it.
    detour_s = np.maximum(cost_s - cost_s[fastest][vehicle], 0.0)
    listed = np.lexsort((detour_s, vehicle))
    table = table.take(listed)
    first = offsets(np.bincount(vehicle))
    penalty = detour_s[listed]
    if parameters.penalty == "distance":
        metres = distances_m(metric.network, table.routes)
        penalty = metres - metres[argmin_each(metres, first)][owners(first)]
    return table, Problem.of(first, penalty, headway_marks(metric, table, start_s, parameters.sampling)), listed


def _refine(instance: Instance, start: Ints, parameters: InstanceParameters) -> tuple[Instance, Ints]:
    """Add routes that avoid a rough plan's congestion. Also returns that plan, in the new instance's numbering."""
    metric = instance.metric
    known = instance.table
    stretch = parameters.routing.max_stretch
    search = Search(instance.problem, start)
    search.descend(NO_DEADLINE, REFINE_SWEEPS)
    tolls = headway_tolls(metric, known.take(search.choice), instance.start_s, parameters.sampling)

    paying = np.argsort(-search.costs[search.choice], kind="stable")[: int(np.ceil(REFINE_SHARE * len(start)))]
    drivers = instance.drivers
    paying = paying[drivers.fastest.may_vary[instance.trip[paying]]]
    tables, vehicles = [], []
    for navigator, which in drivers.groups(instance.trip[paying]):
        own = paying[which]
        fastest = known.take(instance.fastest[own])
        queries = drivers.queries(navigator.metric, instance.trip[own])
        later_s = fastest.depart_s - instance.start_s
        routes, query = cheapest_routes(navigator.metric, queries, fastest.routes, tolls, stretch, later_s)
        found = schedule(navigator.metric, routes, fastest.depart_s[query])
        good = np.flatnonzero(drivers.may_take(navigator, found, instance.trip[own[query]]))
        tables.append(found.take(good))
        vehicles.append(own[query[good]])
    instance, renumbered = with_routes(instance, tables, vehicles, parameters)
    return instance, renumbered[search.choice]


def with_routes(
    instance: Instance, tables: list[Timetable], vehicles: list[Ints], parameters: InstanceParameters
) -> tuple[Instance, Ints]:
    """Add those of these vehicles' routes that are new. Also returns the new numbers of the routes that it had."""
    vehicle = np.concatenate([owners(instance.problem.first), *vehicles])
    table = Timetable.pick([instance.table, *tables], np.arange(len(vehicle)))
    _, firsts = np.unique(table.routes.fingerprints(vehicle), return_index=True)
    kept = np.union1d(np.arange(instance.table.routes.size), firsts)
    table, problem, listed = _pose(
        instance.drivers, table.take(kept), instance.trip, vehicle[kept], instance.start_s, parameters
    )
    return replace(instance, table=table, problem=problem), np.argsort(listed)
