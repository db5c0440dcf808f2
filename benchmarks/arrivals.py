"""`python -m benchmarks.arrivals MAP TRIPS`: promises for real trips, after importing those of earlier days."""

from datetime import UTC
from pathlib import Path

import click
import numpy as np

from tfo import load_map
from tfo.files.streams import InputFile
from tfo.network.spatial.nearest import nearest_places
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import distances_m, schedule
from tfo.traffic.history.provider_speeds import SegmentIndex
from tfo.traffic.history.sources import Checks, Source, by_hour
from tfo.traffic.history.trip_fitting import CompletedTrips, TripFitTuning, lesson_of_trips
from tfo.traffic.local_time import QUARTER_S
from tfo.traffic.travel_times import TravelTimes
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.history.files import read_history_file
from tfo_daemon.history.tally import RowTally

EARLIER_SHARE = 0.7  # of the days
WINDING = 0.2  # a trip is nearly direct if its length is within this share of that of the map's fastest route


def routes_of(metric: Metric, trips: CompletedTrips) -> Routes:
    network = metric.network
    origins, _ = nearest_places(network, trips.origin_lat, trips.origin_lon, TripFitTuning.reach_m, network.core)
    destinations, _ = nearest_places(
        network, trips.destination_lat, trips.destination_lon, TripFitTuning.reach_m, network.core
    )
    return fastest_routes(metric, metric.queries(origins, destinations, True))


def figures(times: TravelTimes, trips: CompletedTrips) -> str:
    network = times.movements.network
    route_s = np.empty(len(trips.depart_s))
    quarters = trips.depart_s // QUARTER_S
    for quarter in np.unique(quarters):
        leaving = trips.take(quarters == quarter)
        start_s = quarter * QUARTER_S
        metric = Metric(network, timeline=times.present(0.0).timeline(start_s, network.free_flow_s))
        route_s[quarters == quarter] = schedule(metric, routes_of(metric, leaving), leaving.depart_s).duration_s
    said_s = times.history.arrivals.expected_s(route_s)
    took_s = trips.duration_s
    error = np.mean(np.abs(said_s - took_s) / took_s)
    weighted = np.abs(said_s - took_s).sum() / took_s.sum()
    kept = np.mean(took_s <= said_s + times.history.arrivals.margin_s(route_s))
    return f"{error:.1%} | {weighted:.1%} | {said_s.sum() / took_s.sum() - 1:+.1%} | {kept:.1%}"


@click.command()
@click.argument("map_file", type=click.Path(exists=True, path_type=Path))
@click.argument("trips_file", type=click.Path(exists=True, path_type=Path))
def main(map_file: Path, trips_file: Path) -> None:
    """TRIPS_FILE has completed trips with their distances, as `tfo history import` reads them."""
    network = load_map(map_file)
    times = Coordinator(network).times
    log = read_history_file(
        InputFile.of(trips_file.read_bytes(), trips_file.name), UTC, {}, SegmentIndex(network), RowTally()
    )
    trips = CompletedTrips(*map(np.concatenate, zip(*log.batches, strict=True)))
    day = trips.depart_s // 86_400
    earlier = day < np.quantile(np.unique(day), EARLIER_SHARE)
    route_m = distances_m(network, routes_of(Metric(network), trips))
    direct = np.abs(trips.distance_m - route_m) <= WINDING * route_m
    later = trips.take(~earlier & direct)
    click.echo(f"{np.count_nonzero(earlier):,} earlier trips, and {len(later.depart_s):,} nearly direct later ones\n")
    click.echo("| | mean error | by time driven | bias | `arrives_by` kept |\n|---|--:|--:|--:|--:|")
    click.echo(f"| With no history | {figures(times, later)} |")
    lesson = lesson_of_trips(times.movements, times.zone, times.usual, trips.take(earlier))
    times.history.learn(Source(hours=by_hour(lesson.cells), checks=Checks.of(lesson.checks)))
    times.start_from(times.history, 0.0)
    click.echo(f"| After importing the earlier trips | {figures(times, later)} |")


if __name__ == "__main__":
    main()
