"""Learning from completed trips, of which only the ends and the times are known.

Each is taken to have driven its fastest route. The times of the roads are then fitted to all the trips at once, by
least squares, and each trip's time is shared out over its turns in proportion.
"""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import lsqr

from tfo.kernels.arrays import Bools, Floats, Ints, owners
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.nearest import nearest_places
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timeline import Timeline, Waves
from tfo.routing.timetable import distances_m
from tfo.traffic.eta_correction import EtaTuning
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.model import History
from tfo.traffic.history.odd_days import odd_days
from tfo.traffic.history.sources import LIVE
from tfo.traffic.history.usual import Usual
from tfo.traffic.local_time import DAY, QUARTER_S, WEEK, of_week, quarters_at
from tfo.traffic.movements import Movements


@dataclass(frozen=True)
class TripFitTuning:
    """The constants of learning from completed trips. They are for experiments, and are not a user's settings.

    A doubt is a prior standard deviation in the least-squares fit, as a share of the time concerned. The values are
    judgements that were tried on taxi trips; none comes from a publication.
    """

    reach_m: float = 150.0
    """How far a trip's end may be from a road: a car park or a poor fix, but not another block."""
    most_winding: float = 1.2
    """A trip over this many times as long as its fastest route took another route, and would teach the wrong roads."""
    winding_m: float = 50.0
    """Metres allowed on top of `most_winding`, since the ends of a short trip are only roughly known."""
    wild: float = 2.2
    """A trip that took this many times as long as its like, or as short, did something else, such as an errand."""
    absurd: float = 10.0
    """A trip that is off by this factor is a fault in the file, such as a wrong unit, and corrects no promise."""
    passes: float = 0.3
    """What a share of a trip's time is worth against a timed pass. Its route and the sharing out are both guesses."""
    outweigh: float = 3.0
    """Where positions have timed the same hours, the trips together weigh this many times as much as those passes.

    Positions time each turn as it was driven. Only the trips show how far short of a trip's time its fastest route
    falls, and where: drivers take other ways, and a router picks the turns that were timed too low.
    """
    most_passes: float = 10.0
    """The most that a share of a trip's time is then worth. More adds little, by `cells.ALIKE_PASSES`."""
    outweigh_from: int = 1000
    """Fewer trips than this are too noisy to overrule timed passes."""
    parts: int = 4
    """The trips are cut into so many parts by time. Promises are checked on each by a fit to the others."""
    witnesses: int = 3
    """Fewer trips than this teach only their own roads, since nothing bears out what they say of the city."""
    least_share: float = 0.3
    """A first or last edge of which less was driven teaches nothing, since scaling its time up magnifies errors."""

    start_doubt_s: float = 30.0
    """The doubt about the time of setting off, which no road accounts for: boarding, paying, pulling out."""
    trip_doubt: float = 0.22
    """The noise of one trip, which is about what the fitted model's errors on unseen taxi trips come to."""
    city_doubt: float = 0.5
    """The whole city's pace. It is loose, since the defaults may not suit a city at all."""
    class_doubt: float = 0.2
    """A road class or a kind of turn. It is fairly loose, since many trips tell of each."""
    hour_doubt: float = 0.12
    """An hour of a weekday or of the weekend. It is tight, so that an hour with few trips stays near the rest."""
    zone_doubt: float = 0.12
    """A neighbourhood. It is tight for the same reason."""
    edge_doubt: float = 0.3
    """One road. Single roads differ more than their averages do."""


class CompletedTrips(NamedTuple):
    depart_s: Floats
    origin_lat: Floats
    origin_lon: Floats
    destination_lat: Floats
    destination_lon: Floats
    duration_s: Floats
    distance_m: Floats  # NaN where it is not known

    def take(self, which: Ints | Bools) -> "CompletedTrips":
        return CompletedTrips(*(column[which] for column in self))


class _Driven(NamedTuple):
    """The movements of many routes."""

    trip: Ints
    movement: Ints
    share: Floats  # of its time


class _Routed(NamedTuple):
    """Trips on the routes that they are taken to have driven. All but the last two are by trip."""

    quarters: Floats
    slot: Ints
    duration_s: Floats
    said_s: Floats
    on_map: Bools
    direct: Bools
    likely: Bools
    driven: _Driven
    part_s: Floats


class TripLesson(NamedTuple):
    cells: Cells
    checks: Floats  # as `EtaCorrection` takes them
    used: Bools  # by trip, in the order given
    left_out: dict[str, int]  # by why
    pace: Floats  # of each trip on the map: its time against what was known before


def lesson_of_trips(
    movements: Movements,
    zone: tzinfo,
    usual: Usual,
    trips: CompletedTrips,
    tuning: TripFitTuning = TripFitTuning(),
    history: History | None = None,
) -> TripLesson:
    """The checks correct the model that the trips and the `history` make together, so they are made with both."""
    history = history or History()
    known = history.cells()
    order = np.argsort(trips.depart_s, kind="stable")
    trips = trips.take(order)
    quarters = quarters_at(zone, trips.depart_s)
    first = _route(movements, usual, trips, quarters, tuning)
    odd = odd_days(movements, Cells.join([known, _share_out(movements, first, None, tuning)[0]]))
    tuning = replace(tuning, passes=_worth(history, first, tuning))
    ordinary = ~np.isin(quarters // DAY, odd)
    part = np.arange(len(quarters))[::-1] * tuning.parts // max(len(quarters), 1)
    checks = np.empty((0, 2))
    fitted = usual
    # The promises take the time of setting off from the checks, so the roads must leave out the same in every fit.
    start_s = None
    for checked in (part == number for number in range(tuning.parts)):
        cells, start_s = _share_out(movements, first._replace(likely=first.likely & ~checked), start_s, tuning)
        both = Cells.join([known, cells]).summed() if known.size else cells
        fitted = Usual(movements, both, history.typical(), usual.tuning, odd) if cells.size else usual
        routed = _route(movements, fitted, trips.take(checked & ordinary), quarters[checked & ordinary], tuning)
        possible = np.abs(np.log(routed.duration_s / routed.said_s)) < np.log(tuning.absurd)
        checks = np.concatenate([np.column_stack([routed.said_s, routed.duration_s])[possible], checks])
        if len(checks) >= EtaTuning.kept_trips:
            break
    if known.size and cells.size:  # The second round starts from the trips' own fit, so as not to repeat what is known.
        fitted = Usual(movements, cells, history.typical(), usual.tuning, odd)
    routed = _route(movements, fitted, trips, quarters, tuning)
    cells, _ = _share_out(movements, routed, start_s, tuning)
    if np.count_nonzero(routed.likely) < tuning.witnesses:
        cells = cells._replace(say=np.zeros_like(cells.say))
    left_out = {
        "off the map": int(np.count_nonzero(~routed.on_map)),
        "far from direct": int(np.count_nonzero(routed.on_map & ~routed.direct)),
        "far slower or faster than the rest": int(np.count_nonzero(routed.direct & ~routed.likely)),
    }
    pace = (first.duration_s / first.said_s)[first.direct]
    return TripLesson(cells, checks, routed.likely[np.argsort(order)], left_out, pace)


def _worth(history: History, routed: _Routed, tuning: TripFitTuning) -> float:
    """Of a share of a trip's time, in passes."""
    if np.count_nonzero(routed.likely) < tuning.outweigh_from:
        return tuning.passes
    timed = Cells.join([each.cells() for each in history.in_order() if each.label.kind in (LIVE, "positions")])
    passes = timed.passes.sum(where=np.isin(timed.quarter, routed.quarters.astype(np.int64)) & (timed.days == 1))
    return float(np.clip(tuning.outweigh * passes / routed.driven.share.sum(), tuning.passes, tuning.most_passes))


def _route(
    movements: Movements, usual: Usual, trips: CompletedTrips, quarters: Floats, tuning: TripFitTuning
) -> _Routed:
    network = movements.network
    slot = of_week((quarters + trips.duration_s / 1800).astype(np.int64))
    times_s = usual.broadly_s(np.arange(movements.count), np.array(np.argsort(usual.level)[WEEK // 2]))
    routes = _routes(network, movements, times_s, trips, tuning)
    route_m = distances_m(network, routes)
    on_map = routes.found & (route_m > 0)
    direct = on_map & ~(np.abs(trips.distance_m - route_m) > (tuning.most_winding - 1) * route_m + tuning.winding_m)
    driven = _driven(movements, routes, direct)
    part_s = driven.share * usual.broadly_s(driven.movement, slot[driven.trip])
    said_s = np.where(direct, np.bincount(driven.trip, part_s, routes.size), np.nan)
    ratio = trips.duration_s / said_s
    likely = direct & (np.abs(np.log(ratio / (np.nanmedian(ratio) if direct.any() else 1))) < np.log(tuning.wild))
    return _Routed(quarters, slot, trips.duration_s, said_s, on_map, direct, likely, driven, part_s)


def _share_out(
    movements: Movements, routed: _Routed, start_s: float | None, tuning: TripFitTuning
) -> tuple[Cells, float]:
    """Also the time that setting off takes, which no road is given. It is fitted too, unless it is known."""
    used = routed.likely
    if not used.any():
        return Cells.none(), 0.0
    kept = used[routed.driven.trip]
    trip = (np.cumsum(used) - 1)[routed.driven.trip[kept]]
    movement = routed.driven.movement[kept]
    share = routed.driven.share[kept]
    part_s = routed.part_s[kept]
    duration_s = routed.duration_s[used]
    doubt_s = tuning.start_doubt_s if start_s is None else 0.0
    factor, more_s = _fit(
        movements, trip, movement, part_s, routed.slot[used], duration_s - (start_s or 0), doubt_s, tuning
    )
    start_s = (start_s or 0) + more_s
    part_s *= factor
    part_s *= (np.maximum(duration_s - start_s, duration_s / 2) / np.bincount(trip, part_s))[trip]
    before_s = np.cumsum(part_s) - part_s
    quarter = routed.quarters[used][trip] + (before_s - before_s[np.searchsorted(trip, trip)]) / QUARTER_S
    told = share > tuning.least_share
    return Cells.of(
        movement[told], quarter[told], tuning.passes * share[told], part_s[told] / share[told]
    ).summed(), start_s


def _routes(
    network: RoadNetwork, movements: Movements, times_s: Floats, trips: CompletedTrips, tuning: TripFitTuning
) -> Routes:
    step_s, edge_s = np.split(np.column_stack([times_s, times_s]), [movements.turn_count])
    metric = Metric(network, timeline=Timeline(0.0, np.array([0.0, 1.0]), edge_s, step_s, Waves.none()))
    origins, _ = nearest_places(network, trips.origin_lat, trips.origin_lon, tuning.reach_m, network.core)
    destinations, _ = nearest_places(
        network, trips.destination_lat, trips.destination_lon, tuning.reach_m, network.core
    )
    return fastest_routes(metric, metric.queries(origins, destinations, True))


def _driven(movements: Movements, routes: Routes, wanted: Bools) -> _Driven:
    network = movements.network
    which = np.flatnonzero(wanted)
    routes = routes.take(which)
    first, last = routes.first[:-1], routes.first[1:] - 1
    edge = network.turns.link_edge[routes.links]
    onto = np.roll(edge, -1)
    onto[last] = -1
    length_m = network.edges.length_m[edge]
    driven_m = length_m.copy()
    driven_m[last] = routes.end_m
    driven_m[first] -= routes.start_m
    movement = movements.between(edge, onto)
    default_s = movements.times_s()
    missing_s = (1 - driven_m / length_m) * default_s[movements.turn_count + edge]
    return _Driven(which[owners(routes.first)], movement, np.maximum(1 - missing_s / default_s[movement], 1e-6))


def _fit(
    movements: Movements,
    trip: Ints,
    movement: Ints,
    part_s: Floats,
    slot: Ints,
    duration_s: Floats,
    start_doubt_s: float,
    tuning: TripFitTuning,
) -> tuple[Floats, float]:
    """By how much to stretch each part of a trip, and the time that setting off takes."""
    hour = ((slot >= 5 * DAY) * DAY + slot % DAY) // 4
    groups = (
        (np.zeros_like(trip), tuning.city_doubt),
        (movements.road_class[movement], tuning.class_doubt),
        (movements.kind[movement], tuning.class_doubt),
        (hour[trip], tuning.hour_doubt),
        (movements.zone[movement], tuning.zone_doubt),
        (movements.edge[movement], tuning.edge_doubt),
    )
    rows = np.arange(len(trip))
    effects = scipy.sparse.hstack(
        [scipy.sparse.csr_array((np.full(len(rows), doubt), (rows, group))) for group, doubt in groups]
    )
    said_s = np.bincount(trip, part_s)
    noise_s = (
        tuning.trip_doubt * said_s * max(np.median(duration_s / said_s), 0.5) * (np.median(said_s) / said_s) ** 0.25
    )
    parts = scipy.sparse.csr_array((part_s / noise_s[trip], (trip, rows)))
    design = scipy.sparse.hstack([(start_doubt_s / noise_s)[:, None], parts @ effects], format="csr")
    solution = lsqr(design, (duration_s - said_s) / noise_s, damp=1.0, iter_lim=200)[0]
    return np.maximum(1 + effects @ solution[1:], 0.4), max(float(solution[0]) * start_doubt_s, 0.0)
