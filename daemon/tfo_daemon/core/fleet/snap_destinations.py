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
    moved = [slots[:0]]
    for number, which in groups(fleet.profiles["number"][slots]):
        profile_map = roads.profiles.map_of(number)
        first = fleet.stop_progress["stop"][slots[which]]
        if len(direct := slots[which][first < 0]):
            points = trips["destination_lat"][direct], trips["destination_lon"][direct], trips["curb"][direct]
            places, at_kerb = _snap(profile_map, *points)
            moved.append(direct[~network.same_spot(places, trips.destinations(direct))])
            trips.aim(direct, places, at_kerb)
        if len(rows := stops.rows_from(first)):
            places, at_kerb = _snap(profile_map, stops["lat"][rows], stops["lon"][rows], stops["curb"][rows])
            differs = ~network.same_spot(places, stops.places(rows))
            moved.append(stops["slot"][rows[differs]])
            stops.put_at(rows[differs], places.take(differs), at_kerb[differs])
            fleet.aim_at_next_stop(slots[which][first >= 0])
    trips.renumber(slots)
    return np.unique(np.concatenate(moved))


def _snap(profile_map: ProfileMap, lat: Floats, lon: Floats, curb: Bools) -> tuple[Places, Bools]:
    places, off_m = profile_map.snap_stops(lat, lon, OFF_MAP_M, curb=curb)
    return places, is_at_kerb(curb, off_m)
