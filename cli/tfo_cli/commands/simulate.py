"""`tfo simulate`."""

import contextlib
import math
import secrets
import time
from datetime import datetime
from pathlib import Path

import click
import msgspec

from tfo.errors import InputError
from tfo.network.access.profiles import Profile
from tfo.network.graph import RoadNetwork
from tfo.planning.trips import Trips, read_itineraries
from tfo_cli.options import FILE, json_option, option, parameters, trip_columns_option
from tfo_cli.progress import progress
from tfo_cli.shared import MapChoice, daemon_options, map_options, note, print_facts, print_json, unwinding_on_sigterm
from tfo_cli.watching import WatchedLink, driving
from tfo_client import Client
from tfo_daemon.core.profiles import DEFAULT, read_profiles
from tfo_daemon.protocol.messages import Incident
from tfo_daemon.settings.brokers import BrokerAccess
from tfo_simulators.broker_links import KafkaLink, MqttLink
from tfo_simulators.driving import busiest_road_closure, drive
from tfo_simulators.fleets import FleetParameters
from tfo_simulators.links import HttpLink, Link
from tfo_simulators.recording import RecordingLink, replay
from tfo_simulators.services import Service, ServiceParameters, from_legs, plan_service
from tfo_simulators.simulation import DriverParameters, Simulation


@click.command("simulate")
@map_options
@daemon_options
@parameters("brokers", BrokerAccess)
@option("--speed", type=click.FloatRange(0), default=1.0, help="Simulated seconds a second; 0 is flat out.")
@option("--duration", type=click.FloatRange(0), default=600.0, help="Seconds over which the trips leave.")
@option("--stop-after", type=click.FloatRange(0), default=7200.0, help="Simulated seconds after which to stop.")
@option("--close-at", type=click.IntRange(1), help="Second at which to close the busiest road.")
@option("--seed", type=click.IntRange(0), default=0, help="Seed of the fleet and its noise.")
@option("--trips", type=FILE, help="CSV of trips, instead of a generated fleet.")
@trip_columns_option
@option("--record", type=click.Path(dir_okay=False, path_type=Path), help="Write what is sent to this file.")
@option("--replay", "recording", type=FILE, help="Send this recording, instead of simulating.")
@json_option
@parameters("fleet", FleetParameters)
@parameters("service", ServiceParameters)
@option("--profiles", help="The daemon's profiles, as for `tfo serve`. Only a broker's fleet cannot ask it for them.")
@parameters("drivers", DriverParameters)
def command(
    city: MapChoice,
    url: str,
    token: str | None,
    region: str | None,
    brokers: BrokerAccess,
    speed: float,
    duration: float,
    stop_after: float,
    close_at: int | None,
    seed: int,
    trips: Path | None,
    trip_columns: tuple[str, ...],
    record: Path | None,
    recording: Path | None,
    as_json: bool,
    fleet: FleetParameters,
    service: ServiceParameters,
    profiles: str | None,
    drivers: DriverParameters,
) -> None:
    """Drive a fleet against a running daemon, on the same map as its own.

    It speaks HTTP, unless --mqtt or --kafka names a broker.
    For any speed but 1, start the daemon with --clock fleet, so that it keeps the fleet's time.
    """
    if record and any(record.exists() and record.samefile(source) for source in filter(None, (recording, trips))):
        raise InputError(f"--record would overwrite {record}, which this run reads")
    link, start_s = _connect(url, token, region, brokers, speed)
    with unwinding_on_sigterm(), contextlib.ExitStack() as stack:
        stack.callback(lambda: link.close())  # The outermost link, which closes those inside it.
        if not recording:
            network = city.load()
            defined = read_profiles(profiles)
            if (service.vehicle_profiles or trips) and not (brokers.mqtt or brokers.kafka):
                defined = _profiles_of(Client(url, token, region))
            if trips:
                demand, calls = _read_fleet(network, trips, trip_columns, service, defined, seed)
            else:
                demand, calls = plan_service(network, fleet, service, defined, seed, duration)
                demand = _strangers(demand)
        link = watched = WatchedLink(RecordingLink(link, record) if record else link)
        if recording:
            with progress("Replaying", unit=" s") as bar:
                answers = replay(recording, link, start_s=_start(start_s), speed=speed, on_moment=bar.update)
                result = {"assignments": sum(1 for _ in answers)}
        else:
            incidents = {close_at: [busiest_road_closure(network, demand)]} if close_at else {}
            simulation = Simulation(network, demand, drivers, seed, service=calls)
            simulation.start_s = _start(start_s)
            stack.callback(_reopen, link, simulation, incidents)
            with driving("Simulating", simulation) as on_second:
                outcome = drive(simulation, link, stop_after, incidents=incidents, speed=speed, on_second=on_second)
            result = msgspec.to_builtins(outcome)
        watched.conclude()
    (print_json if as_json else print_facts)(result)


def _profiles_of(client: Client) -> dict[str, Profile]:
    with contextlib.closing(client):
        return {name: Profile.of(fields) for name, fields in client.profiles().items() if name != DEFAULT}


def _read_fleet(
    network: RoadNetwork,
    path: Path,
    columns: tuple[str, ...],
    service: ServiceParameters,
    profiles: dict[str, Profile],
    seed: int,
) -> tuple[Trips, Service]:
    legs, itineraries = read_itineraries(path, profiles, columns=columns)
    if itineraries.is_plain:
        return plan_service(network, legs, service, profiles, seed)
    if service.vehicle_profiles or service.stops:
        raise InputError(f"{path} has profiles or stops of its own: leave out --vehicle-profiles and --stops")
    return from_legs(legs, itineraries, profiles)


def _strangers(trips: Trips) -> Trips:
    """With ids of this run alone. To a vehicle that it knows from the last run, the daemon has nothing new to say."""
    run = secrets.token_hex(2)
    return trips._replace(vehicle_id=[f"{vehicle_id}-{run}" for vehicle_id in trips.vehicle_id])


def _reopen(link: Link, simulation: Simulation, incidents: dict[int, list[Incident]]) -> None:
    """Leave no closure of ours in the daemon, which would keep it for good."""
    for second, closures in incidents.items():
        if second <= simulation.elapsed_s:
            with contextlib.suppress(InputError):
                link.exchange(simulation.now_s, [], [Incident(each.incident_id, status="cleared") for each in closures])


def _start(daemon_s: float) -> float:
    """Now, or later if an earlier run has left the daemon's clock ahead."""
    return float(math.ceil(max(time.time(), daemon_s)))


def _connect(
    url: str, token: str | None, region: str | None, brokers: BrokerAccess, speed: float
) -> tuple[Link, float]:
    """The link, and the daemon's time where it can be asked."""
    if brokers.mqtt and brokers.kafka:
        raise InputError("a fleet speaks through one broker: give --mqtt or --kafka, not both")
    if brokers.mqtt or brokers.kafka:
        return (MqttLink if brokers.mqtt else KafkaLink)(brokers, region or "default"), 0.0
    client = Client(url, token, region)
    status = client.status()
    if status["clock"] == "wall" and speed != 1:
        note("The daemon keeps the wall clock's time, so it will plan too seldom: start it with --clock fleet.")
    return HttpLink(client, in_step=status["clock"] == "fleet"), datetime.fromisoformat(status["time"]).timestamp()
