"""`python -m benchmarks.trial`: what `tfo report` makes of a simulated trial, beside the truth of paired runs."""

import contextlib
from datetime import UTC

import click
import numpy as np

from tfo.network.graph import RoadNetwork
from tfo_cli.shared import MapChoice
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.results.estimator import ACTUAL_S, Effect, Regression
from tfo_daemon.core.results.summary import Summary
from tfo_daemon.core.results.trip_rows import TripRows
from tfo_simulators.driving import drive
from tfo_simulators.evaluation.runs import OVERTIME_S, START_S
from tfo_simulators.fleets import FleetParameters, generate_trips
from tfo_simulators.links import DirectLink
from tfo_simulators.simulation import DriverParameters, Simulation

DEPARTURES_S = 360
NEVER = 1e-12  # a control share at which trips take part in the draw, and none is drawn
DRAWS = 200  # for each run in which all trips are routed alike


def recorded(network: RoadNetwork, vehicles: int, fleet_share: float, control_share: float, seed: int) -> TripRows:
    """The fleet's arrivals, as the daemon records them."""
    demand = generate_trips(network, FleetParameters(vehicles=vehicles), seed, DEPARTURES_S)
    simulation = Simulation(network, demand, DriverParameters(fleet_share=fleet_share), seed, START_S)
    with contextlib.closing(Coordinator(network, CoordinatorParameters(control_share=control_share))) as coordinator:
        coordinator.recorder.is_keeping = True
        drive(simulation, DirectLink(coordinator), DEPARTURES_S + OVERTIME_S)
        trips = TripRows.join(coordinator.recorder.take_ended())
    return trips.take(np.flatnonzero(trips.arrived))


def estimate(trips: TripRows) -> Effect:
    (trial,) = Summary.of(trips, UTC).trials.values()
    return Regression(trial.products).effect(ACTUAL_S)


def false_claims(trips: TripRows, control_share: float, random: np.random.Generator) -> list[bool]:
    """All were routed alike, so a group that is drawn now differs by chance alone."""
    claims = []
    for _ in range(DRAWS):
        trips.rows["is_control"] = random.random(trips.size) < control_share
        effect = estimate(trips)
        claims.append(abs(effect.size) > effect.margin)
    return claims


@click.command()
@click.option("--map", "source", help="[default: the generated city]")
@click.option("--vehicles", default=5000, show_default=True, help="Trips in all the traffic.")
@click.option("--fleet-share", default=1.0, show_default=True)
@click.option("--control-share", default=0.1, show_default=True)
@click.option("--seeds", default=5, show_default=True)
def main(source: str | None, vehicles: int, fleet_share: float, control_share: float, seeds: int) -> None:
    """Each seed's day is driven with the whole fleet on plain routes, with all of it on TFO's, and as a trial."""
    network = MapChoice(source, None, None, None).load()
    random = np.random.default_rng(0)
    claims = []
    rows = []
    click.echo("| seed | plain trip, s | truly saved, s | reported, s | its margin, s |\n|---|--:|--:|--:|--:|")
    for seed in range(seeds):
        plain, tfo, trial = (recorded(network, vehicles, fleet_share, each, seed) for each in (1, NEVER, control_share))
        plain_s = plain.rows["actual_s"].mean()
        rows.append([plain_s, plain_s - tfo.rows["actual_s"].mean(), *estimate(trial)])
        click.echo(f"| {seed} | {' | '.join(f'{figure:.1f}' for figure in rows[-1])} |")
        claims += false_claims(plain, control_share, random) + false_claims(tfo, control_share, random)
    click.echo(f"| mean | {' | '.join(f'{figure:.1f}' for figure in np.mean(rows, axis=0))} |")
    click.echo(f"\nWith no true difference, {np.mean(claims):.1%} of {len(claims):,} draws claimed one.")


if __name__ == "__main__":
    main()
