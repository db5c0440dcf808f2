"""`python -m benchmarks.large_closures MAP`: how long a new trip waits while the daemon takes a drastic input."""

import itertools
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.daemons import metric
from benchmarks.steady import RAMP_S, steady_fleet, steady_trips
from tests.support.processes import Daemon
from tfo import load_map
from tfo.network.graph import RoadNetwork
from tfo.planning.trips import Trips
from tfo_client import Client
from tfo_simulators.driving import drive
from tfo_simulators.links import HttpLink

NEW_TRIP_EVERY_S = 0.1
Message = dict[str, Any]


def _box(network: RoadNetwork, share: float) -> list[list[float]]:
    """A ring round the map's middle, with this share of its width and height."""
    lat, lon = network.shapes.lat, network.shapes.lon
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) * share / 2
    middle = np.array([lon.min() + lon.max(), lat.min() + lat.max()]) / 2
    return (middle + corners * [np.ptp(lon), np.ptp(lat)]).tolist()


def _shapes(network: RoadNetwork) -> dict[str, list[Message]]:
    city = {"type": "Polygon", "coordinates": [_box(network, 1.1)]}
    spots = np.random.default_rng(1).integers(len(network.shapes.lat), size=5000)
    points = np.column_stack([network.shapes.lon[spots], network.shapes.lat[spots]]).tolist()
    return {
        "the whole city": [city],
        "all but a district": [{"type": "Polygon", "coordinates": [_box(network, 1.1), _box(network, 0.4)]}],
        "5,000 points": [{"type": "Point", "coordinates": point} for point in points],
        "the whole city, 250 times": [city] * 250,
    }


def _new_trips(trips: Trips, now_s: float) -> Iterator[Message]:
    for number in itertools.count():
        at = number % len(trips.vehicle_id)
        destination = {"lat": trips.destination_lat[at], "lon": trips.destination_lon[at]}
        place = {"lat": trips.origin_lat[at], "lon": trips.origin_lon[at]}
        yield {"vehicle_id": f"new-{number}", "time": now_s, "destination": destination} | place


def _measure(daemon: Daemon, new_trips: Iterator[Message], path: str, body: object) -> str:
    cpu_s = metric(daemon, "process_cpu_seconds_total")
    waits_s = []
    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(daemon.request, "POST", path, json=body)
        while not (waits_s and sending.done()):
            time.sleep(NEW_TRIP_EVERY_S)
            answer = daemon.request("POST", "/v1/positions", json=next(new_trips))
            answer.raise_for_status()
            waits_s.append(answer.elapsed.total_seconds())
    sending.result().raise_for_status()
    cpu_s = metric(daemon, "process_cpu_seconds_total") - cpu_s
    taken_s = sending.result().elapsed.total_seconds()
    return f"answered in {taken_s:.1f} s, with {cpu_s:.1f} s of CPU; a new trip waited up to {max(waits_s):.1f} s"


@click.command()
@click.argument("map_file", type=click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path))
@click.option("--vehicles", default=2000)
def main(map_file: Path, vehicles: int) -> None:
    network = load_map(map_file)
    trips = steady_trips(network, vehicles, RAMP_S + 10)
    fleet = steady_fleet(network, trips, time.time())
    with tempfile.TemporaryDirectory() as folder, Daemon(Path(folder), "--map", map_file, "--clock", "fleet") as daemon:
        drive(fleet, HttpLink(Client(daemon.url), in_step=True), RAMP_S + 10)
        new_trips = _new_trips(trips, fleet.now_s)
        for name, shapes in _shapes(network).items():
            ids = [{"incident_id": f"{name} {number}"} for number in range(len(shapes))]
            closures = [each | {"kind": "closure", "geometry": shape} for each, shape in zip(ids, shapes, strict=True)]
            click.echo(f"closing {name}: {_measure(daemon, new_trips, '/v1/incidents', closures)}")
            clearings = [each | {"status": "cleared"} for each in ids]
            click.echo(f"  clearing it: {_measure(daemon, new_trips, '/v1/incidents', clearings)}")
        click.echo(f"reloading the map: {_measure(daemon, new_trips, '/v1/map/reload', None)}")


if __name__ == "__main__":
    main()
