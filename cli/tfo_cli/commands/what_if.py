"""`tfo what-if`."""

import dataclasses
import json
from pathlib import Path

import click
import numpy as np

from tfo.errors import InputError
from tfo.planning.offline import PlanParameters
from tfo.planning.outputs import write_plan
from tfo.planning.report import write_report
from tfo.planning.scenarios import what_if
from tfo.planning.trips import read_trips
from tfo_cli.offline import RunRecorder, map_name, print_rule_uses, recorder_options, roads_under, trips_option
from tfo_cli.options import FILE, FOLDER, LatLonType, json_option, option, parameters, trip_columns_option
from tfo_cli.progress import waiting
from tfo_cli.shared import MapChoice, map_options, print_facts, print_json, print_table
from tfo_simulators.fleets import FleetParameters, generate_trips


@click.command("what-if")
@map_options
@trips_option
@trip_columns_option
@option("--incidents", type=FILE, help="File of the closures, slowdowns and rules to try.")
@option("--attraction", "event", type=LatLonType(), help="Hold an event here.")
@option("--visitors", type=click.IntRange(0), help="Vehicles that the event adds.  [default: a quarter of the fleet]")
@option("--corridors", type=click.IntRange(1), default=10, help="Streets to name.")
@option("--out", type=FOLDER, help="Folder for what-if.json, report.html and both plans.")
@json_option
@parameters("fleet", FleetParameters, without=("attraction",))
@parameters("settings", PlanParameters)
@recorder_options
def command(
    city: MapChoice,
    trips: Path | None,
    trip_columns: tuple[str, ...],
    incidents: Path | None,
    event: tuple[float, float] | None,
    visitors: int | None,
    corridors: int,
    out: Path | None,
    as_json: bool,
    fleet: FleetParameters,
    settings: PlanParameters,
    recorder: RunRecorder,
) -> None:
    """Plan one fleet with and without closures or an event, and name the corridors that suffer most."""
    if not incidents and not event:
        raise InputError("say what changes: --incidents FILE, --attraction LAT,LON, or both")
    if visitors is not None and not event:
        raise InputError("--visitors needs an --attraction for them to drive to")
    if out:
        out.mkdir(parents=True, exist_ok=True)
    network = city.load()
    demand = read_trips(trips, columns=trip_columns) if trips else generate_trips(network, fleet, settings.seed)
    roads = roads_under(network, incidents)
    crowd = None
    if event:
        visitors = (len(demand.vehicle_id) + 3) // 4 if visitors is None else visitors
        crowd = generate_trips(
            network, dataclasses.replace(fleet, vehicles=visitors, attraction=event), settings.seed + 1
        )
        if len(demand.depart_s):  # They set out over the same period as the fleet.
            crowd.depart_s[:] = np.quantile(demand.depart_s, np.linspace(0, 1, visitors))
    with waiting("Planning twice"):
        result = what_if(
            network,
            demand,
            settings,
            roads=roads.metric,
            upcoming=roads.upcoming,
            rules=roads.rules,
            limits=roads.limits(["default"]),
            visitors=crowd,
            corridors=corridors,
        )

    summary = result.summary
    given = {"trips": trips} if trips else fleet
    before, after = summary["before"], summary["after"]
    change = {"incidents": incidents, "attraction": event, "visitors": visitors}
    before["run"] = recorder.add("before", city, before, given, settings)
    after["run"] = recorder.add("after", city, after | {"corridors": summary["corridors"]}, given, settings, change)
    if out:
        write_plan(result.before, out / "before")
        write_plan(result.after, out / "after")
        write_report(result, out / "report.html", f"What if: {map_name(city)}")
        (out / "what-if.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    if as_json:
        print_json(summary)
        return
    print_facts(
        {
            "vehicles": f"{before['vehicles']:,} before, {after['vehicles']:,} after",
            "cost": f"{before['cost']:,.0f} before, {after['cost']:,.0f} after",
            "mean trip": f"{summary['mean_delay_s']:+.1f} s at free flow",
            "delayed": f"{summary['delayed_vehicles']:,} vehicles",
            "cut off": f"{summary['cut_off_vehicles']:,} vehicles",
        }
    )
    print_rule_uses(after)
    click.echo()
    rows = [
        [c["name"], f"{c['before']:,.0f}", f"{c['after']:,.0f}", f"{c['change']:+,.0f}"] for c in summary["corridors"]
    ]
    print_table(["corridor", "before", "after", "change"], rows)
