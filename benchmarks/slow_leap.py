"""`python -m benchmarks.slow_leap MAP`: the default chain against a loopback Leap that is as slow as the real one.

Two daemons serve the same trips in real time, one with a token and one without. Each keeps its fleet's time, so
that their cycles can be half a period apart: both then meet the same machine, and neither disturbs the other.
"""

import json
import tempfile
import time
from pathlib import Path

import click
import numpy as np

from benchmarks.daemons import cycles, metric
from benchmarks.steady import steady_fleet, steady_trips
from tests.optimize.solvers.leap import REAL_DELAYS_S, Leap
from tests.support.processes import Daemon
from tfo import load_map
from tfo_client import Client
from tfo_simulators.links import HttpLink

CYCLE_S = 10


def _drive(map_file: Path, vehicles: int, seconds: int, daemons: tuple[Daemon, Daemon]) -> None:
    network = load_map(map_file)
    trips = steady_trips(network, vehicles, seconds)
    start_s = CYCLE_S * (time.time() // CYCLE_S + 1)
    fleets = [steady_fleet(network, trips, start_s + shift_s) for shift_s in (0, CYCLE_S / 2)]
    links = [HttpLink(Client(daemon.url), in_step=False) for daemon in daemons]
    started = time.monotonic()
    for second in range(seconds):
        reports = list(zip(fleets, links, [fleet.step() for fleet in fleets], strict=True))
        time.sleep(max(started + second - time.monotonic(), 0))
        # Whoever hears first starts its cycle while the other is still busy, so they take turns.
        for fleet, link, positions in reports[:: 1 if second // CYCLE_S % 2 else -1]:
            fleet.assign(link.exchange(fleet.now_s, positions, []))


def _cycle_times(daemon: Daemon, vehicles: int) -> str:
    seconds = [cycle["seconds"] for cycle in cycles(daemon) if cycle["vehicles"] > 0.9 * vehicles]
    median_s, p95_s = np.percentile(seconds, [50, 95])
    cpu_s = metric(daemon, "process_cpu_seconds_total")
    return f"{len(seconds)} cycles, median {median_s:.3f} s, p95 {p95_s:.3f} s; {cpu_s:.1f} s of CPU in all"


@click.command()
@click.argument("map_file", type=click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path))
@click.option("--vehicles", default=4000)
@click.option("--seconds", default=300)
@click.option("--delay-s", type=float, help="How long after its time limit every job ends.  [default: 2.7 to 50 s]")
def main(map_file: Path, vehicles: int, seconds: int, delay_s: float | None) -> None:
    flags = "--map", map_file, "--clock", "fleet"
    with (
        tempfile.TemporaryDirectory() as one,
        tempfile.TemporaryDirectory() as other,
        Leap(REAL_DELAYS_S if delay_s is None else [delay_s]) as leap,
        Daemon(Path(one), *flags, environment=leap.environment) as paying,
        Daemon(Path(other), *flags, environment=leap.environment | {"DWAVE_API_TOKEN": ""}) as plain,
    ):
        _drive(map_file, vehicles, seconds, (paying, plain))
        click.echo(f"with a token: {_cycle_times(paying, vehicles)}")
        click.echo(f"with none:    {_cycle_times(plain, vehicles)}")
        click.echo(f"hybrid: {json.dumps(Client(paying.url).status()['solvers']['hybrid'])}")
        sizes = [len(leap.model(job)) for job in leap.jobs.values()]
        running = sum(map(leap.is_running, leap.jobs))
        click.echo(f"Leap: jobs of {sizes} variables; {running} still running, {len(leap.cancelled)} cancelled")
        for line in paying.request("GET", "/metrics").text.splitlines():
            if line.startswith("tfo_solver_fallbacks_total"):
                click.echo(line)


if __name__ == "__main__":
    main()
