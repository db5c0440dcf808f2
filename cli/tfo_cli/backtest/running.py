"""A backtest from end to end: read, learn, replay and sum up."""

import contextlib
import time
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from tfo.errors import InputError
from tfo.files.streams import InputFile
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.nearest import nearest_places
from tfo.traffic.history.trip_fitting import TripFitTuning
from tfo_cli.backtest.findings import Backtest, accuracy_of, comparison_of, hours_of
from tfo_cli.backtest.learning import learn
from tfo_cli.backtest.logs import FleetLog, read_log
from tfo_cli.backtest.replay import CYCLE_S, Replayed, replay
from tfo_cli.backtest.trips import LoggedTrips
from tfo_cli.progress import share_bar
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.results.adherence import adherence_of, adherence_sums
from tfo_daemon.protocol.messages import to_datetime
from tfo_daemon.protocol.times import parse_time

LEARNED_SHARE = 0.7  # of the trips, unless the user says until when
FEW_TRIPS = 100


class BacktestRun(NamedTuple):
    findings: Backtest
    network: RoadNetwork
    log: FleetLog
    trips: LoggedTrips  # those that were replayed
    replayed: Replayed


def run_backtest(
    file: InputFile, network: RoadNetwork, learn_until: str | None, columns: Sequence[str], time_zone: str | None
) -> BacktestRun:
    # The drivers never heard TFO's routes, so it must not expect the traffic to follow them.
    parameters = CoordinatorParameters(coordination=False, cycle_s=CYCLE_S, time_zone=time_zone)
    with contextlib.closing(Coordinator(network, parameters)) as coordinator:
        zone = coordinator.times.zone
        try:
            until_s = parse_time(learn_until, zone).timestamp() if learn_until else None
        except InputError as error:
            raise InputError(f"--learn-until {error}") from error
        with share_bar("Reading the log") as report:
            log = read_log(file, network, zone, columns, report)
        log = log._replace(trips=_on_the_map(network, log))
        time_s = log.fixes["time_s"]
        until_s, trips = _split(log, until_s, zone)
        with share_bar("Learning") as report:
            learned, warnings = learn(coordinator.times, log, until_s, report)
        started_s = time.perf_counter()
        with share_bar("Replaying") as report:
            replayed = replay(coordinator, log, trips, until_s, report)
        took_s = time.perf_counter() - started_s

    began_s, ended_s = time_s[trips.first], time_s[trips.last]
    if not (promised := int(np.count_nonzero(np.isfinite(replayed.first_at_s)))):
        raise InputError(f"this map has a route for none of the {len(began_s):,} later trips of {log.name}")
    if not any(receipt.used for receipt in learned):
        warnings.append("nothing was learned beforehand, so TFO began with its default travel times")
    if promised < FEW_TRIPS:
        warnings.append(f"with under {FEW_TRIPS} trips scored, the figures are rough")
    first_eta, *on_the_way = accuracy_of(replayed, began_s, ended_s)
    findings = Backtest(
        log=log.name,
        time_zone=coordinator.memory.time_zone,
        rows=log.rows,
        rows_left_out=log.left_out,
        vehicles=len(log.vehicle_ids),
        trips_from=log.trip_source,
        trips_left_out=dict(log.trips.left_out),
        began_at=to_datetime(min(time_s.min(), until_s)),
        learned_until=to_datetime(until_s),
        ended_at=to_datetime(ended_s.max()),
        learned=learned,
        times_real_time=round(float(ended_s.max() - max(until_s, time_s.min())) / took_s),
        trips=len(began_s),
        promised_trips=promised,
        first_eta=first_eta,
        on_the_way=on_the_way,
        promises_kept=round(int(np.count_nonzero(ended_s <= replayed.first_by_s)) / promised, 4),
        hours=hours_of(replayed, began_s, ended_s, zone),
        adherence=adherence_of(adherence_sums(replayed.records)) if log.trip_source != "rows" else None,
        routes=comparison_of(network, replayed.differences),
        warnings=log.warnings + warnings,
    )
    return BacktestRun(findings, network, log, trips, replayed)


def _on_the_map(network: RoadNetwork, log: FleetLog) -> LoggedTrips:
    starts = log.fixes[log.trips.first]
    is_off = np.zeros(len(starts), bool)
    for lat, lon in ((starts["lat"].copy(), starts["lon"].copy()), (log.trips.lat, log.trips.lon)):
        is_off |= nearest_places(network, lat, lon, TripFitTuning.reach_m, network.core)[0].edge < 0
    trips = log.trips.without(is_off, "off the map")
    if not len(trips.first):
        causes = ", ".join(f"{count:,} {why}" for why, count in trips.left_out.items()) or "no vehicle drives anywhere"
        hint = "; is it the right --map, and are latitude and longitude the right way round?" * bool(is_off.any())
        raise InputError(f"{log.name} has no trip to replay: {causes}{hint}")
    return trips


def _split(log: FleetLog, until_s: float | None, zone: tzinfo) -> tuple[float, LoggedTrips]:
    """When learning ends, and the trips that begin from then on."""
    began_s = log.fixes["time_s"][log.trips.first]
    if until_s is None:
        until_s = float(began_s[int(LEARNED_SHARE * len(began_s))])
    if until_s > began_s[-1]:
        first, last = (f"{to_datetime(each).astimezone(zone):%Y-%m-%d %H:%M:%S %Z}" for each in began_s[[0, -1]])
        raise InputError(
            f"--learn-until leaves nothing to replay: the trips of {log.name} begin from {first} to {last}"
        )
    return until_s, log.trips.take(began_s >= until_s)
