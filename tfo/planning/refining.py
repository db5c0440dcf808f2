"""Better candidates: further routes, sought against the congestion that a plan of the known ones leaves."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from tfo.congestion.tolls import headway_tolls
from tfo.kernels.arrays import Ints, owners
from tfo.network.spatial.spans import Spans
from tfo.optimize.deadline import NO_DEADLINE, Stopwatch
from tfo.optimize.moves import Search
from tfo.planning.instance import Instance, InstanceParameters, build_instance, pose
from tfo.planning.itineraries import Itineraries
from tfo.planning.trips import Trips
from tfo.routing.metric import Metric
from tfo.routing.search.alternatives import cheapest_routes
from tfo.routing.timetable import Timetable, schedule

SWEEPS = 4  # a rough plan shows the congestion well enough
SHARE = 0.6  # of the vehicles are searched for in a round: those that pay most


def prepare_instance(
    metric: Metric,
    trips: Trips,
    parameters: InstanceParameters,
    stopwatch: Stopwatch,
    upcoming: Sequence[tuple[Spans, float]] = (),
    itineraries: Itineraries | None = None,
) -> Instance:
    """An instance with its k candidates a vehicle, and up to one more for each round of `parameters.refine`."""
    instance = build_instance(metric, trips, parameters, stopwatch, upcoming, itineraries)
    choice = instance.fastest
    for _ in range(parameters.refine if instance.problem.vehicles else 0):
        instance, choice = _refine(instance, choice, parameters)
        stopwatch.lap("routes")
    return instance


def _refine(instance: Instance, start: Ints, parameters: InstanceParameters) -> tuple[Instance, Ints]:
    """The instance with further routes, and the rough plan as it numbers them."""
    metric = instance.metric
    known = instance.table
    stretch = parameters.routing.max_stretch
    search = Search(instance.problem, start)
    search.descend(NO_DEADLINE, SWEEPS)
    tolls = headway_tolls(metric, known.take(search.choice), instance.start_s, parameters.sampling)

    paying = np.argsort(-search.costs[search.choice], kind="stable")[: int(np.ceil(SHARE * len(start)))]
    drivers = instance.drivers
    paying = paying[drivers.fastest.may_vary[instance.trip[paying]]]
    tables = [known]
    vehicles = [owners(instance.problem.first)]
    prints = known.routes.fingerprints(vehicles[0])
    for navigator, which in drivers.groups(instance.trip[paying]):
        own = paying[which]
        fastest = known.take(instance.fastest[own])
        queries = drivers.queries(navigator.metric, instance.trip[own])
        later_s = fastest.depart_s - instance.start_s
        routes, query = cheapest_routes(navigator.metric, queries, fastest.routes, tolls, stretch, later_s)
        found = schedule(navigator.metric, routes, fastest.depart_s[query])
        new = ~np.isin(routes.fingerprints(own[query]), prints)
        good = np.flatnonzero(new & drivers.may_take(navigator, found, instance.trip[own[query]]))
        tables.append(found.take(good))
        vehicles.append(own[query[good]])
    vehicle = np.concatenate(vehicles)
    table = Timetable.pick(tables, np.arange(len(vehicle)))
    table, problem, listed = pose(metric, table, vehicle, instance.start_s, parameters)
    return dataclasses.replace(instance, table=table, problem=problem), np.argsort(listed)[search.choice]
