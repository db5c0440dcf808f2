"""Better candidates: further routes, sought against the congestion that a plan of the known ones leaves."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from tfo.arrays import Ints, owners
from tfo.congestion.tolls import headway_tolls
from tfo.network.graph import Places
from tfo.network.spans import Spans
from tfo.optimize.deadline import NO_DEADLINE, Stopwatch
from tfo.optimize.moves import Search
from tfo.planning.instance import Instance, InstanceParameters, build_instance, pose
from tfo.planning.trips import Trips
from tfo.routing.alternatives import cheapest_routes
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable, schedule

SWEEPS = 4  # a rough plan shows the congestion well enough
SHARE = 0.6  # of the vehicles are searched for in a round: those that pay most


def prepare_instance(
    metric: Metric,
    trips: Trips,
    parameters: InstanceParameters,
    stopwatch: Stopwatch,
    upcoming: Sequence[tuple[Spans, float]] = (),
) -> Instance:
    """An instance with its k candidates a vehicle, and up to one more for each round of `parameters.refine`."""
    instance = build_instance(metric, trips, parameters, stopwatch, upcoming)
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
    fastest = known.take(instance.fastest[paying])
    origins = Places(fastest.routes.links[fastest.routes.first[:-1]], fastest.routes.start_m)
    queries = metric.queries(origins, fastest.routes.ends(metric.network), True)
    later_s = fastest.depart_s - instance.start_s
    routes, query = cheapest_routes(metric, queries, fastest.routes, tolls, stretch, later_s)
    found = schedule(metric, routes, fastest.depart_s[query])

    owner = owners(instance.problem.first)
    new = ~np.isin(routes.fingerprints(paying[query]), known.routes.fingerprints(owner))
    good = np.flatnonzero(new & ~instance.navigator.blocked(found))
    table = Timetable.pick([known, found], np.append(np.arange(len(owner)), len(owner) + good))
    vehicle = np.append(owner, paying[query[good]])
    table, problem, listed = pose(metric, table, vehicle, instance.start_s, parameters)
    return dataclasses.replace(instance, table=table, problem=problem), np.argsort(listed)[search.choice]
