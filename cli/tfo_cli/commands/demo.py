"""`tfo demo`."""

import contextlib
import math
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click
import msgspec

from tfo.network.graph import RoadNetwork
from tfo.network.road_classes import CLASS_INDEX
from tfo_cli.child import ChildDaemon, child_daemon
from tfo_cli.options import FOLDER, json_option, option, parameters
from tfo_cli.progress import waiting
from tfo_cli.results.output import fetch_report, print_report, write_files
from tfo_cli.shared import MapChoice, map_options, note, print_json, print_table, unwinding_on_sigterm
from tfo_cli.watching import driving
from tfo_daemon.protocol.results import Report
from tfo_simulators.driving import busiest_road_closure, drive
from tfo_simulators.fleets import FleetParameters, generate_trips
from tfo_simulators.links import HttpLink, Link
from tfo_simulators.simulation import DriverParameters, Simulation

OVERTIME_S = 2400  # after the last departure
WEEK_S = 7 * 86_400
# Where the fleet is all of the traffic, its control group has the roads that TFO clears, and the trial misleads.
TRIAL_FLEET_SHARE = 0.3
TRIAL_CONTROL_SHARE = 0.5
CAP_VEHICLES, CAP_MINUTES = 5, 10


class _Scene:
    """Today's trips, closure and cap. An earlier day has other trips, and neither of those."""

    def __init__(self, network: RoadNetwork, fleet: FleetParameters, seed: int, duration_s: int) -> None:
        self._network = network
        self._fleet = fleet
        self._seed = seed
        self._duration_s = duration_s
        trips = generate_trips(network, fleet, seed, duration_s)
        self.closure = busiest_road_closure(network, trips, preferred=network.edges.bridge)
        street = busiest_road_closure(network, trips, preferred=network.edges.road_class == CLASS_INDEX["residential"])
        self.cap = msgspec.structs.replace(
            street, incident_id="quiet-street", kind="cap", max_vehicles=CAP_VEHICLES, per_s=60 * CAP_MINUTES
        )

    def earlier_days(self, name: str, link: Link, days: int, fleet_share: float = 1.0) -> list[Simulation]:
        return [
            self.drive(f"{name}, day {day + 1} of {days}", link, fleet_share, weeks_ago=days - day)
            for day in range(days)
        ]

    def drive(
        self, name: str, link: Link | None, fleet_share: float = 1.0, *, weeks_ago: int = 0, speed: float = 0
    ) -> Simulation:
        drivers = DriverParameters(compliance=1.0 if link else 0.0, fleet_share=fleet_share)
        trips = generate_trips(self._network, self._fleet, self._seed + weeks_ago, self._duration_s)
        # On a whole minute, so that cycles fall on the same seconds of every run.
        start_s = 60.0 * math.ceil(time.time() / 60) - weeks_ago * WEEK_S
        simulation = Simulation(self._network, trips, drivers, self._seed, start_s)
        incidents = None if weeks_ago else {1: [self.cap]} | {max(self._duration_s // 2, 2): [self.closure]}
        limit_s = self._duration_s + OVERTIME_S
        batch_s = 1 if speed else drivers.report_every_s  # A batch then has one report from each vehicle.
        with driving(name, simulation) as on_second:
            drive(simulation, link, limit_s, incidents=incidents, speed=speed, batch_s=batch_s, on_second=on_second)
        return simulation


def _run_trial(scene: _Scene, daemon: ChildDaemon, days: int, out: Path | None) -> tuple[Report, Path | None]:
    """Returns the trial's report, and its page if there is a folder for it."""
    client = daemon.client()
    link = HttpLink(client, in_step=True)
    scene.earlier_days("The trial: learning", link, days, TRIAL_FLEET_SHARE)
    period = {"since": f"{scene.drive('The trial', link, TRIAL_FLEET_SHARE).start_s:.0f}"}
    report = fetch_report(client, period)
    return report, out and write_files(client, period, report, out)


@click.command("demo")
@map_options
@option("--duration", type=click.IntRange(2), default=360, help="Seconds over which the trips leave.")
@option("--days", type=click.IntRange(0, 50), default=1, help="Earlier days on which the daemon learns the city.")
@option("--seed", type=click.IntRange(0), default=0, help="Seed of the fleet.")
@option("--watch", is_flag=True, help="Run in real time, to follow it in a browser.")
@option("--port", type=click.IntRange(0, 65_535), default=0, help="The daemon's port; 0 is any free one.")
@option("--out", type=FOLDER, help="Folder for the report, as `tfo report` writes it.")
@json_option
@parameters("fleet", FleetParameters, vehicles=5000)
def command(
    city: MapChoice,
    duration: int,
    days: int,
    seed: int,
    watch: bool,
    port: int,
    out: Path | None,
    as_json: bool,
    fleet: FleetParameters,
) -> None:
    """Start a daemon, let it learn the city, drive a simulated fleet against it, and close a bridge on the way.

    A residential street has a cap, which only TFO keeps. The same trips are also driven uncoordinated: each on its
    fastest route by the map, and around the closure.
    It ends with a trial as an operator would run it, on a part of that traffic, and with `tfo report` on the trial.
    """
    flags = [*city.flags(), "--clock=fleet"]
    network = city.load()
    # The daemons are stopped first, which ends a trial that is still running.
    with unwinding_on_sigterm(), ThreadPoolExecutor(1) as beside, contextlib.ExitStack() as daemons:
        daemon = daemons.enter_context(child_daemon(flags, port))
        daemon.wait_until_listening()
        note(f"The console is at {daemon.url}")
        scene = _Scene(network, fleet, seed, duration)
        closed = scene.closure.description
        note(f"{fleet.vehicles:,} trips leave over {duration} s. After {duration // 2} s, {closed} closes.")
        note(f"TFO may send {CAP_VEHICLES} vehicles in {CAP_MINUTES} minutes down {scene.cap.description}.")
        uncoordinated = scene.drive("Uncoordinated", None).outcome()
        with waiting("Starting the daemon, which on the first run compiles its kernels"):
            client = daemon.client()
        second = daemons.enter_context(child_daemon([*flags, f"--control-share={TRIAL_CONTROL_SHARE}"]))
        trial = beside.submit(_run_trial, scene, second, days, out)
        link = HttpLink(client, in_step=True)
        errors = [each.arrival_error() for each in scene.earlier_days("Learning", link, days)]
        learned = client.request("GET", "/v1/history").json()
        if watch:
            note(f"Watch at {daemon.url}")
        today = scene.drive("With TFO", link, speed=float(watch))
        coordinated = today.outcome()
        errors.append(today.arrival_error())
        report, page = trial.result()

    saved_s = uncoordinated.mean_travel_time_s - coordinated.mean_travel_time_s
    saved_pct = 100 * saved_s / (uncoordinated.mean_travel_time_s or 1)
    outcomes: dict[str, Any] = {"uncoordinated": uncoordinated, "tfo": coordinated}
    if as_json:
        figures = {"closed": closed, "saved_pct": round(saved_pct, 1), "learned": learned}
        figures["report"] = msgspec.to_builtins(report)
        print_json(msgspec.to_builtins(outcomes) | figures | {"arrival_errors": [round(each, 3) for each in errors]})
        return
    rows = [
        [
            name,
            f"{o.mean_travel_time_s:.0f} s",
            f"{o.p95_travel_time_s:.0f} s",
            f"{o.arrived_share:.1%}",
            f"{o.reroutes_per_vehicle:.2f}",
        ]
        for name, o in outcomes.items()
    ]
    print_table(["routing", "mean travel time", "95th percentile", "arrived", "reroutes a trip"], rows)
    click.echo("\n" + verdict(saved_s, saved_pct))
    if days:
        click.echo(
            f"It had learned {learned['turns']:,} turns, on {learned['road_share']:.0%} of the roads, from earlier "
            f"trips. Its arrival times were {errors[0]:.0%} out on the first day, and {errors[-1]:.0%} out today."
        )
    click.echo(
        "\nA real fleet is a part of the traffic, and cannot drive its day twice. So the day was also run as a trial:\n"
        f"{TRIAL_FLEET_SHARE:.0%} of the traffic was the fleet, and {TRIAL_CONTROL_SHARE:.0%} of the fleet's trips "
        "were its control group. `tfo report` says:\n"
    )
    print_report(report)
    if page:
        click.echo(f"\nThe same, with plots: {page}")


def verdict(saved_s: float, saved_pct: float) -> str:
    verb = "saved" if saved_s >= 0 else "lost"
    seconds = f"{abs(saved_s):.{0 if abs(saved_s) >= 10 else 1}f}"
    line = f"TFO {verb} {seconds} s a trip ({abs(saved_pct):.1f}%), as measured by the built-in simulator."
    return line + "\nThere is time to save only where the fleet makes jams: try more --vehicles." * (abs(saved_pct) < 1)
