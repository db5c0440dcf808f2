"""What the policies are tried on: the demand, and what happens on the way."""

from typing import NamedTuple

import numpy as np

from tfo.network.geo import haversine_m
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.planning.trips import Trips
from tfo_daemon.core.incidents.coverage import match_incident
from tfo_daemon.protocol.messages import Incident
from tfo_simulators.driving import busiest_road_closure
from tfo_simulators.fleets import FleetParameters, ends_of, generate_trips

EVENT_SHARE = 0.3
VENUE_EDGES = 40  # where an event's visitors park: this many edges, those nearest to the middle of the roads

# How much slower than on a near-empty network `selfish` is at each load.
LOADS = {"light": 1.03, "busy": 1.3, "saturated": 1.8}
HARD_DAYS = "demand", "closure", "crowd"  # of a published scenario: see `hard_days`


class Scenario(NamedTuple):
    load: str
    event: bool = False
    closure: bool = False  # of the busiest road, half-way through the departures
    fleet_share: float = 1.0


SCENARIOS = {
    "light": Scenario("light"),
    "busy": Scenario("busy"),
    "saturated": Scenario("saturated"),
    "event": Scenario("busy", event=True),
    "closure": Scenario("busy", closure=True),
    "fleet-30": Scenario("busy", fleet_share=0.3),
    "fleet-70": Scenario("busy", fleet_share=0.7),
}


def demand(
    network: RoadNetwork, scenario: Scenario, vehicles: int, duration_s: int, seed: int
) -> tuple[Trips, dict[int, list[Incident]]]:
    """The trips, and the incidents by the second at which they are announced."""
    trips = generate_trips(network, FleetParameters(vehicles=vehicles), seed, duration_s)
    if scenario.event:
        trips = _to_venue(network, trips, np.random.default_rng([seed, 4]))
    if not scenario.closure:
        return trips, {}
    closure = busiest_road_closure(network, trips)
    # Trips that begin or end on the closed road are left out: no policy could complete them.
    closed = match_incident(network, closure).edge
    touches = np.isin([end.edge for end in ends_of(network, trips)], closed).any(axis=0)
    return trips.take(np.flatnonzero(~touches)), {max(duration_s // 2, 1): [closure]}


def _to_venue(network: RoadNetwork, trips: Trips, random: np.random.Generator) -> Trips:
    edges = np.flatnonzero(network.core)
    kerb = locate(network, Places(edges, network.edges.length_m[edges] / 2))
    nearest = np.argsort(haversine_m(np.median(kerb.lat), np.median(kerb.lon), kerb.lat, kerb.lon))[:VENUE_EDGES]
    spot = random.choice(nearest, len(trips.vehicle_id))
    far = haversine_m(trips.origin_lat, trips.origin_lon, kerb.lat[spot], kerb.lon[spot]) > FleetParameters.min_trip_m
    visits = far & (random.random(len(spot)) < EVENT_SHARE)
    return trips._replace(
        destination_lat=np.where(visits, kerb.lat[spot], trips.destination_lat),
        destination_lon=np.where(visits, kerb.lon[spot], trips.destination_lon),
    )
