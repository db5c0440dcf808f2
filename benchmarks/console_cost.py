"""What an open console costs the daemon, beside the cycle: `python benchmarks/console_cost.py MAP [VEHICLES]`.

The figures are medians of processor time, so that they do not depend on what else the machine is doing.
"""

import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from tfo.network.loading.maps import load_map
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.web.console.conditions import Conditions, pack_conditions
from tfo_daemon.web.console.explaining import Subject, explain
from tfo_daemon.web.console.frames import Glimpse, pack_frame
from tfo_simulators.fleets import FleetParameters, generate_trips
from tfo_simulators.simulation import DriverParameters, Simulation

CYCLES = 4
CYCLE_S = 10


def main(source: str, vehicles: str = "25000") -> None:
    network = load_map(source)
    taken_ms = defaultdict[str, list[float]](list)
    trips = generate_trips(network, FleetParameters(vehicles=int(vehicles)), 0)
    simulation = Simulation(network, trips, DriverParameters(), 0)
    coordinator = Coordinator(network)

    def timed(name: str, work: Callable[..., Any], *arguments: Any) -> Any:
        started = time.process_time()
        result = work(*arguments)
        taken_ms[name].append(1000 * (time.process_time() - started))
        return result

    for second in range(1, CYCLES * CYCLE_S + 1):
        positions = simulation.step()
        now_s = simulation.now_s
        simulation.assign(coordinator.report(positions, now_s).changes.assignments)
        glimpse = timed("frame, on the coordinator's thread", Glimpse.of, coordinator, now_s)
        frame = timed("frame, on a worker thread", pack_frame, network, glimpse, now_s, {})
        if subject := Subject.of(coordinator, trips.vehicle_id[second]):
            timed("one vehicle explained", explain, subject, now_s)
        if second % CYCLE_S == 0:
            simulation.assign(timed("the cycle", coordinator.cycle, now_s).assignments)
            timed("speeds and hotspots", pack_conditions, Conditions.of(coordinator, now_s))
    print(f"{glimpse.vehicles} vehicles; a frame is {len(frame) / 1000:.0f} kB")
    for name, times_ms in taken_ms.items():
        print(f"{name:<36}{statistics.median(times_ms):>9.1f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
