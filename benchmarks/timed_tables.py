"""`python -m benchmarks.timed_tables MAP.osm.pbf`: 100 by 100 tables with a history and live traffic, beside OSRM's.

OSRM has neither, so its times do not depend on when a road is reached.
"""

import tempfile
import time
from pathlib import Path

import click
import numpy as np

from benchmarks.against.fleets import HISTORY_TRIPS
from benchmarks.against.sides import store_a_week
from benchmarks.osrm import MISSING, Osrm
from benchmarks.quotes import answer_all, compare, row_of, slow_down, table_paths
from benchmarks.steady import free_flow_routes
from tests.support.osrm_replies import street_points
from tests.support.processes import Daemon
from tfo import load_map
from tfo_simulators.fleets import FleetParameters, generate_trips

SIDE = 100


@click.command()
@click.argument("map_file", type=click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path))
@click.option("--tables", default=7, help="Each has places of its own, from all over the map.")
def main(map_file: Path, tables: int) -> None:
    """Run it on an idle machine."""
    if not (osrm := Osrm.find()):
        raise click.ClickException(MISSING)
    network = load_map(map_file)
    paths = table_paths(street_points(network, tables * SIDE), SIDE, tables)
    trips = generate_trips(network, FleetParameters(vehicles=HISTORY_TRIPS), 1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        osrm.prepare(map_file, folder)
        store_a_week(folder / "state", network, free_flow_routes(network, trips)[1], time.time())
        with Daemon(folder, "--map", map_file) as daemon, osrm.routed(folder) as routed:
            servers = daemon, routed
            click.echo(f"{map_file.name}, {network.edge_count:,} edges\n\n| measure | result | |\n|---|---:|---|")
            slow_down(daemon, network)
            click.echo(compare("A table", servers, paths, 1, 3).markdown())
            taken = []
            for path in paths:
                slow_down(daemon, network)  # As after a cycle, the travel times are new.
                taken.append([answer_all(server, [path], 1) for server in servers])
            click.echo(row_of("The first table after the travel times change", np.array(taken)).markdown())


if __name__ == "__main__":
    main()
