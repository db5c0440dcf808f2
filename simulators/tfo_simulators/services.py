"""Fleets of several kinds of vehicle, whose trips call at stops."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Ints, ranges
from tfo.network.access.profiles import Profile
from tfo.network.graph import RoadNetwork
from tfo.network.permissions import Use
from tfo.network.spatial.nearest import locate, nearest_places
from tfo.parameters import Parameters, setting
from tfo.planning.itineraries import Itineraries
from tfo.planning.trips import Trips
from tfo.routing.profile_map import ProfileMap
from tfo_daemon.core.profiles import DEFAULT
from tfo_daemon.protocol.messages import Stop
from tfo_simulators.fleets import ANYWHERE_M, FleetParameters, generate_trips

ASIDE = 0.15  # of a trip's length: how far its stops lie from the straight line


@dataclass(frozen=True, kw_only=True)
class ServiceParameters(Parameters):
    vehicle_profiles: tuple[str, ...] = setting((), "Profiles to deal out to the vehicles in turn, by name.")
    stops: int = setting(0, "Stops on the way of each trip, before its destination.", at_least=0, at_most=99)
    dwell_s: float = setting(30.0, "Time that a vehicle stands at each of those.", at_least=0, at_most=86_400)


class Service(NamedTuple):
    """For each trip, its vehicle's profile and the stops before its destination."""

    profile: Sequence[str | None]
    stops: Sequence[tuple[Stop, ...]]
    profiles: Mapping[str, Profile]
    curb: Sequence[int] = ()  # the trips that end at the kerb


def plan_service(
    network: RoadNetwork,
    demand: Trips | FleetParameters,
    parameters: ServiceParameters,
    profiles: Mapping[str, Profile],
    seed: int,
    departures_s: float = 0.0,
) -> tuple[Trips, Service]:
    """Give trips profiles and stops. Those that are generated here lie where their profiles can drive."""
    profiles = {DEFAULT: Profile(), **profiles}
    names = parameters.vehicle_profiles or (DEFAULT,)
    if unknown := [name for name in names if name not in profiles]:
        raise InputError(f"there is no profile {unknown[0]!r}; the profiles are {', '.join(profiles)}")
    trips = demand if isinstance(demand, Trips) else generate_trips(network, demand, seed, departures_s)
    count = len(trips.vehicle_id)
    stops: list[tuple[Stop, ...]] = [()] * count
    for turn, name in enumerate(names if parameters.vehicle_profiles or parameters.stops else ()):
        theirs = np.arange(turn, count, len(names))
        roads = _joined_roads(ProfileMap(network, profiles[name]), name)
        if isinstance(demand, FleetParameters):
            drawn = generate_trips(network, demand, seed + turn, roads=roads)
            for own, other in zip(trips.ends, drawn.ends, strict=True):
                own[0][theirs], own[1][theirs] = other[0][theirs], other[1][theirs]
        on_the_way = _draw_stops(network, trips, theirs, roads, parameters, np.random.default_rng([seed, turn, 4]))
        stops[turn :: len(names)] = on_the_way
    profile = [names[number % len(names)] if parameters.vehicle_profiles else None for number in range(count)]
    return trips, Service(profile, stops, profiles)


def as_legs(trips: Trips, service: Service) -> tuple[Trips, Itineraries]:
    """The same as an offline plan takes it, in which each leg is a trip."""
    counts = np.array([len(stops) + 1 for stops in service.stops], np.int64)
    vehicle = np.repeat(np.arange(len(counts)), counts)
    legs = trips.take(vehicle)
    leg = ranges(np.zeros_like(counts), counts)
    calling = np.flatnonzero(leg < counts[vehicle] - 1)
    stops = [stop for own in service.stops for stop in own]
    legs.destination_lat[calling] = [stop.lat for stop in stops]
    legs.destination_lon[calling] = [stop.lon for stop in stops]
    dwell_s = np.zeros(len(leg))
    dwell_s[calling] = [stop.dwell_s or 0.0 for stop in stops]
    names = list(service.profiles)
    profile = np.array([names.index(name or DEFAULT) for name in service.profile], np.int64)[vehicle]
    return legs, Itineraries([*service.profiles.values()], profile, leg, dwell_s, np.zeros(len(leg), bool), names=names)


def from_legs(legs: Trips, itineraries: Itineraries, profiles: Mapping[str, Profile]) -> tuple[Trips, Service]:
    """The reverse of `as_legs`, for what `read_itineraries` has read with these profiles."""
    first = np.flatnonzero(itineraries.leg == 0)
    last = np.flatnonzero(~itineraries.goes_on)
    trips = legs.take(first)
    trips = trips._replace(destination_lat=legs.destination_lat[last], destination_lon=legs.destination_lon[last])
    columns = legs.destination_lat, legs.destination_lon, itineraries.leg + 1, itineraries.dwell_s, itineraries.curb
    every_stop = [
        Stop(lat, lon, number, dwell_s, "curb" if curb else None)
        for lat, lon, number, dwell_s, curb in zip(*(column.tolist() for column in columns), strict=True)
    ]
    stops = [tuple(every_stop[start:end]) for start, end in zip(first.tolist(), last.tolist(), strict=True)]
    profiles = {DEFAULT: Profile(), **profiles}
    names = [None, *list(profiles)[1:]]
    profile = [names[number] for number in itineraries.profile[first].tolist()]
    return trips, Service(profile, stops, profiles, np.flatnonzero(itineraries.curb[last]).tolist())


def _joined_roads(profile_map: ProfileMap, name: str) -> Bools:
    """The largest part of the map in which a profile can get from anywhere to anywhere, and stop."""
    network = profile_map.network
    metric = profile_map.open_map
    usable = metric.usable_turns & ~metric.is_closed[network.turn_edge]
    usable &= metric.permissions.uses.edge[network.turn_edge] != Use.ENDS_ONLY
    roads: Bools = network.heaviest_component(usable, np.ones(network.edge_count)) & network.core & profile_map.may_stop
    if np.count_nonzero(roads) < 2:
        raise InputError(f"the profile {name!r} can drive nowhere on this map")
    return roads


def _draw_stops(
    network: RoadNetwork,
    trips: Trips,
    which: Ints,
    roads: Bools,
    parameters: ServiceParameters,
    random: np.random.Generator,
) -> list[tuple[Stop, ...]]:
    shape = len(which), parameters.stops
    origin, destination = (
        np.dot((1, 1j), network.frame.to_xy(lat[which], lon[which]))[:, None] for lat, lon in trips.ends
    )
    share = np.sort(random.random(shape)) + 1j * random.normal(0, ASIDE, shape)
    points = (origin + share * (destination - origin)).ravel()
    places, _ = nearest_places(network, *network.frame.to_lat_lon(points.real, points.imag), ANYWHERE_M, roads)
    lat, lon = (degrees.round(7).reshape(shape).tolist() for degrees in locate(network, places).lat_lon)
    return [
        tuple(Stop(*point, number, parameters.dwell_s) for number, point in enumerate(zip(*each, strict=True), start=1))
        for each in zip(lat, lon, strict=True)
    ]
