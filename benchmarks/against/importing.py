"""Importing a position log into each side's daemon: `python -m benchmarks.against.importing COMMIT MAP LOG`."""

import gzip
import itertools
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import requests

from benchmarks.against.measures import Row
from benchmarks.against.sides import PatientDaemon, Side
from benchmarks.common import machine
from tfo import load_map
from tfo.network.loading.cache import default_cache_dir
from tfo.planning.trips import Trips
from tfo_simulators.fleets import FleetParameters, generate_trips

WARM_FIXES = 2000
IDLE_PROBES = 20
BUSY_S = 20.0  # of processor time, for the import among new trips
PAUSE_S = 0.25  # between probes
PLACES = 30  # of the matrix by which the sides' histories are compared


class Imported(NamedTuple):
    fixes: int
    wall_s: float
    processor_s: float
    added_gib: float
    passes: int
    quotes_s: np.ndarray
    idle_s: np.ndarray  # rows of a new trip's wait and a closure's
    busy_s: np.ndarray


def first_fixes(log: Path, count: int | None) -> bytes:
    with gzip.open(log) if log.suffix == ".gz" else log.open("rb") as lines:
        return gzip.compress(b"".join(itertools.islice(lines, count and count + 1)), 1)


def processor_s(daemon: PatientDaemon) -> float:
    fields = Path(f"/proc/{daemon.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def probes(daemon: PatientDaemon, trips: Trips) -> Iterator[tuple[float, float]]:
    """How long a new trip waits for its route, and then a closure on that route for its answer."""
    for number in itertools.count():
        at = number % len(trips.vehicle_id)
        name = f"probe-{number}"
        position = {"vehicle_id": name, "time": time.time(), "lat": trips.origin_lat[at], "lon": trips.origin_lon[at]}
        goal = {"lat": trips.destination_lat[at], "lon": trips.destination_lon[at]}
        started = time.perf_counter()
        daemon.request("POST", "/v1/positions", json=position | {"destination": goal}).raise_for_status()
        while not (held := daemon.request("GET", f"/v1/assignments/{name}")).ok:
            time.sleep(0.002)
        routed = time.perf_counter()
        points = held.json()["geometry"]["coordinates"]
        point = {"type": "Point", "coordinates": points[len(points) // 2]}
        closure = {"incident_id": name, "kind": "closure", "geometry": point}
        daemon.request("POST", "/v1/incidents", json=closure).raise_for_status()
        waits_s = routed - started, time.perf_counter() - routed
        daemon.request("POST", "/v1/incidents", json={"incident_id": name, "status": "cleared"})
        daemon.request("POST", "/v1/positions", json=position | {"time": time.time(), "cancel_trip": True})
        yield waits_s
        time.sleep(PAUSE_S)


def measure(side: Side, map_file: Path, log: Path, count: int | None, trips: Trips, depart_at: str) -> Imported:
    """The log is imported twice: alone for its speed, and then among new trips and closures."""
    with side.daemon(map_file, f"--max-body-bytes={2**30}") as daemon, ThreadPoolExecutor(1) as thread:

        def send(body: bytes) -> int:
            daemon.request("DELETE", "/v1/history").raise_for_status()
            (answer := requests.post(f"{daemon.url}/v1/history", body, timeout=None)).raise_for_status()
            return int(answer.json()["rows"])

        daemon.start()
        send(first_fixes(log, WARM_FIXES))
        waits = probes(daemon, trips)
        idle_s = list(itertools.islice(waits, 2, 2 + IDLE_PROBES))
        body = first_fixes(log, count)
        Path(f"/proc/{daemon.process.pid}/clear_refs").write_text("5")  # The peak starts again from now.
        before = time.perf_counter(), processor_s(daemon), daemon.peak_gib()
        fixes = send(body)
        wall_s, cpu_s, gib = np.subtract((time.perf_counter(), processor_s(daemon), daemon.peak_gib()), before)

        passes = daemon.request("GET", "/v1/history").json()["passes"]
        places = ";".join(f"{lon},{lat}" for lat, lon in zip(trips.origin_lat, trips.origin_lon, strict=True))
        path = f"{daemon.url}/table/v1/driving/{places}"
        quotes_s = np.array(requests.get(path, {"depart_at": depart_at}, timeout=None).json()["durations"], float)
        sending = thread.submit(send, first_fixes(log, min(fixes, round(fixes * BUSY_S / cpu_s))))
        busy_s = list(itertools.takewhile(lambda _: not sending.done(), waits))
        sending.result()
    return Imported(fixes, wall_s, cpu_s, gib, passes, quotes_s, np.array(idle_s), np.array(busy_s))


def rows(ours: Imported, theirs: Imported) -> Iterator[Row]:
    def row(name: str, unit: str, of: Callable[[Imported], float], remark: str = "") -> Row:
        return Row(name, of(ours), of(theirs), unit, remark)

    yield row("Fixes", "", lambda each: each.fixes)
    yield row("Fixes a second", "", lambda each: each.fixes / each.wall_s)
    yield row("Fixes a second of processor time", "", lambda each: each.fixes / each.processor_s)
    yield row("Cores in use", "", lambda each: each.processor_s / each.wall_s)
    yield row("Memory added, at the peak", "MiB", lambda each: 1024 * each.added_gib)
    yield row("Passes learned", "", lambda each: each.passes)
    apart = np.abs(ours.quotes_s - theirs.quotes_s)[theirs.quotes_s > 0] / theirs.quotes_s[theirs.quotes_s > 0]
    remark = f"the median pair differs by {np.nanmedian(apart):.1%}"
    yield row("The mean quote afterwards", "s", lambda each: float(np.nanmean(each.quotes_s)), remark)
    for column, name in enumerate(("A new trip", "A closure")):
        for when, field in (("idle", "idle_s"), ("meanwhile", "busy_s")):
            both = [1000 * getattr(each, field)[:, column] for each in (ours, theirs)]
            longest = " and ".join(f"{each.max():.0f} ms of {len(each)}" for each in both)
            yield Row(f"{name}'s wait, {when}", np.median(both[0]), np.median(both[1]), "ms", f"longest {longest}")


@click.command()
@click.argument("commit")
@click.argument("map_file", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.argument("log", type=click.Path(exists=True, path_type=Path))
@click.option("--fixes", default=200_000, help="Each side imports so many of the first rows of LOG, a CSV file.")
@click.option("--depart-at", default="2030-05-21T08:00:00-07:00", help="For quotes: a time of the week in those rows.")
@click.option("--whole", is_flag=True, help="This checkout imports the whole log instead.")
@click.option("--out", type=click.Path(resolve_path=True, path_type=Path), default="build/benchmarks")
def main(commit: str, map_file: Path, log: Path, fixes: int, depart_at: str, whole: bool, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    trips = generate_trips(load_map(map_file), FleetParameters(vehicles=PLACES, max_trip_m=5000), 1)
    ours = measure(Side.ours(default_cache_dir()), map_file, log, None if whole else fixes, trips, depart_at)
    theirs = measure(Side.of_commit(commit, out), map_file, log, fixes, trips, depart_at)
    click.echo(f"{machine()}, load {os.getloadavg()[1]:.1f}\n")
    click.echo("| measure | this checkout | the other | ratio | |\n|---|--:|--:|--:|---|")
    for each in rows(ours, theirs):
        click.echo(each.markdown())


if __name__ == "__main__":
    main()
