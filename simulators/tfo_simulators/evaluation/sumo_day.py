"""One day of a published SUMO scenario, with a share of its cars as the fleet."""

import statistics
import tempfile
import zlib
from pathlib import Path

import libsumo
from defusedxml.ElementTree import parse

from tfo.errors import InputError
from tfo_simulators.evaluation.hard_days import DayConditions
from tfo_simulators.evaluation.summary import Day
from tfo_simulators.evaluation.sumo_routers import FleetRouter
from tfo_simulators.sumo_scenario import CAR

OVERTIME_S = 1800
OBSTRUCTED_FROM_S, OBSTRUCTED_TO_S = 900, 2100
OBSTRUCTED_MPS = 1.0
_OPTIONS = (
    "--tripinfo-output.write-unfinished",
    "--tripinfo-output.write-undeparted",
    "--device.rerouting.adaptation-steps=180",
)


def drive_day(router: FleetRouter, day: int, seed: int, share: float, conditions: DayConditions) -> Day:
    """The seed gives the day its traffic, and its choice of the fleet."""
    with tempfile.TemporaryDirectory() as folder:
        trips_file, routes_file = Path(folder, "trips.xml"), Path(folder, "routes.xml")
        end_s = router.scenario.end_s + OVERTIME_S
        options = [f"--seed={seed % 2**31}", f"--end={end_s}", f"--scale={conditions.demand}", *_OPTIONS]
        options.append(f"--tripinfo-output={trips_file}")
        if router.reads_routes:
            options += (
                f"--vehroute-output={routes_file}",
                "--vehroute-output.exit-times",
                "--vehroute-output.last-route",
            )
        if conditions.closed:
            options.append("--ignore-route-errors")  # A route over the closed edge is replaced as its car departs.
        with router.scenario.running(*options):
            router.begin_day(day, conditions.closed)
            fleet, teleports = _drive(router, seed, share, conditions, end_s)
        router.end_day(routes_file)
        return _figures(router, fleet, teleports, trips_file)


def _drive(
    router: FleetRouter, seed: int, share: float, conditions: DayConditions, end_s: float
) -> tuple[set[str], int]:
    simulation, obstructed, closed = libsumo.simulation, conditions.obstructed, conditions.closed
    fleet, teleports = set[str](), 0
    began_s = now_s = round(simulation.getTime())
    if closed:
        for lane in router.scenario.edges[closed].getLanes():
            libsumo.lane.setAllowed(lane.getID(), sorted(lane.getPermissions() & {"bus"}) or ["authority"])
    for number, (after_s, start, goal) in enumerate(conditions.crowd):
        libsumo.route.add(name := f"crowd-{number}", [start, goal])
        libsumo.vehicle.add(name, name, depart=str(began_s + after_s), departLane="best", departPos="random_free")
    while simulation.getMinExpectedNumber() and now_s < end_s:
        now_s += 1
        libsumo.simulationStep(now_s)
        teleports += simulation.getStartingTeleportNumber()
        if obstructed and now_s - began_s in (OBSTRUCTED_FROM_S, OBSTRUCTED_TO_S):
            is_over = now_s - began_s == OBSTRUCTED_TO_S
            libsumo.edge.setMaxSpeed(
                obstructed, router.scenario.edges[obstructed].getSpeed() if is_over else OBSTRUCTED_MPS
            )
        for vehicle in simulation.getDepartedIDList():
            if closed and not libsumo.vehicle.isRouteValid(vehicle):
                libsumo.vehicle.rerouteTraveltime(vehicle, False)
            if zlib.crc32(f"{vehicle} {seed}".encode()) < share * 2**32 and (route := _route_if_free(router, vehicle)):
                fleet.add(vehicle)
                router.depart(vehicle, route, now_s)
        router.step(now_s)
    return fleet, teleports


def _route_if_free(router: FleetRouter, vehicle: str) -> tuple[str, ...]:
    """The route of a car that could take another: not that of a bus, or of anything with stops."""
    route = libsumo.vehicle.getRoute(vehicle)
    is_car = libsumo.vehicle.getVehicleClass(vehicle) == CAR and not libsumo.vehicle.getStops(vehicle)
    return route if is_car and route[0] != route[-1] and router.scenario.edges.keys() >= set(route) else ()


def _figures(router: FleetRouter, fleet: set[str], teleports: int, trips_file: Path) -> Day:
    """Times count from the wanted departure, and an unfinished trip counts until the end."""
    trips = {trip.get("id"): trip.attrib for trip in parse(trips_file).iter("tripinfo")}
    took_s = {name: float(trip["duration"]) + float(trip["departDelay"]) for name, trip in trips.items()}
    if not fleet & trips.keys():
        raise InputError("no trip of the scenario is in the fleet: raise --fleet-share")
    arrived = {name for name, trip in trips.items() if float(trip["arrival"]) > 0}
    promises = [
        (said_s, float(trips[name]["duration"])) for name, said_s in router.promised_s.items() if name in arrived
    ]
    driven_s = sum(was_s for _, was_s in promises)
    others_s = [took_s[name] for name in trips if name not in fleet]
    return Day(
        fleet_mean_s=statistics.fmean(took_s[name] for name in fleet & trips.keys()),
        others_mean_s=statistics.fmean(others_s) if others_s else None,
        arrived_share=len(arrived) / len(trips),
        reroutes=router.reroutes / len(fleet),
        arrival_error=sum(abs(said_s - was_s) for said_s, was_s in promises) / driven_s if driven_s else None,
        arrival_bias=sum(said_s for said_s, _ in promises) / driven_s - 1 if driven_s else None,
        teleports=teleports,
    )
