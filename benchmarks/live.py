"""The real daemon in real time, with a broker: its cycles, its event loop, closures, and a restart with its state."""

import math
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.common import Bench, Row
from benchmarks.daemons import cycles, listening, metric, prague_daemon, probing, restart_s
from benchmarks.steady import busiest_road, steady_fleet, steady_trips
from tests.support.processes import Daemon, Mosquitto
from tfo_client import Client
from tfo_daemon.protocol.messages import Incident
from tfo_simulators.links import HttpLink
from tfo_simulators.simulation import Simulation

WARM_S = 80
STEADY_S = 200
CLOSURES = 20
CYCLE_S = 10
ROUNDING_S = 0.001  # of a time in a message
STAGES = ("routes", "weights", "cluster", "qubo", "solve")


class Run:
    """A steady fleet that starts on a cycle's beat."""

    def __init__(self, bench: Bench, daemon: Daemon, vehicles: int) -> None:
        network = bench.prague()
        trips = steady_trips(network, vehicles, WARM_S + STEADY_S + CYCLE_S + 5 * CLOSURES)
        self.daemon = daemon
        self.client = Client(daemon.url)
        self.fleet: Simulation = steady_fleet(network, trips, CYCLE_S * math.ceil(time.time() / CYCLE_S + 0.3))
        self._link = HttpLink(self.client, in_step=False)

    def drive(self, seconds: int) -> None:
        for _ in range(seconds):
            positions = self.fleet.step()
            time.sleep(max(self.fleet.now_s - time.time(), 0))
            self.fleet.assign(self._link.exchange(self.fleet.now_s, positions, []))

    def close_busiest_road(self, name: str) -> tuple[float, float]:
        """When the closure was sent, and when the daemon had stored its routes and answered."""
        line = busiest_road(self.fleet)
        time.sleep(max(self.fleet.now_s + 0.35 - time.time(), 0))  # on the beat, a cycle is then under way
        sent_s = time.time()
        self.client.send_incident(Incident(name, "closure", line))
        return sent_s, time.time()


def _steady(run: Run, vehicles: int) -> Iterator[Row]:
    run.drive(WARM_S)
    daemon = run.daemon
    from_s = run.fleet.now_s + CYCLE_S / 2
    with probing(daemon, from_s + STEADY_S - CYCLE_S / 2) as probe:
        run.drive(CYCLE_S // 2)
        before = [metric(daemon, "tfo_cycle_stage_seconds_sum", stage=stage) for stage in STAGES]
        run.drive(STEADY_S - CYCLE_S // 2)
        due_s, late_s = probe.get().T
    stage_s = np.array([metric(daemon, "tfo_cycle_stage_seconds_sum", stage=stage) for stage in STAGES]) - before
    steady = [cycle for cycle in cycles(daemon) if cycle["end"] > from_s]
    keys = "seconds", "end", "rebuilt", "waiting", "clusters"
    seconds, end_s, rebuilt, waiting, clusters = np.array([[cycle[key] for key in keys] for cycle in steady]).T
    memory_gib = metric(daemon, "process_resident_memory_bytes") / 2**30
    qubos = f"{rebuilt.sum() / clusters.sum():.0%} of QUBOs rebuilt and {waiting.sum() / clusters.sum():.0%} waiting"
    remark = f"median {np.median(seconds):.2f} s; {qubos}; {memory_gib:.1f} GiB"
    yield Row(f"Live cycle, p95, Prague, {vehicles:,}", np.percentile(seconds, 95), "s", remark=remark)
    shares = ", ".join(f"{stage} {s / seconds.sum():.0%}" for stage, s in zip(STAGES, stage_s, strict=True))
    yield Row("Its mean, by stage", seconds.mean(), "s", remark=shares)
    in_cycle = ((due_s[:, None] >= end_s - seconds) & (due_s[:, None] <= end_s)).any(axis=1)
    stall_ms = 1000 * np.percentile(late_s[in_cycle], 99)
    yield Row(f"Event-loop stall during a cycle, p99, {vehicles:,}", stall_ms, "ms")


def _closures(run: Run, broker: Mosquitto) -> Iterator[Row]:
    """From sending a closure until a subscriber has the last of its routes."""
    results = []
    with listening(broker, time.time() + 2 * CYCLE_S + 5 * CLOSURES) as listener:
        run.drive(CYCLE_S)  # for it to take in the retained routes
        for number in range(CLOSURES):
            results.append(run.close_busiest_road(name := f"closure-{number}"))
            run.drive(2)
            run.client.clear_incident(name)
            run.drive(3)
        issued_s, heard_s = listener.get().T
    delays_s = [heard_s[(issued_s > sent_s - ROUNDING_S) & (issued_s <= done_s)] - sent_s for sent_s, done_s in results]
    seconds = [delays.max() for delays in delays_s]
    routes = sorted(map(len, delays_s))
    remark = f"median {np.median(seconds):.2f} s; half in mid-cycle; {routes[0]:,} to {routes[-1]:,} routes"
    yield Row("Busiest road closed, p95, 25,000", np.percentile(seconds, 95), "s", remark=remark)


def run(bench: Bench) -> Iterator[Row]:
    with Mosquitto(bench.out) as broker, prague_daemon(bench, f"--mqtt={broker.url}") as daemon:
        live = Run(bench, daemon, 25_000)
        yield from _steady(live, 25_000)
        yield from _closures(live, broker)
        yield Row("Restart to ready, Prague, 25,000 routes stored", restart_s(daemon), "s")
    with Mosquitto(bench.out) as broker, prague_daemon(bench, f"--mqtt={broker.url}") as daemon:
        yield from _steady(Run(bench, daemon, 100_000), 100_000)
