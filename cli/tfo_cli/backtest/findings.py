"""A backtest's figures, as `--json` prints them."""

from datetime import datetime, tzinfo

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from tfo.kernels.arrays import Floats
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.traffic.local_time import DAY, quarters_at
from tfo_cli.backtest.differences import Differences
from tfo_cli.backtest.replay import SHARES, Replayed
from tfo_cli.backtest.trips import TripSource
from tfo_daemon.core.results.reporting import punctuality_of
from tfo_daemon.core.results.summary import HOURS
from tfo_daemon.protocol.history import ImportReceipt
from tfo_daemon.protocol.results import Adherence, HourOfDay

PLACES = 10


class EtaAccuracy(Struct):
    """The ETAs that stood when a share of each trip's time was over, against the time that was then left."""

    share_over: float
    trips: int
    error: float  # the mean of each trip's error, as a share of its time left
    error_by_time: float  # all the errors, as a share of all the time left
    error_s: float
    bias: float  # above 0, the ETAs were too late


class Departure(Struct):
    """A turn of TFO's routes that drivers did not take."""

    lat: float
    lon: float
    on_street: str
    tfo_street: str
    driven_street: str  # the one that most of them took
    trips: int
    routed_trips: int  # that came to the turn with a route through it
    extra_minutes: float


class RouteComparison(Struct):
    """Drivers' ways against TFO's first routes. The costs are by TFO's own travel times, and are no measured saving."""

    trips: int
    unmatched_trips: int
    shared_distance_share: float
    extra_s_a_trip: float
    extra_share: float
    places: list[Departure]


class Backtest(Struct):
    log: str
    time_zone: str
    rows: int
    rows_left_out: dict[str, int]
    vehicles: int
    trips_from: TripSource
    trips_left_out: dict[str, int]
    began_at: datetime
    learned_until: datetime
    ended_at: datetime
    learned: list[ImportReceipt]
    times_real_time: float
    trips: int  # that were replayed
    promised_trips: int  # that had an ETA at their first fix. Only these are scored.
    first_eta: EtaAccuracy
    on_the_way: list[EtaAccuracy]
    promises_kept: float
    hours: list[HourOfDay]
    adherence: Adherence | None
    routes: RouteComparison | None
    warnings: list[str]


def accuracy_of(replayed: Replayed, began_s: Floats, ended_s: Floats) -> list[EtaAccuracy]:
    """At the start, and then on the way."""
    found = []
    for share, at_s in zip((0.0, *SHARES.tolist()), (replayed.first_at_s, *replayed.later_at_s.T), strict=True):
        if (is_scored := np.isfinite(at_s) & np.isfinite(replayed.first_at_s)).any():
            left_s = (1 - share) * (ended_s - began_s)[is_scored]
            late_s = (at_s - ended_s)[is_scored]
            error_s = np.abs(late_s)
            figures = np.mean(error_s / left_s), error_s.sum() / left_s.sum(), late_s.sum() / left_s.sum()
            error, by_time, bias = np.round(figures, 4).tolist()
            found.append(EtaAccuracy(share, len(left_s), error, by_time, round(float(error_s.mean()), 1), bias))
    return found


def hours_of(replayed: Replayed, began_s: Floats, ended_s: Floats, zone: tzinfo) -> list[HourOfDay]:
    hour = quarters_at(zone, began_s) % DAY * HOURS // DAY
    late_s = ended_s - replayed.first_at_s
    rows = np.column_stack([np.ones(len(hour)), ended_s - began_s, abs(late_s), late_s, ended_s <= replayed.first_by_s])
    found = [(each, punctuality_of(rows[(hour == each) & np.isfinite(late_s)].sum(axis=0))) for each in range(HOURS)]
    return [HourOfDay(**asdict(kept), hour=each) for each, kept in found if kept]


def comparison_of(network: RoadNetwork, differences: Differences) -> RouteComparison | None:
    if not (trips := int(np.count_nonzero(np.isfinite(differences.cost_s)))):
        return None
    places = []
    # By cost, the list would be of single drivers' errands.
    forks = sorted(differences.forks.items(), key=lambda each: (-each[1].instead.total(), -each[1].cost_s))
    for (edge, onto), fork in forks[:PLACES]:
        lat, lon = locate(network, Places(np.array([onto]), np.zeros(1))).lat_lon
        streets = map(network.street_name, (edge, onto, fork.instead.most_common(1)[0][0]))
        counts = fork.instead.total(), differences.routed[edge, onto]
        on_street, tfo_street, driven_street = streets
        point = round(float(lat[0]), 6), round(float(lon[0]), 6)
        places.append(
            Departure(*point, on_street, tfo_street, driven_street, *counts, round(float(fork.cost_s) / 60, 1))
        )
    return RouteComparison(
        trips=trips,
        unmatched_trips=differences.unmatched,
        shared_distance_share=round(
            float(np.nansum(differences.shared_m) / max(np.nansum(differences.driven_m), 1)), 4
        ),
        extra_s_a_trip=round(float(np.nanmean(differences.cost_s)), 1),
        extra_share=round(float(np.nansum(differences.cost_s) / max(np.nansum(differences.route_s), 1)), 4),
        places=places,
    )
