"""`tfo plan`."""

import dataclasses
import time
from datetime import datetime
from pathlib import Path

import click

from tfo.errors import InputError
from tfo.files.dates import parse_date
from tfo.planning.measures import Driving
from tfo.planning.offline import PlanParameters, plan
from tfo.planning.outputs import write_plan
from tfo.planning.report import write_report
from tfo.planning.trips import read_itineraries
from tfo_cli.offline import RunRecorder, map_name, print_rule_uses, recorder_options, roads_under, trips_option
from tfo_cli.options import FILE, FOLDER, json_option, option, parameters, trip_columns_option
from tfo_cli.progress import progress
from tfo_cli.shared import MapChoice, map_options, note, print_facts, print_json
from tfo_daemon.core.profiles import read_profiles
from tfo_simulators.fleets import FleetParameters
from tfo_simulators.services import ServiceParameters, as_legs, plan_service

_STAGES = ("routes", "weights", "cluster", "solve", "bound")


@click.command("plan")
@map_options
@trips_option
@trip_columns_option
@option("--incidents", type=FILE, help="File of incidents and rules to plan by.")
@option("--profiles", help="Vehicle profiles, as for `tfo serve`.")
@option("--depart-at", metavar="TIME", help="The date and time of the plan's start, for timed rules and incidents.")
@option("--out", type=FOLDER, required=True, help="Folder for the results.")
@option("--points", is_flag=True, help="Also write every candidate's samples to points.csv.")
@option("--qubos", is_flag=True, help="Also write each cluster's QUBO to qubos/, in dimod's file format.")
@option("--report", is_flag=True, help="Also write report.html, with heatmaps and hotspots.")
@json_option
@parameters("fleet", FleetParameters)
@parameters("service", ServiceParameters)
@parameters("settings", PlanParameters)
@recorder_options
def command(
    city: MapChoice,
    trips: Path | None,
    trip_columns: tuple[str, ...],
    incidents: Path | None,
    profiles: str | None,
    depart_at: str | None,
    out: Path,
    points: bool,
    qubos: bool,
    report: bool,
    as_json: bool,
    fleet: FleetParameters,
    service: ServiceParameters,
    settings: PlanParameters,
    recorder: RunRecorder,
) -> None:
    """Give every trip a route, so that the fleet's congestion cost is low.

    Writes summary.json, assignments.csv and routes.geojson.
    """
    out.mkdir(parents=True, exist_ok=True)
    started = time.perf_counter()
    defined = read_profiles(profiles)
    start = _moment(depart_at) if depart_at else None
    network = city.load()
    load_s = time.perf_counter() - started
    demand, itineraries = read_itineraries(trips, defined, columns=trip_columns) if trips else (None, None)
    start = start or (itineraries.start if itineraries else None)
    started = time.perf_counter()
    roads = roads_under(network, incidents, start)
    load_s += time.perf_counter() - started
    is_dealt = bool(service.vehicle_profiles or service.stops)
    if itineraries and is_dealt and not itineraries.is_plain:
        raise InputError(f"{trips} has profiles or stops of its own: leave out --vehicle-profiles and --stops")
    if demand is None or itineraries is None or is_dealt:
        demand, itineraries = as_legs(*plan_service(network, demand or fleet, service, defined, settings.seed))
    itineraries = itineraries._replace(start=start)
    named = [rule.profiles for rule in roads.rules] + [rule.incident.profiles or () for rule in roads.limit_rules]
    if unknown := {name for names in named for name in names} - {"default", *defined}:
        note(f"A rule names the profile {min(unknown)!r}, which is not among --profiles.")
    if defined and not itineraries.profile.any():
        note("All are ordinary cars. Name their profiles with --vehicle-profiles, or in a column `profile` of --trips.")
    if not itineraries.start and any(facts.hours() for facts in network.facts):
        note("This map has timed rules. Give --depart-at to plan by them.")
    with progress("Planning", len(_STAGES), " stages", leave=False) as bar:
        pending = set(_STAGES)

        def on_stage(stage: str) -> None:
            bar.update(stage in pending)
            pending.discard(stage)

        result = plan(
            roads.metric,
            demand,
            settings,
            upcoming=roads.upcoming,
            rules=roads.rules,
            limits=roads.limits(itineraries.names),
            on_stage=on_stage,
            itineraries=itineraries,
        )
    summary = result.summary
    summary["seconds"] = {"load_map": load_s, **summary["seconds"], "total": load_s + summary["seconds"]["total"]}
    given = {"profiles": profiles, "depart_at": depart_at} | (dataclasses.asdict(service) if is_dealt else {})
    inputs = {"incidents": incidents} | {name: value for name, value in given.items() if value}
    summary["run"] = recorder.add("plan", city, summary, {"trips": trips} if trips else fleet, inputs, settings)
    write_plan(result, out, points=points, qubos=qubos)
    if report:
        write_report(result, out / "report.html", f"Congestion: {map_name(city)}")
    if summary["unrouted"]:
        note(f"{len(summary['unrouted'])} trips have no route; summary.json lists them under 'unrouted'.")
    if obstacles := summary.get("obstacles"):
        note(f"A rule keeps {len(obstacles)} of the vehicles from a stop; summary.json says which under 'obstacles'.")
    if stopped := summary["destination_blocked"]:
        note(f"{len(stopped)} trips end at a closure; summary.json lists them under 'destination_blocked'.")
    if as_json:
        print_json(summary)
        return
    gain = summary["improvement_pct"]
    driving = Driving(**summary["driving"])
    print_facts(
        {
            "vehicles": f"{summary['vehicles']:,}",
            "solver": summary["solver"] + ("" if summary["valid"] else " (its answer had to be repaired)"),
            "cost": f"{summary['cost']:,.0f}, {abs(gain):.1f}% {'under' if gain >= 0 else 'over'} fastest routes",
            "fastest routes": f"{summary['cost_shortest']:,.0f}",
            "random routes": f"{summary['cost_random']:,.0f}",
            "lower bound": f"{summary['lower_bound']:,.0f}",
            "driving": f"{driving.minutes:,.0f} min and {driving.km:,.0f} km in all, at free-flow speeds",
            "detours": f"{driving.detoured_vehicles:,} vehicles lose {driving.mean_detour_minutes:.1f} min on average, "
            f"and {driving.longest_detour_minutes:.1f} at most",
            "time": f"{summary['seconds']['total']:.2f} s",
            "results": f"{out}" + (f", stored as run {summary['run']}" if summary["run"] else ""),
        }
    )
    print_rule_uses(summary)


def _moment(text: str) -> datetime:
    try:
        return parse_date(text)[0]
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"--depart-at must be a date and time, such as 2027-03-07T12:00, not {text!r}") from error
