"""Finding the places on the roads for destinations and stops, which depend on the vehicle's profile."""

import numpy as np

from tfo.arrays import Bools, Floats, Ints
from tfo.network.graph import Places
from tfo.routing.profile_map import ProfileMap
from tfo_daemon.core.traffic.roads import Roads, groups
from tfo_daemon.core.vehicles.fleet import Fleet

DESTINATION_REACH_M = 500.0  # a destination farther than this from every road is off the map
CENTRE_LINE_M = 1.0  # a point this near the middle of the road is at neither kerb


def aim(roads: Roads, fleet: Fleet, slots: Ints) -> Ints:
    """Returns the vehicles with a place that is now somewhere else. The rest keep the sides that they had."""
    network = roads.open_map.network
    trips = fleet.trips
    stops = fleet.stops
    moved = [slots[:0]]
    for number, which in groups(fleet.profiles["number"][slots]):
        profile_map = roads.profiles.map_of(number)
        first = fleet.calls["stop"][slots[which]]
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
    places, off_m = profile_map.snap_stops(lat, lon, DESTINATION_REACH_M, curb=curb)
    return places, curb & np.greater(off_m, CENTRE_LINE_M)
