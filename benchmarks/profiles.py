"""`python -m benchmarks.profiles MAP`: a cycle with four profiles, against the same fleet with one.

Two coordinators take the same trips, and their cycles alternate. A cycle is timed from its snapshot to its assignments.
"""

import json
import statistics
import time
from collections.abc import Sequence
from pathlib import Path

import click

from benchmarks.steady import steady_fleet, steady_trips
from tfo import load_map
from tfo.network.graph import RoadNetwork
from tfo.planning.trips import Trips
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters

PROFILES = {
    "van": {"height_m": 2.8, "width_m": 2.1, "length_m": 6, "weight_t": 3.5},
    "taxi": {"access": ["taxi"]},
    "pod": {"max_speed_kph": 40, "avoid": ["motorway", "u_turn"]},
}
WARM_S = 70


class Fleet:
    def __init__(self, network: RoadNetwork, trips: Trips, names: Sequence[str]) -> None:
        defined = {name: PROFILES[name] for name in names if name in PROFILES}
        self._coordinator = Coordinator(network, CoordinatorParameters(profiles=json.dumps(defined)))
        self._simulation = steady_fleet(network, trips, 1e9)
        self._profile = {vehicle: names[number % len(names)] for number, vehicle in enumerate(trips.vehicle_id)}

    def drive_and_plan(self) -> tuple[float, float, int]:
        """The cycle's seconds by the clock and of the processor, and its vehicles."""
        simulation = self._simulation
        for _ in range(10):
            positions = simulation.step()
            for position in positions:
                position.profile = self._profile[position.vehicle_id]
            simulation.assign(self._coordinator.report(positions, simulation.now_s).changes.assignments)
        clock_s, processor_s = time.perf_counter(), time.process_time()
        changes = self._coordinator.cycle(simulation.now_s)
        taken_s = time.perf_counter() - clock_s, time.process_time() - processor_s
        simulation.assign(changes.assignments)
        return *taken_s, len(self._coordinator.fleet.routed())


@click.command()
@click.argument("map_file", type=click.Path(exists=True, path_type=Path))
@click.option("--vehicles", default=25_000, show_default=True)
@click.option("--cycles", default=12, show_default=True)
def main(map_file: Path, vehicles: int, cycles: int) -> None:
    network = load_map(map_file)
    trips = steady_trips(network, vehicles, WARM_S + 10 * cycles)
    fleets = Fleet(network, trips, ["default"]), Fleet(network, trips, ["default", *PROFILES])
    rounds = [[fleet.drive_and_plan() for fleet in fleets] for _ in range(WARM_S // 10 + cycles)][-cycles:]
    click.echo("| median of a cycle | one profile | four | ratio |\n|---|--:|--:|--:|")
    for column, title in enumerate(("Seconds", "Processor seconds", "Vehicles")):
        one, four = (statistics.median(each[side][column] for each in rounds) for side in (0, 1))
        click.echo(f"| {title} | {one:.5g} | {four:.5g} | {four / one:.2f} |")


if __name__ == "__main__":
    main()
