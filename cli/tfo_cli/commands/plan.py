"""`tfo plan`."""

import time
from pathlib import Path

import click

from tfo.planning.offline import PlanParameters, plan
from tfo.planning.outputs import write_plan
from tfo.planning.trips import read_trips
from tfo.routing.metric import Metric
from tfo_cli.options import json_option, option, parameters
from tfo_cli.shared import MapChoice, map_options, note, print_facts, print_json, progress
from tfo_daemon.incident_files import effects_of_file
from tfo_simulators.fleets import FleetParameters, generate_trips

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_STAGES = ("routes", "weights", "cluster", "solve", "bound")


@click.command("plan")
@map_options
@option("--trips", type=_FILE, help="CSV of trips, instead of a generated fleet.")
@option("--incidents", type=_FILE, help="JSON file of incidents to plan around.")
@option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="Folder for the results.")
@option("--points", is_flag=True, help="Also write every candidate's samples to points.csv.")
@json_option
@parameters("fleet", FleetParameters)
@parameters("settings", PlanParameters)
def command(
    city: MapChoice,
    trips: Path | None,
    incidents: Path | None,
    out: Path,
    points: bool,
    as_json: bool,
    fleet: FleetParameters,
    settings: PlanParameters,
) -> None:
    """Give every trip a route, so that the fleet's congestion cost is low.

    Writes summary.json, assignments.csv and routes.geojson.
    """
    out.mkdir(parents=True, exist_ok=True)
    started = time.perf_counter()
    network = city.load()
    load_s = time.perf_counter() - started
    demand = read_trips(trips) if trips else generate_trips(network, fleet, settings.seed)
    effects = effects_of_file(network, incidents) if incidents else None
    roads = Metric(network, effects.least_s, effects.closed) if effects else network
    with progress("Planning", len(_STAGES), " stages", leave=False) as bar:
        pending = set(_STAGES)

        def on_stage(stage: str) -> None:
            bar.update(stage in pending)
            pending.discard(stage)

        result = plan(roads, demand, settings, upcoming=effects.upcoming if effects else (), on_stage=on_stage)
    summary = result.summary
    summary["seconds"] = {
        "load_map": load_s,
        **summary["seconds"],
        "total": load_s + summary["seconds"]["total"],
    }
    write_plan(result, out, points=points)
    if summary["unrouted"]:
        note(f"{len(summary['unrouted'])} trips have no route; summary.json lists them under 'unrouted'.")
    if as_json:
        print_json(summary)
        return
    print_facts(
        {
            "vehicles": f"{summary['vehicles']:,}",
            "cost": f"{summary['cost']:,.0f} s, {summary['improvement_pct']:.1f}% under fastest routes",
            "fastest routes": f"{summary['cost_shortest']:,.0f} s",
            "random routes": f"{summary['cost_random']:,.0f} s",
            "lower bound": f"{summary['lower_bound']:,.0f} s",
            "time": f"{summary['seconds']['total']:.2f} s",
            "results": out,
        }
    )
