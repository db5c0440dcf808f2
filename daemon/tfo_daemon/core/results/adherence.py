"""Route adherence: how many trips kept to the routes that they were given. Live reports and backtests share it."""

import numpy as np

from tfo.kernels.arrays import Floats
from tfo_daemon.core.fleet.table import Rows
from tfo_daemon.protocol.results import Adherence

SUMS = ("trips", "followed", "departures", "distance_m")
DRIVEN_M = 100.0  # A trip that was cancelled sooner had no chance to leave its route.
LEAST_TRIPS = 20  # before adherence is called low
LOW_SHARE = 0.5
LOW_PER_KM = 0.1  # Few all-day rounds never leave their routes, and yet their drivers follow nearly all of the way.


def adherence_sums(rows: Rows) -> Floats:
    """The `SUMS` of these trip rows. They add up over any number of trips."""
    had_route = np.isfinite(rows["promised_s"]) | (rows["off_route"] > 0)
    counted = had_route & (rows["distance_m"] >= DRIVEN_M)
    departures = rows["off_route"][counted]
    distance_m = rows["distance_m"].sum(where=counted, dtype=float)
    return np.array([len(departures), np.count_nonzero(departures == 0), departures.sum(), distance_m], float)


def adherence_of(sums: Floats) -> Adherence | None:
    trips, followed, departures, distance_m = sums.tolist()
    if not trips:
        return None
    share = followed / trips
    per_km = 1000 * departures / distance_m
    is_low = trips >= LEAST_TRIPS and share < LOW_SHARE and per_km > LOW_PER_KM
    return Adherence(int(trips), round(share, 4), round(per_km, 3), is_low)
