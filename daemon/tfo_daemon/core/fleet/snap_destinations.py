"""Finding the places on the roads for destinations and stops, which depend on the vehicle's profile."""

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import Places
from tfo.routing.profile_map import ProfileMap
from tfo.routing.snapping import OFF_MAP_M, is_at_kerb
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.traffic.road_state import RoadState, groups


def snap_destinations(roads: RoadState, fleet: Fleet, slots: Ints) -> Ints:
    """Returns the vehicles with a place that is now somewhere else. The rest keep the sides that they had."""
    network = roads.open_map.network
    trips = fleet.trips
    stops = fleet.stops
    first = fleet.stop_progress["stop"][slots]
    rows = stops.rows_from(first)
    defined = roads.profiles.defined
    stops.set_profiles(rows, np.array([defined.get(stops.named[row].profile or "", -1) for row in rows.tolist()]))
    take_up_profiles(roads, fleet, slots)
    moved = [slots[:0]]
    plain = slots[first < 0]
    for number, which in groups(fleet.profiles["number"][plain]):
        direct = plain[which]
        points = trips["destination_lat"][direct], trips["destination_lon"][direct], trips["curb"][direct]
        places, at_kerb = _snap(roads.profiles.map_of(number), *points)
        moved.append(direct[~network.same_spot(places, trips.destinations(direct))])
        trips.aim(direct, places, at_kerb)
    for number, which in groups(fleet.leg_profiles(rows)):
        own = rows[which]
        places, at_kerb = _snap(roads.profiles.map_of(number), stops["lat"][own], stops["lon"][own], stops["curb"][own])
        differs = ~network.same_spot(places, stops.places(own))
        moved.append(stops["slot"][own[differs]])
        stops.put_at(own[differs], places.take(differs), at_kerb[differs])
    fleet.aim_at_next_stop(slots[first >= 0])
    trips.renumber(slots)
    return np.unique(np.concatenate(moved))


def take_up_profiles(roads: RoadState, fleet: Fleet, slots: Ints) -> None:
    """Put in force the profile of the leg that each vehicle is on."""
    rows = fleet.stop_progress["stop"][slots]
    numbers = fleet.profiles["own"][slots]
    numbers[rows >= 0] = fleet.leg_profiles(rows[rows >= 0])
    changed = np.flatnonzero(numbers != fleet.profiles["number"][slots])
    for number, which in groups(numbers[changed]):
        fleet.profiles.set(slots[changed[which]], number, roads.profiles.map_of(number).profile)


def _snap(profile_map: ProfileMap, lat: Floats, lon: Floats, curb: Bools) -> tuple[Places, Bools]:
    places, off_m = profile_map.snap_stops(lat, lon, OFF_MAP_M, curb=curb)
    return places, is_at_kerb(curb, off_m)
