"""Driving a scenario day after day. Each seed is a day, with its own traffic and its own choice of the fleet."""

import statistics
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import libsumo
from defusedxml.ElementTree import parse

from tfo.errors import InputError
from tfo_simulators.published.policies import Policy
from tfo_simulators.published.results import Day
from tfo_simulators.published.scenario import CAR

OVERTIME_S = 1800
FIRST_EARLIER_SEED = 1000
OBSTRUCTED_FROM_S, OBSTRUCTED_TO_S = 900, 2100
OBSTRUCTED_MPS = 1.0
_OPTIONS = (
    "--tripinfo-output.write-unfinished",
    "--tripinfo-output.write-undeparted",
    "--vehroute-output.exit-times",
    "--vehroute-output.last-route",
    "--device.rerouting.adaptation-steps=180",
    "--no-step-log",
    "--no-warnings",
)


class Experiment(NamedTuple):
    fleet_share: float
    earlier_days: int  # which a policy may learn from, and which are not scored
    seeds: Sequence[int]
    obstructed: str | None  # an edge that is slowed to a walk for a part of each scored day, with no word to anyone


def drive_days(policy: Policy, trial: Experiment) -> Iterator[Day | None]:
    """Each scored day's figures, and None for each day before them."""
    earlier = range(FIRST_EARLIER_SEED, FIRST_EARLIER_SEED + trial.earlier_days * policy.learns)
    for day, seed in enumerate([*earlier, *trial.seeds]):
        scored = day >= len(earlier)
        with tempfile.TemporaryDirectory() as folder:
            trips_file, routes_file = Path(folder, "trips.xml"), Path(folder, "routes.xml")
            policy.begin_day(day)
            outputs = f"--tripinfo-output={trips_file}", f"--vehroute-output={routes_file}"
            fleet = _drive(policy, seed, trial.fleet_share, trial.obstructed if scored else None, outputs)
            policy.end_day(routes_file)
            yield _figures(policy, fleet, trips_file) if scored else None


def _drive(policy: Policy, seed: int, share: float, obstructed: str | None, outputs: Sequence[str]) -> set[str]:
    scenario, simulation = policy.scenario, libsumo.simulation
    end_s = scenario.end_s + OVERTIME_S
    fleet = set[str]()
    try:
        libsumo.start(
            ["sumo", "-c", str(scenario.config), f"--seed={seed % 2**31}", f"--end={end_s}", *outputs, *_OPTIONS]
        )
        began_s = now_s = round(simulation.getTime())
        while simulation.getMinExpectedNumber() and now_s < end_s:
            now_s += 1
            libsumo.simulationStep(now_s)
            if obstructed and now_s - began_s in (OBSTRUCTED_FROM_S, OBSTRUCTED_TO_S):
                is_over = now_s - began_s == OBSTRUCTED_TO_S
                libsumo.edge.setMaxSpeed(
                    obstructed, scenario.edges[obstructed].getSpeed() if is_over else OBSTRUCTED_MPS
                )
            for vehicle in simulation.getDepartedIDList():
                if zlib.crc32(f"{vehicle} {seed}".encode()) < share * 2**32 and (
                    route := _route_if_free(policy, vehicle)
                ):
                    fleet.add(vehicle)
                    policy.depart(vehicle, route, now_s)
            policy.step(now_s)
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        raise InputError(f"SUMO cannot run {scenario.config}: {error}") from error
    finally:
        libsumo.close()
    return fleet


def _route_if_free(policy: Policy, vehicle: str) -> tuple[str, ...]:
    """The route of a car that could take another: not that of a bus, or of anything with stops."""
    route = libsumo.vehicle.getRoute(vehicle)
    is_car = libsumo.vehicle.getVehicleClass(vehicle) == CAR and not libsumo.vehicle.getStops(vehicle)
    return route if is_car and route[0] != route[-1] and policy.scenario.edges.keys() >= set(route) else ()


def _figures(policy: Policy, fleet: set[str], trips_file: Path) -> Day:
    """Times count from the wanted departure, and an unfinished trip counts until the end."""
    trips = {trip.get("id"): trip.attrib for trip in parse(trips_file).iter("tripinfo")}
    took_s = {name: float(trip["duration"]) + float(trip["departDelay"]) for name, trip in trips.items()}
    if not fleet & trips.keys():
        raise InputError("no trip of the scenario is in the fleet: raise --fleet-share")
    arrived = {name for name, trip in trips.items() if float(trip["arrival"]) > 0}
    promises = [
        (said_s, float(trips[name]["duration"])) for name, said_s in policy.promised_s.items() if name in arrived
    ]
    driven_s = sum(was_s for _, was_s in promises)
    others_s = [took_s[name] for name in trips if name not in fleet]
    return Day(
        fleet_mean_s=statistics.fmean(took_s[name] for name in fleet & trips.keys()),
        others_mean_s=statistics.fmean(others_s) if others_s else None,
        arrived_share=len(arrived) / len(trips),
        reroutes=policy.reroutes / len(fleet),
        arrival_error=sum(abs(said_s - was_s) for said_s, was_s in promises) / driven_s if driven_s else None,
        arrival_bias=sum(said_s for said_s, _ in promises) / driven_s - 1 if driven_s else None,
    )
