"""What a trip would be with no incident and no TFO: the map's fastest route, at the usual times."""

import numpy as np

from tfo.arrays import Ints
from tfo.routing.fastest import fastest_routes
from tfo.routing.metric import Metric
from tfo.routing.profile_map import ProfileMap
from tfo.routing.timeline import Timeline, Waves
from tfo.routing.timetable import Timetable, schedule
from tfo_daemon.core.traffic.roads import Roads
from tfo_daemon.core.vehicles.fleet import Fleet

KEPT_S = 120.0  # the usual times change slowly


class Reference:
    def __init__(self) -> None:
        self._timeline = Timeline.none()
        self._usual: dict[ProfileMap, Metric] = {}

    def timetable(self, roads: Roads, fleet: Fleet, profile: int, slots: Ints) -> Timetable:
        """Of vehicles of one profile that are on the map, as their destinations are."""
        profile_map = roads.profiles.map_of(profile)
        open_map = profile_map.open_map
        either_way = ~fleet.tracks["direction_known"][slots]
        ends = fleet.tracks.places(slots), fleet.trips.destinations(slots)
        queries = open_map.queries(*ends, either_way, fleet.either_side(slots))
        return schedule(self._usual_times(roads, profile_map), fastest_routes(open_map, queries))

    def _usual_times(self, roads: Roads, profile_map: ProfileMap) -> Metric:
        if not self._usual or abs(roads.start_s - self._timeline.start_s) > KEPT_S:
            knots_s = np.array([0.0, 900.0])
            times_s = np.column_stack([roads.present.usual_s(roads.start_s + after_s) for after_s in knots_s])
            step_s, edge_s = np.split(times_s.astype(np.float32), [roads.present.movements.turn_count])
            self._timeline = Timeline(float(roads.start_s), knots_s, edge_s, step_s, Waves.none())
            self._usual = {}
        if profile_map not in self._usual:
            self._usual[profile_map] = profile_map.navigator(roads.start_s, timeline=self._timeline).metric
        return self._usual[profile_map]
