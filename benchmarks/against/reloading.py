"""`python -m benchmarks.against.reloading COMMIT MAP`: a daemon's memory as its map is reloaded again and again."""

from pathlib import Path

import click

from benchmarks.against.fleets import CYCLE_S, Run, runs_of
from benchmarks.against.measures import Row
from benchmarks.against.sides import Side
from benchmarks.common import machine
from benchmarks.steady import steady_trips
from tfo import load_map
from tfo.network.loading.cache import default_cache_dir
from tfo.planning.trips import Trips

VEHICLES = 300


def _resident_mib(run: Run, trips: Trips, reloads: int) -> list[float]:
    """On each map in turn, once it has served a cycle, a closure and a quote with steps."""
    ends = f"{trips.origin_lon[0]},{trips.origin_lat[0]};{trips.origin_lon[1]},{trips.origin_lat[1]}"
    resident_mib = []
    for number in range(reloads + 1):
        if number:
            run.client.reload_map()
        run.drive(CYCLE_S)
        run.close_busiest_road("closure")
        run.client.clear_incident("closure")
        run.client.request("GET", f"/route/v1/driving/{ends}?steps=true")
        resident_mib.append(1024 * run.daemon.resident_gib())
    return resident_mib


@click.command()
@click.argument("commit")
@click.argument("map_file", type=click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path))
@click.option("--reloads", type=click.IntRange(2), default=20)
@click.option("--out", type=click.Path(resolve_path=True, path_type=Path), default="build/benchmarks")
def main(commit: str, map_file: Path, reloads: int, out: Path) -> None:
    """Neither side has a history or a profile. The commit's code is kept in --out."""
    out.mkdir(parents=True, exist_ok=True)
    sides = [Side.ours(default_cache_dir())._replace(is_loaded=False), Side.of_commit(commit, out)]
    network = load_map(map_file)
    trips = steady_trips(network, VEHICLES, (reloads + 1) * CYCLE_S)
    with runs_of(sides, map_file, network, trips) as runs:
        ours, theirs = (_resident_mib(run, trips, reloads) for run in runs)
    click.echo(f"{machine()}\n\n| resident memory | this checkout | the other | ratio | |\n|---|--:|--:|--:|---|")
    for number in sorted({0, 1, reloads // 2, reloads}):
        click.echo(Row(f"After {number} of {reloads} reloads", ours[number], theirs[number], "MiB").markdown())


if __name__ == "__main__":
    main()
