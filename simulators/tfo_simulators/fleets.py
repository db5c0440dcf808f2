"""Seeded fleets: trips between random places, or toward one."""

from dataclasses import dataclass

import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools
from tfo.network.geo import haversine_m
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import Located, locate, nearest_places
from tfo.parameters import Parameters, setting
from tfo.planning.trips import Trips

MAX_DRAWS = 200
ANYWHERE_M = 1e5


@dataclass(frozen=True, kw_only=True)
class FleetParameters(Parameters):
    vehicles: int = setting(1000, "Vehicles in the generated fleet.", at_least=0, at_most=5_000_000)
    min_trip_m: float = setting(600.0, "Shortest trip, as the crow flies.", at_least=0)
    max_trip_m: float = setting(8000.0, "Longest trip, as the crow flies.", above=0)
    attraction: tuple[float, float] | None = setting(None, "Send every vehicle toward this point.")


def generate_trips(
    network: RoadNetwork, fleet: FleetParameters, seed: int, departures_s: float = 0.0, *, roads: Bools | None = None
) -> Trips:
    """Trips whose ends are spread evenly over the connected roads, or `roads`, and their starts over `departures_s`."""
    random = np.random.default_rng(seed)
    edges = np.flatnonzero(network.core if roads is None else roads)
    length_m = network.edges.length_m[edges]

    def anywhere(count: int) -> Located:
        drawn = random.choice(len(edges), count, p=length_m / length_m.sum())
        return locate(network, Places(edges[drawn], random.random(count) * length_m[drawn]))

    goal = _attraction(network, fleet.attraction) if fleet.attraction else None
    ends = np.empty((4, 0))
    for _ in range(MAX_DRAWS):
        if ends.shape[1] >= fleet.vehicles:
            break
        count = max(fleet.vehicles, 1000)
        origin, destination = anywhere(count), goal or anywhere(count)
        drawn = np.array(np.broadcast_arrays(origin.lat, origin.lon, destination.lat, destination.lon))
        distance_m = haversine_m(*drawn)
        ends = np.hstack([ends, drawn[:, (fleet.min_trip_m <= distance_m) & (distance_m <= fleet.max_trip_m)]])
    if ends.shape[1] < fleet.vehicles:
        raise InputError(
            f"the map has too few places {fleet.min_trip_m:g} to {fleet.max_trip_m:g} m apart: "
            "change min_trip_m or max_trip_m"
        )
    origin_lat, origin_lon, destination_lat, destination_lon = ends[:, : fleet.vehicles]
    ids = [f"v{number}" for number in range(fleet.vehicles)]
    depart_s = np.floor(np.sort(random.random(fleet.vehicles)) * departures_s)
    return Trips(ids, origin_lat, origin_lon, destination_lat, destination_lon, depart_s)


def ends_of(network: RoadNetwork, trips: Trips) -> tuple[Places, Places]:
    """The origins and the destinations, each on the nearest of the connected roads."""
    origins, destinations = (nearest_places(network, lat, lon, ANYWHERE_M, network.core)[0] for lat, lon in trips.ends)
    return origins, destinations


def _attraction(network: RoadNetwork, point: tuple[float, float]) -> Located:
    place, _ = nearest_places(network, *point, 1000, network.core)
    if place.edge[0] < 0:
        raise InputError(
            f"the attraction point {point[0]},{point[1]} is over 1 km from the roads; "
            f"the map's middle is at {network.frame.lat:.4f},{network.frame.lon:.4f} (latitude first)"
        )
    return locate(network, place)
