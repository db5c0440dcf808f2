"""The policies, which are the ways of routing a fleet that are compared."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from tfo.congestion.problem import Problem
from tfo.congestion.sampling import SamplingParameters, headway_marks
from tfo.kernels.arrays import Bools, offsets, owners
from tfo.network.graph import RoadNetwork
from tfo.optimize.deadline import NO_DEADLINE
from tfo.optimize.moves import Search
from tfo.planning.trips import Trips
from tfo.routing.metric import Metric, Queries
from tfo.routing.routes import Routes
from tfo.routing.search.alternatives import RouteParameters, alternative_routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import schedule
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.fleets import ends_of
from tfo_simulators.links import DirectLink

# Each policy, and where it can run: on a map with the engine `builtin` or `sumo`, or in a `published` scenario.
POLICIES = {
    "static": ("builtin", "sumo"),
    "paper": ("builtin", "sumo"),
    "published": ("published",),
    "sumo-device": ("sumo", "published"),
    "history": ("published",),
    "iterated": ("published",),
    "selfish": ("builtin", "sumo", "published"),
    "tfo": ("builtin", "sumo", "published"),
}


def policies_on(testbed: str) -> tuple[str, ...]:
    return tuple(name for name, testbeds in POLICIES.items() if testbed in testbeds)


@contextlib.contextmanager
def link_for(
    policy: str, ours: CoordinatorParameters, network: Callable[[], RoadNetwork]
) -> Iterator[DirectLink | None]:
    """A link to the policy's coordinator, or None if it runs none. Only a coordinator needs the map to be built."""
    if settings := coordination(policy, ours):
        with contextlib.closing(Coordinator(network(), settings)) as coordinator:
            yield DirectLink(coordinator)
    else:
        yield None


def coordination(policy: str, ours: CoordinatorParameters) -> CoordinatorParameters | None:
    """The settings of the coordinator that a policy runs, if it runs one.

    `selfish` has TFO's live speeds and cooldown, but no view of other vehicles' routes. Each vehicle counts only
    its own time, which works best with half of TFO's price of switching.
    """
    if policy == "selfish":
        stability = dataclasses.replace(ours.stability, switch_price_s=ours.stability.switch_price_s / 2)
        return dataclasses.replace(
            ours, chain=dataclasses.replace(ours.chain, solvers=("shortest",)), stability=stability
        )
    return ours if policy == "tfo" else None


def map_mean_s(network: RoadNetwork, trips: Trips) -> float:
    """The mean time of the trips' fastest routes, by the map's speeds."""
    metric = Metric(network)
    fastest = fastest_routes(metric, _queries(metric, trips))
    return float(schedule(metric, fastest).duration_s[fastest.found].mean())


def _queries(metric: Metric, trips: Trips) -> Queries:
    return metric.queries(*ends_of(metric.network, trips), True)


def paper_plan(network: RoadNetwork, trips: Trips, members: Bools) -> Routes:
    """The paper's plan for the `members`, made once on empty roads, with every departure known ahead."""
    metric = Metric(network)
    queries = _queries(metric, trips)
    fastest = fastest_routes(metric, queries)
    planned = np.flatnonzero(members & fastest.found)
    if not len(planned):
        return fastest
    others, query = alternative_routes(metric, queries.take(planned), fastest.take(planned), RouteParameters())
    vehicle = np.concatenate([np.arange(len(planned)), query])
    routes = Routes.concatenate([fastest.take(planned), others]).take(np.argsort(vehicle, kind="stable"))
    first = offsets(np.bincount(vehicle))
    table = schedule(metric, routes, trips.depart_s[planned][owners(first)])
    whole_run = SamplingParameters(window_s=min(float(table.arrive_s.max()) + 1, 86_400))
    detour_s = table.duration_s - table.duration_s[first[:-1]][owners(first)]
    search = Search(Problem.of(first, detour_s, headway_marks(metric, table, 0.0, whole_run)), first[:-1])
    search.descend(NO_DEADLINE)
    return fastest.replace(planned, routes.take(search.choice))
