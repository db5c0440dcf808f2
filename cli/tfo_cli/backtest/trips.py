"""Finding the trips in a log of positions."""

from collections import Counter
from typing import Literal, NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.geo import haversine_m
from tfo_daemon.core.tracking.arrivals import ARRIVAL_M

FIX = np.dtype([("vehicle", "i8")] + [(name, "f8") for name in ("time_s", "lat", "lon", "heading_deg", "speed_mps")])

REACHED_M = 150.0  # A trip that came no nearer to its destination was cancelled, or the log ends before it does.
STOP_M, STOP_S = 50.0, 180.0  # A vehicle that stays so near for so long has stopped: longer than a red light lasts.
SILENT_S = 600.0  # What a vehicle did in a longer silence is not known.
LEAST_M, LEAST_S = 200.0, 30.0  # between a trip's ends

TripSource = Literal["destinations", "trip_ids", "stops", "rows"]


class LoggedTrips(NamedTuple):
    """Trip `t` is the fixes from `first[t]` to `last[t]`, both included."""

    first: Ints
    last: Ints
    lat: Floats  # of its destination
    lon: Floats
    left_out: Counter[str]

    def take(self, which: Ints | Bools) -> "LoggedTrips":
        return LoggedTrips(self.first[which], self.last[which], self.lat[which], self.lon[which], self.left_out)

    def without(self, unwanted: Bools, why: str) -> "LoggedTrips":
        return self.take(~unwanted)._replace(left_out=self.left_out + Counter({why: int(unwanted.sum())}))


def by_destination(fixes: np.ndarray, lat: Floats, lon: Floats) -> LoggedTrips:
    """A run of fixes with one destination is a trip, which ends when it first gets as near as it ever does."""
    first, last = _runs(fixes, (np.diff(lat) != 0) | (np.diff(lon) != 0), np.isfinite(lat))
    away_m = haversine_m(fixes["lat"], fixes["lon"], lat, lon)
    for trip, (start, end) in enumerate(zip(first.tolist(), last.tolist(), strict=True)):
        own_m = away_m[start : end + 1]
        last[trip] = start + np.argmax(own_m <= max(own_m.min(), ARRIVAL_M))
    trips = LoggedTrips(first, last, lat[first], lon[first], Counter())
    return _sound(fixes, trips.without(away_m[last] > REACHED_M, "never reached their destination"))


def by_label(fixes: np.ndarray, label: Ints, *, may_be_silent: bool = False) -> LoggedTrips:
    """A run of fixes with one label, other than -1, is a trip to the last of them."""
    return _sound(fixes, _to_their_ends(fixes, *_runs(fixes, np.diff(label) != 0, label >= 0)), may_be_silent)


def between_stops(fixes: np.ndarray) -> LoggedTrips:
    """A trip is a drive from one stop or silence to the next."""
    time_s, lat, lon = (fixes[name] for name in ("time_s", "lat", "lon"))
    is_apart = (np.diff(fixes["vehicle"]) != 0) | (np.diff(time_s) > STOP_S)
    # On one line of time with the silences stretched, one search finds each fix's successor `STOP_S` later.
    line_s = np.cumsum(np.append(0.0, np.where(is_apart, 4 * STOP_S, np.diff(time_s))))
    middle, later = (
        np.searchsorted(line_s, line_s + wait_s).clip(max=len(fixes) - 1) for wait_s in (STOP_S / 2, STOP_S)
    )
    stands = (line_s[later] - line_s >= STOP_S) & (line_s[later] - line_s < 4 * STOP_S)
    for other in (middle, later):
        stands &= haversine_m(lat, lon, lat[other], lon[other]) <= STOP_M
    stands_until = np.maximum.accumulate(np.where(stands, later, 0))
    is_apart |= stands_until[:-1] > np.arange(len(fixes) - 1)
    first, last = _runs(fixes, is_apart, np.ones(len(fixes), bool))
    return _sound(fixes, _to_their_ends(fixes, first, last))


def _runs(fixes: np.ndarray, is_break: Bools, is_wanted: Bools) -> tuple[Ints, Ints]:
    """The first and the last fix of each. `is_break` is by the gap after a fix."""
    first = np.flatnonzero(np.append(True, is_break | (np.diff(fixes["vehicle"]) != 0)))
    last = np.append(first[1:], len(fixes)) - 1
    return first[is_wanted[first]], last[is_wanted[first]]


def _to_their_ends(fixes: np.ndarray, first: Ints, last: Ints) -> LoggedTrips:
    first, last = first[last > first], last[last > first]
    return LoggedTrips(first, last, fixes["lat"][last], fixes["lon"][last], Counter())


def _sound(fixes: np.ndarray, trips: LoggedTrips, may_be_silent: bool = False) -> LoggedTrips:
    starts, ends = fixes[trips.first], fixes[trips.last]
    is_short = haversine_m(starts["lat"], starts["lon"], trips.lat, trips.lon) < LEAST_M
    trips = trips.without(is_short | (ends["time_s"] - starts["time_s"] < LEAST_S), "too short, or a round trip")
    if not may_be_silent:
        silences = np.cumsum(np.append(False, np.diff(fixes["time_s"]) > SILENT_S))
        trips = trips.without(silences[trips.last] > silences[trips.first], "with a long gap between fixes")
    return trips.take(np.argsort(fixes["time_s"][trips.first], kind="stable"))
