"""ETAs: when each vehicle will reach each of its stops, by its routes at the present travel times."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets, ranges
from tfo.routing.routes import Routes
from tfo.routing.timetable import distances_m
from tfo.traffic.eta_correction import EtaCorrection
from tfo_daemon.core.dispatch.legs import legs_in_turn
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.protocol.live import LiveLeg
from tfo_daemon.protocol.messages import Leg

SOONEST_S = 1.0  # from now, so that no ETA is in the past when it is read


class Etas(NamedTuple):
    """Vehicle `v` has the legs `first[v]:first[v + 1]`, and at least one. The other arrays are by leg."""

    first: Ints
    status: Ints  # as in `fleet.assignments`
    row: Ints  # of the stop that it leads to, or -1 for a plain destination
    routes: Routes
    route_s: Floats  # by the travel times alone
    distance_m: Floats
    duration_s: Floats  # of the drive, corrected by how earlier ETAs turned out
    queue_s: Floats  # the wait for a place at the kerb
    total_m: Floats  # from the vehicle to the leg's end
    total_s: Floats  # likewise, from its last report and with the dwells and the waits on the way
    arrives_at_s: Floats
    arrives_by_s: Floats  # when nine trips in ten are there

    def take(self, vehicles: Ints) -> "Etas":
        legs = ranges(self.first[vehicles], self.first[vehicles + 1])
        columns = (each.take(legs) for each in self[1:])
        return Etas(offsets(np.diff(self.first)[vehicles]), *columns)  # type: ignore[arg-type]


def known(values: Floats, is_known: Bools) -> list[Any]:
    """As a list, with None for each that is not known."""
    listed: list[Any] = np.where(is_known, values, np.array(None)).tolist()
    return listed


def to_datetimes(seconds: Floats, is_known: Bools | None = None) -> list[Any]:
    """As `to_datetime` of each, at a third of the cost. One that is not known is None."""
    if is_known is None or is_known.all():
        return list(map(datetime.fromtimestamp, seconds.round(3).tolist(), repeat(UTC)))
    if not is_known.any():
        return [None] * len(seconds)
    times = to_datetimes(np.where(is_known, seconds, 0.0))
    for index in np.flatnonzero(~is_known).tolist():
        times[index] = None
    return times


def note_kerbs(legs: Sequence[Leg | LiveLeg], fleet: Fleet, etas: Etas) -> None:
    """Only the leg to a stop with alternatives, or to a full kerb, has these fields."""
    named = fleet.stops.named
    for leg, row, queue_s in zip(legs, etas.row.tolist(), etas.queue_s.tolist(), strict=True):
        if row >= 0 and named[row].alternatives:
            leg.chosen_id, leg.queue_s = fleet.stops.chosen_id(row), queue_s
        elif queue_s:
            leg.queue_s = queue_s


def estimate_arrivals(
    roads: RoadState, correction: EtaCorrection, fleet: Fleet, slots: Ints, now_s: float, *, setting_off: bool = False
) -> Etas:
    """A leg with no route takes no time. Vehicles that are `setting_off` take a little longer."""
    stops = fleet.stops
    depart_s = fleet.depart_s(slots)
    table = roads.schedule(fleet.routes(slots), depart_s, fleet.kinds(slots))
    routes = table.routes
    route_s = np.where(routes.found, table.duration_s, 0.0)
    row = fleet.stop_progress["stop"][slots].astype(np.int64)
    vehicle = np.arange(len(slots))
    if fleet.stop_progress["goes_on"][slots].any():
        _, later_rows, tables = zip(*legs_in_turn(roads, fleet, slots, table), strict=True)
        timed = np.concatenate(later_rows)
        which, rows = map(np.concatenate, zip(*stops.in_order(np.where(row >= 0, stops["next"][row], -1)), strict=True))
        order = np.argsort(np.append(vehicle, which), kind="stable")
        vehicle, row = np.append(vehicle, which)[order], np.append(row, rows)[order]
        source = np.full(len(stops.rows), len(timed))  # The one after the last stands for no route.
        source[timed] = np.arange(len(timed))
        picked = np.append(np.arange(len(slots)), len(slots) + source[rows])[order]
        routes = Routes.pick([routes, *(each.routes for each in tables), Routes.none(1)], picked)
        route_s = np.concatenate([route_s, *(each.duration_s for each in tables), [0.0]])[picked]
    first = offsets(np.bincount(vehicle, minlength=len(slots)))
    distance_m = distances_m(roads.open_map.network, routes)
    seen_s = fleet.locations["seen_s"][slots]
    queue_s = np.where(row >= 0, np.append(stops["queue_s"], 0.0)[row], fleet.trips["queue_s"][slots][vehicle]).round(1)
    driven_s, total_m, waited_s = route_s.copy(), distance_m.copy(), (depart_s - seen_s)[vehicle] + queue_s
    legs = first[:-1]
    while len(legs := legs[legs + 1 < first[vehicle[legs] + 1]] + 1):
        driven_s[legs] += driven_s[legs - 1]
        total_m[legs] += total_m[legs - 1]
        waited_s[legs] = waited_s[legs - 1] + stops["dwell_s"][row[legs - 1]] + queue_s[legs]
    expected_s = correction.expected_s(driven_s, setting_off=setting_off).round(1)
    duration_s = np.diff(expected_s, prepend=0.0)
    duration_s[first[:-1]] = expected_s[first[:-1]]
    total_s = expected_s + waited_s
    at_s = seen_s[vehicle] + total_s
    at_s += np.maximum(now_s + SOONEST_S - at_s[first[:-1]], 0.0)[vehicle]  # It has not been seen to arrive.
    by_s = at_s + correction.margin_s(driven_s)
    status = np.append(stops["status"], 0)[row]
    status[first[:-1]] = fleet.assignments["status"][slots]
    return Etas(first, status, row, routes, route_s, distance_m, duration_s, queue_s, total_m, total_s, at_s, by_s)
