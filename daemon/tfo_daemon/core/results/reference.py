"""What a trip would be with no incident and no TFO: the map's fastest route, at the usual times."""

import numpy as np

from tfo.arrays import Ints
from tfo.routing.fastest import fastest_routes
from tfo.routing.metric import Metric
from tfo.routing.timeline import Timeline, Waves
from tfo.routing.timetable import Timetable, schedule
from tfo_daemon.core.traffic.roads import Roads
from tfo_daemon.core.vehicles.fleet import Fleet

KEPT_S = 120.0  # the usual times change slowly


class Reference:
    def __init__(self) -> None:
        self._usual: Metric | None = None

    def timetable(self, roads: Roads, fleet: Fleet, slots: Ints) -> Timetable:
        """Of vehicles that are on the map, as their destinations are."""
        either_way = ~fleet.tracks["direction_known"][slots]
        queries = roads.open_map.queries(fleet.tracks.places(slots), fleet.trips.destinations(slots), either_way)
        return schedule(self._usual_times(roads), fastest_routes(roads.open_map, queries))

    def _usual_times(self, roads: Roads) -> Metric:
        if self._usual is None or abs(roads.start_s - self._usual.timeline.start_s) > KEPT_S:
            knots_s = np.array([0.0, 900.0])
            times_s = np.column_stack([roads.present.usual_s(roads.start_s + after_s) for after_s in knots_s])
            step_s, edge_s = np.split(times_s.astype(np.float32), [roads.present.movements.turn_count])
            timeline = Timeline(float(roads.start_s), knots_s, edge_s, step_s, Waves.none())
            self._usual = Metric(roads.open_map.network, timeline=timeline)
        return self._usual
