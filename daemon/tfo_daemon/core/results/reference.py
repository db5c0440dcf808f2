"""What a trip would be with no incident and no TFO: the map's fastest route, at the usual times."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import Places
from tfo.routing.metric import Metric
from tfo.routing.profile_map import ProfileMap
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timeline import Timeline, Waves
from tfo.routing.timetable import distances_m, schedule
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.traffic.road_state import RoadState

KEPT_S = 120.0  # the usual times change slowly


class Undisturbed(NamedTuple):
    legs: Routes
    vehicle: Ints  # of each leg
    duration_s: Floats  # of each vehicle's trip, with its dwells. NaN if a leg has no route.
    distance_m: Floats


class Reference:
    def __init__(self) -> None:
        self._timeline = Timeline.none()
        self._usual: dict[ProfileMap, Metric] = {}

    def of(self, roads: RoadState, fleet: Fleet, profile: int, slots: Ints) -> Undisturbed:
        """Of vehicles of one profile that are on the map, as their next stops are."""
        stops = fleet.stops
        vehicle = [np.arange(len(slots))]
        origins = [fleet.locations.places(slots)]
        targets = [fleet.trips.destinations(slots)]
        dwell_s = np.zeros(len(slots))
        for which, rows in stops.in_order(fleet.stop_progress["stop"][slots]):
            goes_on = stops["next"][rows] >= 0
            vehicle.append(which[goes_on])
            origins.append(stops.places(rows[goes_on]))
            targets.append(stops.places(stops["next"][rows[goes_on]]))
            dwell_s[which] += stops["dwell_s"][rows] * goes_on
        owner = np.concatenate(vehicle)
        either_way = np.ones(len(owner), bool)  # The side of each stop is yet to be chosen.
        either_way[: len(slots)] = ~fleet.locations["direction_known"][slots]
        either_side = np.ones(len(owner), bool)
        either_side[: len(slots)] = fleet.either_side(slots) | fleet.stop_progress["goes_on"][slots]
        profile_map = roads.profiles.map_of(profile)
        open_map = profile_map.open_map
        legs = fastest_routes(
            open_map, open_map.queries(Places.join(origins), Places.join(targets), either_way, either_side)
        )
        leg_m = np.where(legs.found, distances_m(open_map.network, legs), np.nan)
        leg_s = np.where(legs.found, schedule(self._usual_times(roads, profile_map), legs).duration_s, np.nan)
        return Undisturbed(legs, owner, np.bincount(owner, leg_s) + dwell_s, np.bincount(owner, leg_m))

    def _usual_times(self, roads: RoadState, profile_map: ProfileMap) -> Metric:
        if not self._usual or abs(roads.start_s - self._timeline.start_s) > KEPT_S:
            knots_s = np.array([0.0, 900.0])
            times_s = np.column_stack([roads.present.usual_s(roads.start_s + after_s) for after_s in knots_s])
            step_s, edge_s = np.split(times_s.astype(np.float32), [roads.present.movements.turn_count])
            self._timeline = Timeline(float(roads.start_s), knots_s, edge_s, step_s, Waves.none())
            self._usual = {}
        if profile_map not in self._usual:
            profile_map.slow_down(timeline := self._timeline.copy())
            open_map = profile_map.open_map  # This only times routes, so it needs no weights of its own.
            self._usual[profile_map] = Metric(
                open_map.network, timeline=timeline, permissions=open_map.permissions, weights=open_map.weights
            )
        return self._usual[profile_map]
