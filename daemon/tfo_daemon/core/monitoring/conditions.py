"""Which vehicles are stuck, silent or late."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.trips import TripState
from tfo_daemon.core.traffic.road_state import RoadState


class AlertTuning(NamedTuple):
    stuck_s: float = 150.0  # longer than a red light and the queue behind it, or a passenger getting out
    stuck_at_signal_s: float = 240.0  # two long signal cycles
    signal_reach_m: float = 40.0  # the first few cars of a queue
    usual_waits: float = 3.0  # where vehicles usually lose long, one is stuck only after so many times that
    longest_usual_s: float = 900.0  # so that no learned wait hides a vehicle for good
    moved_on_m: float = 25.0  # a stuck vehicle is free once it is farther than this from where it stood, and moving
    silent_s: float = 60.0  # the least, whatever its rate of reports
    missed_reports: float = 3.0  # one or two are lost often
    on_time_again_s: float = 30.0  # an ETA that hovers at its limit must not end and begin the alert by turns


def is_stuck(roads: RoadState, fleet: Fleet, slots: Ints, tuning: AlertTuning) -> Bools:
    """By the time that its own reports show it to have stood, on a trip and with a route to drive."""
    locations = fleet.locations
    stood_s = np.minimum(locations.stood_s(slots), locations["reported_s"][slots] - fleet.trips["began_s"][slots])
    stuck = (stood_s >= tuning.stuck_s) & fleet.trips.is_in(slots, TripState.DRIVING) & fleet.held.has_route(slots)
    if len(which := np.flatnonzero(stuck)):
        stuck[which] = stood_s[which] >= stuck_after_s(roads, fleet, slots[which], tuning)
    return stuck


def stuck_after_s(roads: RoadState, fleet: Fleet, slots: Ints, tuning: AlertTuning) -> Floats:
    """How long each of these vehicles, which have routes, may stand where it is."""
    network = roads.open_map.network
    link, offset_m = fleet.locations.places(slots)
    edge = network.turns.link_edge[link]
    movements = roads.present.movements
    routes = fleet.routes(slots)
    onto = network.turns.link_edge[routes.links[np.minimum(routes.first[:-1] + 1, routes.first[1:] - 1)]]
    turn = movements.between(edge, onto)
    movement = np.where(turn >= 0, turn, movements.turn_count + edge)
    usual_s = roads.present.usual.moment(roads.present.zone, roads.start_s).of(movement)
    usual_wait_s = np.maximum(usual_s - 2 * network.free_flow_s[edge], 0)
    at_signal = network.edges.signal[edge] & (network.edges.length_m[edge] - offset_m <= tuning.signal_reach_m)
    usual_limit_s = np.minimum(tuning.usual_waits * usual_wait_s, tuning.longest_usual_s)
    return np.maximum(np.where(at_signal, tuning.stuck_at_signal_s, tuning.stuck_s), usual_limit_s)


def is_silent(fleet: Fleet, slots: Ints, timeout_s: float, now_s: float, tuning: AlertTuning) -> Bools:
    """By its own rate of reports. One whose rate is not yet known has until the timeout."""
    locations = fleet.locations
    interval_s = np.nan_to_num(locations["reported_s"][slots] - locations["before_s"][slots], nan=np.inf, posinf=1e9)
    limit_s = np.minimum(np.maximum(tuning.missed_reports * interval_s, tuning.silent_s), timeout_s)
    return now_s - locations["heard_s"][slots] > limit_s
