"""Runs of generated trips on a map, kept on disk so that an evaluation can be stopped and resumed."""

import contextlib
import dataclasses
import hashlib
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

import tfo
import tfo_daemon
import tfo_simulators
from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.driving import drive
from tfo_simulators.evaluation.cache import cached, code_digest
from tfo_simulators.evaluation.policies import coordination, link_for, map_mean_s, paper_plan
from tfo_simulators.evaluation.scenarios import LOADS, SCENARIOS, Scenario, demand
from tfo_simulators.simulation import DriverParameters, Simulation, SimulationSummary
from tfo_simulators.sumo_network import sumo_network

FORMAT_VERSION = 1
ENGINES = ("builtin", "sumo")
OVERTIME_S = 3600  # after the last departure
START_S = 1_800_000_000.0

CALIBRATION_SEED = 0
NEAR_EMPTY = 1.0  # trips a minute for every 10 km of road
NEAR_EMPTY_TRIPS = 500
STEP = 1.5
MOST_STEPS = 14


class Run(msgspec.Struct):
    outcome: SimulationSummary
    times_s: list[float]  # of each trip
    fleet_mean_s: float
    map_mean_s: float  # of the trips' fastest routes, by the map's speeds

    @property
    def pace(self) -> float:
        """The mean travel time over the map's. Unlike the mean itself, this ratio hardly depends on the trips drawn."""
        return self.outcome.mean_travel_time_s / self.map_mean_s


@dataclass(frozen=True)
class Bench:
    """A map, an engine and the settings under test. `folder` holds the finished runs."""

    network: RoadNetwork
    engine: str
    folder: Path
    parameters: CoordinatorParameters
    duration_s: int
    left_hand: bool = False
    overtime_s: int = OVERTIME_S
    on_run: Callable[[str], None] = lambda _: None

    def run(self, scenario: Scenario, vehicles: int, seed: int, policy: str) -> Run:
        """A run is reused only if the map, the settings and the source code are all as they were."""
        settings = coordination(policy, self.parameters)
        bench = FORMAT_VERSION, self.engine, self.left_hand, self.duration_s, self.overtime_s
        run = bench, scenario._replace(load=""), vehicles, seed, policy, settings
        digest = hashlib.sha256(repr(run).encode() + code_digest(tfo, tfo_daemon, tfo_simulators))
        network = self.network
        digest.update(repr((network.facts, network.time_zone)).encode())
        for array in (*network.edges, *network.turns, *network.shapes, *network.for_cars):
            digest.update(array.tobytes())

        def drive_now() -> Run:
            self.on_run(f"{policy}, {vehicles:,} trips, seed {seed}")
            return self._drive(scenario, vehicles, seed, policy)

        return cached(self.folder, digest.digest(), Run, drive_now)

    def slowdown(self, run: Run) -> float:
        """How many times as long the run's trips took as they would on near-empty roads."""
        spread_out = dataclasses.replace(self, duration_s=math.ceil(NEAR_EMPTY_TRIPS / self._near_empty_rate))
        return run.pace / spread_out.run(SCENARIOS["light"], NEAR_EMPTY_TRIPS, CALIBRATION_SEED, "static").pace

    def calibrate(self, load: str) -> int:
        """The number of trips at which `selfish` is about as slow as the load says, on a seed of its own."""

        def slowdown(vehicles: int) -> float:
            return self.slowdown(self.run(SCENARIOS[load], vehicles, CALIBRATION_SEED, "selfish"))

        low = high = max(round(2 * self._near_empty_rate * self.duration_s), 10)
        for _ in range(MOST_STEPS):
            if slowdown(high) > LOADS[load]:
                break
            low, high = high, round(STEP * high)
        middle = (low + high) // 2
        ends = (low, middle) if slowdown(middle) > LOADS[load] else (middle, high)
        return round(float(np.interp(LOADS[load], [slowdown(end) for end in ends], ends)))

    @property
    def _near_empty_rate(self) -> float:
        return float(NEAR_EMPTY / 60 * self.network.edges.length_m[self.network.core].sum() / 10_000)

    def _drive(self, scenario: Scenario, vehicles: int, seed: int, policy: str) -> Run:
        network = self.network
        settings = coordination(policy, self.parameters)
        trips, incidents = demand(network, scenario, vehicles, self.duration_s, seed)
        drivers = DriverParameters(compliance=1.0 if settings else 0.0, fleet_share=scenario.fleet_share)
        members = drivers.members(len(trips.vehicle_id), seed)
        plan = paper_plan(network, trips, members) if policy == "paper" else None
        with contextlib.ExitStack() as stack:
            traffic = None
            if self.engine == "sumo":
                try:
                    net_file = sumo_network(network, self.folder, left_hand=self.left_hand)
                except OSError:  # The cache cannot be written.
                    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                    net_file = sumo_network(network, scratch, left_hand=self.left_hand)
                from tfo_simulators.sumo_traffic import SumoTraffic

                traffic = SumoTraffic(network, net_file, seed, members & (policy == "sumo-device"))
                stack.callback(traffic.stop)
            elif policy == "sumo-device":
                raise InputError("the policy sumo-device needs --engine sumo")
            link = stack.enter_context(link_for(policy, self.parameters, lambda: network))
            simulation = Simulation(network, trips, drivers, seed, START_S, traffic=traffic, plan=plan)
            outcome = drive(simulation, link, self.duration_s + self.overtime_s, incidents=incidents)
        times_s = simulation.travel_times_s()
        fleet_mean_s = float(times_s[members].sum() / max(members.sum(), 1))
        return Run(outcome, times_s.tolist(), fleet_mean_s, map_mean_s(network, trips))
