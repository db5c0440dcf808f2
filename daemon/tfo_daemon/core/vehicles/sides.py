"""The way in which each stop is reached, which is also the way in which it is left."""

import numpy as np

from tfo.arrays import Floats, Ints, offsets
from tfo.network.graph import Places, RoadNetwork
from tfo.once import once
from tfo.routing.fastest import fastest_routes
from tfo.routing.metric import Metric
from tfo.routing.timetable import schedule
from tfo_daemon.core.vehicles.fleet import Fleet
from tfo_daemon.core.vehicles.legs import joined, not_just_behind

NO_WAY_S = 1e7  # counted for a leg with no route, so that the other legs still choose their sides
SIDES = 5  # at most, of a stop. On a street it has two, and at a junction one for each road that comes in.
AT_JUNCTION_M = 5.0
STOP_LINE_M = 1.0


class Sides:
    def __init__(self, network: RoadNetwork) -> None:
        self._network = network

    def choose(self, metric: Metric, fleet: Fleet, slots: Ints) -> None:
        """Put each stop on the side that makes the whole trip quickest, by Viterbi's method."""
        stops = fleet.stops
        here = fleet.tracks.places(slots)
        turned = self._network.opposite(Places(self._network.turns.link_edge[here.edge], here.offset_m))
        turned.edge[fleet.tracks["direction_known"][slots]] = -1
        latest = _side_by_side(here, turned)
        steps = list(stops.in_order(fleet.calls["stop"][slots]))
        origins, targets = [], []
        for which, rows in steps:
            origins.append(latest.take(which))
            targets.append(self._of_stops(metric, fleet, rows))
            latest.edge[which], latest.offset_m[which] = targets[-1]
        every_leg_s = _between_sides_s(metric, joined(origins), joined(targets))

        total_s = np.zeros((len(slots), SIDES))
        came_from = []
        bounds = np.cumsum([len(rows) for _, rows in steps])[:-1]
        for ordinal, ((which, _), leg_s) in enumerate(zip(steps, np.split(every_leg_s, bounds), strict=True)):
            # If a trip must break off, the later the better.
            through_s = total_s[which, :, None] + leg_s * np.where(leg_s < NO_WAY_S, 1, len(steps) - ordinal)
            came_from.append(through_s.argmin(axis=1))
            total_s[which] = through_s.min(axis=1)
        side = total_s.argmin(axis=1)
        for (which, rows), target, before in reversed(list(zip(steps, targets, came_from, strict=True))):
            chosen = np.arange(len(which)), side[which]
            stops.put_at(rows, Places(target.edge[chosen], target.offset_m[chosen]), stops["at_kerb"][rows])
            side[which] = before[chosen]
        fleet.aim_at_next_stop(slots)

    def _of_stops(self, metric: Metric, fleet: Fleet, rows: Ints) -> Places:
        """As (stops, SIDES). One at a junction must not draw its vehicle into whichever road is nearest."""
        network = self._network
        edges = network.edges
        place = fleet.stops.places(rows)
        at_kerb = fleet.stops["at_kerb"][rows]
        across = network.opposite(place)
        across.edge[at_kerb] = -1
        sides = _side_by_side(place, across)

        left_m = edges.length_m[place.edge] - place.offset_m
        junction = np.where(place.offset_m < left_m, edges.tail[place.edge], edges.head[place.edge])
        is_free = (place.edge >= 0) & ~at_kerb & (fleet.stops["next"][rows] >= 0)
        for stop in np.flatnonzero(is_free & (np.minimum(place.offset_m, left_m) <= AT_JUNCTION_M)).tolist():
            first, arriving = self._arriving
            ways_in = arriving[first[junction[stop]] : first[junction[stop] + 1]]
            ways_in = ways_in[metric.permissions.may_enter[ways_in] & network.may_stop[ways_in]][:SIDES]
            if len(ways_in):
                length_m = edges.length_m[ways_in]
                sides.edge[stop] = -1
                sides.edge[stop, : len(ways_in)] = ways_in
                sides.offset_m[stop, : len(ways_in)] = length_m - np.minimum(STOP_LINE_M, length_m / 4)
        return sides

    @once
    def _arriving(self) -> tuple[Ints, Ints]:
        """Where each junction's edges begin in the array that follows."""
        edges = self._network.edges
        return offsets(np.bincount(edges.head, minlength=edges.tail.max() + 1)), np.argsort(edges.head, kind="stable")


def _side_by_side(one: Places, other: Places) -> Places:
    sides = Places(np.full((len(one.edge), SIDES), -1, np.int32), np.zeros((len(one.edge), SIDES)))
    for column, places in enumerate((one, other)):
        sides.edge[:, column], sides.offset_m[:, column] = places
    return sides


def _between_sides_s(metric: Metric, origins: Places, targets: Places) -> Floats:
    """From (legs, SIDES) places, the time of each leg as (legs, side left, side reached)."""
    seconds = np.where((origins.edge >= 0)[:, :, None] & (targets.edge >= 0)[:, None, :], NO_WAY_S, np.inf)
    leg, left, reached = np.nonzero(np.isfinite(seconds))
    origin = Places(origins.edge[leg, left], origins.offset_m[leg, left])
    target = not_just_behind(metric, origin, Places(targets.edge[leg, reached], targets.offset_m[leg, reached]))
    routes = fastest_routes(metric, metric.queries(origin, target, either_side=False))
    seconds[leg, left, reached] = np.minimum(schedule(metric, routes).duration_s, NO_WAY_S)
    seconds[:, 0, 0] = np.minimum(seconds[:, 0, 0], NO_WAY_S)  # Even a stop off the map has a side.
    return seconds
