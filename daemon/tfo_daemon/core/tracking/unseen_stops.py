"""Whether a vehicle that has left its route called at its stop between two fixes, or missed it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, gather
from tfo.network.graph import Places
from tfo.routing.metric import Metric
from tfo.routing.multi_stop import last_links
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import distances_m, schedule
from tfo_daemon.core.fleet.assignments import OK
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.frozen import rejoin
from tfo_daemon.core.tracking.arrivals import Departures


class CallTuning(NamedTuple):
    """Times are at the speed limits. To drop a passenger is worse than to send a driver back, so doubt is a miss."""

    passing_pace: float = 0.6  # the least share of the time in which a vehicle drives past a stop with no dwell
    calling_pace: float = 0.9  # and in which it drives to a stop and away, since it has to brake and set off
    dwell_share: float = 0.5  # of the planned dwell, which a real one may fall short of
    longest_passing_dwell_s: float = 30.0  # a longer one would show even between reports a minute apart
    on_the_way_m: float = 30.0  # the most that a stop adds to the way between two fixes, if it lies on it
    last_stretch_m: float = 300.0  # a vehicle that strays farther from its stop is merely off its route
    lost_m: float = 50.0  # and so is one whose way to the stop is hardly longer than it was
    # A trip that has ended cannot be taken up again, so its end needs more evidence once the vehicle is well past it.
    near_end_m: float = 100.0
    town_pace: float = 2.5  # San Francisco's taxis take about twice the time at the speed limits
    drop_off_s: float = 20.0
    longest_call_s: float = 600.0  # after a longer silence, the time that it had says nothing


class CallVerdicts(NamedTuple):
    served: Bools
    missed: Bools
    left_s: Floats  # of the time between the fixes, after the call


def judge_departures(
    open_map: Metric,
    fleet: Fleet,
    departures: Departures,
    slots: Ints,
    serve: Callable[[Ints], Ints],
    tuning: CallTuning = CallTuning(),  # noqa: B008
) -> Ints:
    """Have `serve` count each stop that these vehicles plainly called at. Returns the vehicles that missed one."""
    rows = departures.take(slots[departures["may_arrive"][slots]])
    slots = slots[departures["may_arrive"][slots]]
    approach = Routes(*gather(fleet.held.links, rows["at"], rows["stop"]), rows["from_m"].copy(), rows["end_m"].copy())
    here = Places(rows["link"].copy(), rows["offset_m"].copy())
    elapsed_s = rows["elapsed_s"].copy()
    missed = [slots[:0]]
    while len(slots):  # Between two fixes a vehicle may call at several stops.
        stop = fleet.stop_progress["stop"][slots]
        onward = Routes.none(len(slots))
        going = np.flatnonzero(fleet.stop_progress["goes_on"][slots])
        onward = onward.replace(going, fleet.stops.legs(fleet.stops["next"][stop[going]]))
        dwell_s = np.append(fleet.stops["dwell_s"], 0.0)[stop]
        x, y = open_map.network.frame.to_xy(*fleet.next_points(slots))
        from_pin_m = np.hypot(fleet.locations["x"][slots] - x, fleet.locations["y"][slots] - y)
        calls = _judge(open_map, approach, onward, here, elapsed_s, dwell_s, from_pin_m, tuning)
        missed.append(slots[calls.missed])
        going_on = serve(slots[calls.served])
        may_arrive = (fleet.assignments["status"][slots] == OK) | fleet.stop_progress["goes_on"][slots]
        again = np.flatnonzero(np.isin(slots, going_on) & onward.found & may_arrive & ~fleet.held.has_route(slots))
        slots, approach, here, elapsed_s = slots[again], onward.take(again), here.take(again), calls.left_s[again]
    return np.concatenate(missed)


def _judge(
    open_map: Metric,
    approach: Routes,
    onward: Routes,
    here: Places,
    elapsed_s: Floats,
    dwell_s: Floats,
    from_pin_m: Floats,
    tuning: CallTuning,
) -> CallVerdicts:
    """`approach` led from the fix before to the stop, and `onward` from there to the next."""
    network = open_map.network
    count = approach.size
    start = Places(approach.links[approach.first[:-1]], approach.start_m)
    now = Places(network.turns.link_edge[here.edge], here.offset_m)
    origins = Places.join([start, last_links(approach), here])
    targets = Places.join([now, now, approach.ends(network)])
    ways = fastest_routes(open_map, open_map.queries(origins, targets, np.arange(3 * count) // count == 1))
    direct_m, away_m, back_m = np.where(ways.found, distances_m(network, ways), np.inf).reshape(3, count)
    away_s = schedule(open_map, ways).duration_s[count : 2 * count]
    approach_m, approach_s = distances_m(network, approach), schedule(open_map, approach).duration_s

    is_on_the_way = approach_m + away_m <= direct_m + tuning.on_the_way_m
    is_on_next_leg = rest_of_legs(here, onward).found
    call_s = tuning.dwell_share * dwell_s
    call_s = np.where(is_on_the_way, np.minimum(call_s, tuning.longest_passing_dwell_s), call_s)
    pace = np.where(is_on_the_way & (dwell_s == 0), tuning.passing_pace, tuning.calling_pace)
    had_time = (elapsed_s >= pace * (approach_s + away_s) + call_s) & np.isfinite(away_m)
    is_past_end = ~onward.found & (np.maximum(away_m, from_pin_m) > tuning.near_end_m)
    had_time &= ~is_past_end | (elapsed_s >= tuning.town_pace * (approach_s + away_s) + tuning.drop_off_s)
    # With no next leg to be found on, a slow drive past is much like a call at the destination and back.
    served = had_time & (is_on_the_way | onward.found) & (is_on_next_leg | (elapsed_s <= tuning.longest_call_s))
    was_near = is_on_next_leg | (approach_m <= direct_m + tuning.last_stretch_m)
    missed = ~served & was_near & (back_m > np.maximum(approach_m - direct_m, 0.0) + tuning.lost_m)
    return CallVerdicts(served, missed, elapsed_s - pace * approach_s - call_s)


def rest_of_legs(places: Places, legs: Routes) -> Routes:
    """What is left of each leg from where its vehicle is. None if it is not on it, or is short of its start."""
    link, offset_m = places
    count = np.arange(len(link))
    start = rejoin(legs, count, Routes(np.arange(len(link) + 1), link, offset_m, offset_m), np.ones(len(link)))
    is_on = (start >= 0) & ((start > legs.first[:-1]) | (offset_m >= legs.start_m))
    first, links = gather(legs.links, np.where(is_on, start, legs.first[1:]), legs.first[1:])
    return Routes(first, links, offset_m, legs.end_m)
