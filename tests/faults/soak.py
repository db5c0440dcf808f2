"""A real daemon's memory through hours of a changing fleet: `python -m tests.faults.soak --help`."""

import argparse
import contextlib
import json
import re
import sys
import tempfile
import time
from pathlib import Path

import msgspec
import numpy as np

from tests.support.brokers import Kafka, RedisServer
from tests.support.processes import Daemon, Mosquitto
from tfo.network.loading.maps import load_map
from tfo_client import Client
from tfo_daemon.protocol.messages import Incident
from tfo_simulators.city import city_file
from tfo_simulators.driving import busiest_road_closure, drive
from tfo_simulators.fleets import FleetParameters, generate_trips
from tfo_simulators.links import HttpLink
from tfo_simulators.simulation import DriverParameters, Simulation

SAMPLE_S = 300
FLAT = 0.03  # the most that memory may grow from the second quarter of the run to the last


def main():
    parser = argparse.ArgumentParser(description="Soak a daemon that stores in Redis and publishes to Kafka and MQTT.")
    parser.add_argument("--hours", type=float, default=2)
    parser.add_argument("--trips-an-hour", type=int, default=3000, help="each is a vehicle not seen before")
    given = parser.parse_args()
    seconds, samples = int(3600 * given.hours), []
    with tempfile.TemporaryDirectory(prefix="tfo-soak-") as name, contextlib.ExitStack() as stack:
        network = load_map(town := city_file(folder := Path(name)))
        trips = generate_trips(network, FleetParameters(vehicles=int(given.trips_an_hour * given.hours)), 0, seconds)
        closure, incidents = busiest_road_closure(network, trips), {}
        for second in range(60, seconds, 600):
            incidents[second] = [msgspec.structs.replace(closure, incident_id=f"closure-{second}")]
            incidents[second + 120] = [Incident(f"closure-{second}", status="cleared")]
        kafka, mqtt, redis = (stack.enter_context(server(folder)) for server in (Kafka, Mosquitto, RedisServer))
        flags = ["--map", town, "--clock", "fleet", "--kafka", kafka.address, "--mqtt", mqtt.url, "--redis", redis.url]
        daemon = stack.enter_context(Daemon(folder, *flags))

        def sample(simulation):
            if simulation.elapsed_s % SAMPLE_S == 0:
                metrics = daemon.request("GET", "/metrics").text
                memory, vehicles = (
                    float(re.search(rf"^{name}\S* (\S+)", metrics, re.MULTILINE)[1])
                    for name in ("process_resident_memory_bytes", "tfo_vehicles")
                )
                samples.append(memory / 2**20)
                print(
                    f"{simulation.elapsed_s // 60} min: {samples[-1]:.1f} MiB, {vehicles:.0f} vehicles", file=sys.stderr
                )

        simulation = Simulation(network, trips, DriverParameters(), 0, start_s=float(int(time.time()) + 1))
        link = HttpLink(Client(daemon.url), in_step=True)
        outcome = drive(simulation, link, seconds, incidents=incidents, on_second=sample)
    quarters = [round(float(np.median(part)), 1) for part in np.array_split(samples, 4)]
    print(json.dumps({"trips": outcome.vehicles, "arrived_share": outcome.arrived_share, "quarters_mib": quarters}))
    return quarters[3] > (1 + FLAT) * quarters[1]


if __name__ == "__main__":
    sys.exit(main())
