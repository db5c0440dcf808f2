"""Steady traffic: a fleet of constant size, in which each vehicle that arrives is replaced by a new trip."""

import numpy as np

from tfo.network.graph import RoadNetwork
from tfo.network.spatial.nearest import nearest_places
from tfo.planning.trips import Trips
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import schedule
from tfo_daemon.protocol.messages import LineString
from tfo_simulators.driving import LEAST_BRIDGE_M
from tfo_simulators.fleets import FleetParameters, generate_trips
from tfo_simulators.simulation import DriverParameters, Simulation
from tfo_simulators.traffic import QueueModel

RAMP_S = 30  # over which the first trips leave
MOST_GENERATIONS = 4
SHORT_TRIP_S = 100


class Flowing(QueueModel):
    """The built-in model with room for everyone, since a city holds only so many before it locks up."""

    def __init__(self, network: RoadNetwork, vehicles: int) -> None:
        super().__init__(network, vehicles)
        self._roads["flow"] = self._roads["room"] = self._roads["lanes"] = 1_000_000
        self._roads["minor"] = False


def free_flow_routes(network: RoadNetwork, trips: Trips) -> tuple[Metric, Routes]:
    origins, destinations = (nearest_places(network, lat, lon, 1e5, network.core)[0] for lat, lon in trips.ends)
    metric = Metric(network)
    return metric, fastest_routes(metric, metric.queries(origins, destinations, True))


def steady_trips(network: RoadNetwork, vehicles: int, duration_s: float, seed: int = 1) -> Trips:
    generations = min(MOST_GENERATIONS, 2 + int(duration_s / SHORT_TRIP_S))
    trips = generate_trips(network, FleetParameters(vehicles=generations * vehicles), seed)
    taken_s = schedule(*free_flow_routes(network, trips.take(np.arange((generations - 1) * vehicles)))).duration_s
    steps_s = np.append(np.linspace(0, RAMP_S, vehicles), taken_s)
    depart_s = steps_s.reshape(generations, vehicles).cumsum(axis=0).ravel()
    due = np.flatnonzero(depart_s <= duration_s)
    return trips._replace(depart_s=depart_s).take(due)


def steady_fleet(network: RoadNetwork, trips: Trips, start_s: float, report_every_s: int = 10) -> Simulation:
    drivers = DriverParameters(report_every_s=report_every_s)
    traffic = Flowing(network, len(trips.vehicle_id))
    return Simulation(network, trips, drivers, 1, start_s, traffic=traffic)


def busiest_road(fleet: Simulation) -> LineString:
    network = fleet.network
    traffic = fleet.traffic
    ahead = network.turns.link_edge[traffic.routes(np.arange(len(traffic.vehicles))).links]
    use = np.bincount(ahead, minlength=network.edge_count) * (network.edges.length_m >= LEAST_BRIDGE_M)
    return line_of(network, int(use.argmax()))


def line_of(network: RoadNetwork, edge: int) -> LineString:
    points = slice(*network.shapes.first[edge:][:2])
    return LineString(np.column_stack([network.shapes.lon[points], network.shapes.lat[points]]).tolist())
