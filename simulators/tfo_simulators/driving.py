"""Running a simulation against a link, at a chosen pace."""

import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from tfo.kernels.arrays import Bools
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.spans import Spans
from tfo.planning.trips import Trips
from tfo.routing.caps import Limit
from tfo.routing.metric import Metric
from tfo.routing.search.fastest import fastest_routes
from tfo_daemon.core.incidents.coverage import match_incident
from tfo_daemon.protocol.messages import Incident, LineString, Position
from tfo_simulators.fleets import ends_of
from tfo_simulators.links import Link
from tfo_simulators.simulation import Simulation, SimulationSummary

LEAST_BRIDGE_M = 40.0


class Pace:
    """Holds simulated time to `speed` times real time. At speed 0 it never waits."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._started = time.monotonic()

    def wait_until(self, elapsed_s: float) -> None:
        if self._speed:
            time.sleep(max(self._started + elapsed_s / self._speed - time.monotonic(), 0))


def drive(
    simulation: Simulation,
    link: Link | None,
    limit_s: float,
    *,
    incidents: Mapping[int, Sequence[Incident]] | None = None,
    speed: float = 0,
    batch_s: int = 1,
    on_second: Callable[[Simulation], None] | None = None,
) -> SimulationSummary:
    """Drive until all have arrived, or for `limit_s`. `incidents` are announced at their second of the run.

    Once every trip has left, reports are sent together every `batch_s` seconds, and with each incident.
    """
    last_departure_s = simulation.trips.depart_s.max(initial=0)
    unsent = list[Position]()
    pace = Pace(speed)
    closed = dict[str, Spans]()
    kerbs = dict[str, Limit]()
    while not simulation.finished and simulation.elapsed_s < limit_s:
        pace.wait_until(simulation.elapsed_s + 1)
        unsent += simulation.step()
        news = (incidents or {}).get(simulation.elapsed_s, ())
        for incident in news:
            closed.pop(name := incident.incident_id, None)
            kerbs.pop(name, None)
            if incident.status == "active" and incident.kind == "stop_capacity":
                kerbs[name] = Limit(name, match_incident(simulation.network, incident), incident.max_vehicles or 1)
            if incident.status == "active" and incident.kind == "closure" and not incident.profiles:
                closed[incident.incident_id] = match_incident(simulation.network, incident)
        if news:
            simulation.close(Spans.union(closed.values()))
            simulation.calling.kerbs = list(kerbs.values())
        may_wait = last_departure_s + 1 < simulation.elapsed_s < limit_s and not (news or simulation.finished)
        if not (may_wait and simulation.elapsed_s % batch_s):
            if link:
                simulation.assign(link.exchange(simulation.now_s, unsent, news))
            unsent = []
        if on_second:
            on_second(simulation)
    return simulation.outcome()


def busiest_road_closure(network: RoadNetwork, trips: Trips, *, preferred: Bools | None = None) -> Incident:
    """A closure of the road that most fastest routes use, of those whose loss leaves a way round.

    An edge among those `preferred`, such as the bridges, is taken if any is used.
    """
    metric = Metric(network)
    queries = metric.queries(*ends_of(network, trips), True)
    use = np.bincount(network.turns.link_edge[fastest_routes(metric, queries).links], minlength=network.edge_count)
    long_enough = network.edges.length_m >= LEAST_BRIDGE_M
    preferred = (use > 0) & (False if preferred is None else preferred)
    shapes = network.shapes
    closures = []
    for edge in np.lexsort((-use, ~preferred, ~long_enough))[:20].tolist():
        points = range(shapes.first[edge], shapes.first[edge + 1])
        line = LineString([[float(shapes.lon[point]), float(shapes.lat[point])] for point in points])
        name = network.street_name(edge) or "an unnamed road"
        closures.append(Incident("main-road", "closure", line, radius_m=25.0, description=name))
        spans = match_incident(network, closures[-1])
        inside = np.isin(np.hstack([queries.source_link, queries.target_edge]), spans.edge).any(axis=1)
        if (fastest_routes(metric.changed(closed=spans), queries).found | inside).mean() >= 0.995:
            return closures[-1]
    return closures[0]
