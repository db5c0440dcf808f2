"""A steady fleet on one side's daemon, which keeps the fleet's time. The fleet waits while the daemon works."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.against.sides import PatientDaemon, Side, store_a_week
from benchmarks.daemons import cycles
from benchmarks.steady import busiest_road, free_flow_routes, steady_fleet
from tfo.network.access.profiles import Profile
from tfo.network.graph import RoadNetwork
from tfo.planning.trips import Trips
from tfo_client import Client
from tfo_daemon.protocol.messages import Incident, Position
from tfo_simulators.links import HttpLink

CYCLE_S = 10
VAN = Profile(height_m=2.8, width_m=2.1, weight_t=3.5, access=("delivery",))
HISTORY_TRIPS = 20_000


class Run:
    def __init__(self, side: Side, daemon: PatientDaemon, network: RoadNetwork, trips: Trips, every_s: int) -> None:
        self.side = side
        self.daemon = daemon
        self.client = Client(daemon.url, timeout_s=600)
        self._link = HttpLink(self.client, in_step=True)
        start_s = time.time() // CYCLE_S * CYCLE_S
        self.fleet = steady_fleet(network, trips, start_s, every_s)
        self._vans = set[str]()
        if side.is_loaded:
            some = trips.take(np.arange(min(len(trips.vehicle_id), HISTORY_TRIPS)))
            store_a_week(daemon.log.parent / "state", network, free_flow_routes(network, some)[1], start_s)
        daemon.start()
        if side.is_loaded:
            self.make_half_vans()

    def make_half_vans(self) -> None:
        self.client.request("PUT", "/v1/profiles/van", VAN)
        self._vans = set(self.fleet.trips.vehicle_id[::2])

    def step(self) -> list[Position]:
        positions = self.fleet.step()
        for position in positions:
            if position.vehicle_id in self._vans:
                position.profile = "van"
        return positions

    def drive(self, seconds: int) -> None:
        for _ in range(seconds):
            positions = self.step()
            self.fleet.assign(self._link.exchange(self.fleet.now_s, positions, []))

    def cycles_s(self, last: int) -> list[float]:
        return [cycle["seconds"] for cycle in cycles(self.daemon)[-last:]]

    def close_busiest_road(self, name: str) -> tuple[float, int]:
        """How long the daemon took to store the new routes and answer, and how many they were."""
        line = busiest_road(self.fleet)
        started = time.perf_counter()
        ack = self.client.send_incident(Incident(name, "closure", line))
        return time.perf_counter() - started, ack.vehicles_rerouted or 0


@contextlib.contextmanager
def runs_of(
    sides: list[Side], map_file: Path, network: RoadNetwork, trips: Trips, *flags: str, every_s: int = 10
) -> Iterator[list[Run]]:
    with contextlib.ExitStack() as stack:
        daemons = [stack.enter_context(side.daemon(map_file, "--clock=fleet", *flags)) for side in sides]
        yield [Run(side, daemon, network, trips, every_s) for side, daemon in zip(sides, daemons, strict=True)]


def take_turns(runs: list[Run], seconds: int) -> None:
    """A cycle each."""
    for _ in range(seconds // CYCLE_S):
        for run in runs:
            run.drive(CYCLE_S)
