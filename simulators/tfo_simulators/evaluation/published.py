"""A SUMO scenario as its authors published it, driven day after day, with a share of its cars as the fleet.

Each seed is a day, with its own traffic and its own choice of the fleet.
"""

import statistics
import tempfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import libsumo
from defusedxml.ElementTree import parse

from tfo.errors import InputError
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.evaluation.policies import link_for
from tfo_simulators.evaluation.summary import Day
from tfo_simulators.evaluation.sumo_routers import CoordinatedRouter, DeviceRouter, FleetRouter, HistoryRouter
from tfo_simulators.sumo_scenario import CAR, SumoScenario

OVERTIME_S = 1800
FIRST_EARLIER_SEED = 1000
OBSTRUCTED_FROM_S, OBSTRUCTED_TO_S = 900, 2100
OBSTRUCTED_MPS = 1.0
_ROUTERS = {"published": FleetRouter, "sumo-device": DeviceRouter, "history": HistoryRouter}
_OPTIONS = (
    "--tripinfo-output.write-unfinished",
    "--tripinfo-output.write-undeparted",
    "--vehroute-output.exit-times",
    "--vehroute-output.last-route",
    "--device.rerouting.adaptation-steps=180",
    "--no-step-log",
    "--no-warnings",
)


class PublishedTestbed(NamedTuple):
    scenario: SumoScenario
    parameters: CoordinatorParameters
    fleet_share: float
    earlier_days: int  # which a policy may learn from, and which are not scored
    obstructed: str | None  # an edge that is slowed to a walk, unannounced, for a part of each scored day
    on_day: Callable[[str], None]

    def runs(self, policy: str, seeds: Sequence[int]) -> list[Day]:
        if self.obstructed and self.obstructed not in self.scenario.edges:
            raise InputError(f"the scenario has no road for cars called {self.obstructed!r}")
        days = []
        with link_for(policy, self.parameters, self.scenario.network) as link, tempfile.TemporaryDirectory() as folder:
            router = CoordinatedRouter(self.scenario, link) if link else _ROUTERS[policy](self.scenario)
            trips_file, routes_file = Path(folder, "trips.xml"), Path(folder, "routes.xml")
            outputs = f"--tripinfo-output={trips_file}", f"--vehroute-output={routes_file}"
            earlier = range(FIRST_EARLIER_SEED, FIRST_EARLIER_SEED + self.earlier_days * router.learns)
            for day, seed in enumerate([*earlier, *seeds]):
                scored = day >= len(earlier)
                router.begin_day(day)
                fleet = _drive(router, seed, self.fleet_share, self.obstructed if scored else None, outputs)
                router.end_day(routes_file)
                if scored:
                    days.append(_figures(router, fleet, trips_file))
                score = f": {days[-1].fleet_mean_s:.1f} s" if scored else ", not scored"
                self.on_day(f"{policy}, day {day + 1}{score}")
        return days


def _drive(router: FleetRouter, seed: int, share: float, obstructed: str | None, outputs: Sequence[str]) -> set[str]:
    scenario, simulation = router.scenario, libsumo.simulation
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
                    route := _route_if_free(router, vehicle)
                ):
                    fleet.add(vehicle)
                    router.depart(vehicle, route, now_s)
            router.step(now_s)
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        raise InputError(f"SUMO cannot run {scenario.config}: {error}") from error
    finally:
        libsumo.close()
    return fleet


def _route_if_free(router: FleetRouter, vehicle: str) -> tuple[str, ...]:
    """The route of a car that could take another: not that of a bus, or of anything with stops."""
    route = libsumo.vehicle.getRoute(vehicle)
    is_car = libsumo.vehicle.getVehicleClass(vehicle) == CAR and not libsumo.vehicle.getStops(vehicle)
    return route if is_car and route[0] != route[-1] and router.scenario.edges.keys() >= set(route) else ()


def _figures(router: FleetRouter, fleet: set[str], trips_file: Path) -> Day:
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
    )
