import numpy as np
import pytest

from tests.support.maps import draw
from tfo.planning.trips import Trips
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.protocol.messages import encode
from tfo_simulators.driving import busiest_road_closure, drive
from tfo_simulators.fleets import FleetParameters, generate_trips
from tfo_simulators.links import DirectLink
from tfo_simulators.recording import RecordingLink, replay
from tfo_simulators.simulation import DriverParameters, Simulation

START_S = 1_800_000_000.0


def last_arrival_s(vehicles, lanes):
    wide = {"highway": "primary", "oneway": "yes", "lanes": "4"}
    ways = {"AB": wide, "BC": wide | {"lanes": str(lanes)}, "CD": wide, "DFEA": wide}
    town = draw("A1------B---C---9D\n|                |\nE----------------F", ways=ways, metres=100)
    ends = np.tile([*town.at("1"), *town.at("9")], (vehicles, 1)).T
    trips = Trips([str(n) for n in range(vehicles)], *ends, np.zeros(vehicles))
    simulation = Simulation(town.network, trips, DriverParameters(compliance=0), 0)
    assert drive(simulation, None, 2000).arrived_share == 1
    return simulation.elapsed_s


def test_a_lone_vehicle_drives_at_the_limit_and_a_crowd_queues_at_the_narrowest_road():
    alone_s = last_arrival_s(1, lanes=1)
    assert alone_s == pytest.approx(150, abs=3)
    assert last_arrival_s(200, lanes=1) - alone_s == pytest.approx(400, rel=0.1)
    assert last_arrival_s(200, lanes=2) - alone_s == pytest.approx(200, rel=0.1)


def test_fleets_are_seeded_and_can_head_for_one_point(riverton):
    a, b, c = (generate_trips(riverton, FleetParameters(vehicles=50), seed) for seed in (1, 1, 2))
    assert a.origin_lat.tolist() == b.origin_lat.tolist() != c.origin_lat.tolist()
    event = generate_trips(riverton, FleetParameters(vehicles=50, attraction=(45.005, -30.0)), 1)
    assert np.ptp(event.destination_lat) == 0 and event.destination_lat[0] == pytest.approx(45.005, abs=0.001)


def test_a_noisy_half_obedient_fleet_arrives_and_its_recording_replays_to_the_same_assignments(riverton, tmp_path):
    trips = generate_trips(riverton, FleetParameters(vehicles=150, max_trip_m=2000), 4, 60)
    simulation = Simulation(riverton, trips, DriverParameters(noise_m=5, compliance=0.5), 4, START_S)
    heard = []

    class Listening(DirectLink):
        def exchange(self, *moment):
            heard.extend(answers := super().exchange(*moment))
            return answers

    link = RecordingLink(Listening(Coordinator(riverton)), tmp_path / "run.jsonl.gz")
    outcome = drive(simulation, link, 900, incidents={30: [busiest_road_closure(riverton, trips)]})
    link.close()

    assert outcome.arrived_share == 1
    assert {"new_trip", "closure"} <= {assignment.reason for assignment in heard}
    again = list(replay(tmp_path / "run.jsonl.gz", DirectLink(Coordinator(riverton))))
    assert encode(again) == encode(heard)


def test_batches_hold_every_report_and_delay_no_new_trip_and_no_incident(riverton):
    trips = generate_trips(riverton, FleetParameters(vehicles=30), 1, 20)
    closure = busiest_road_closure(riverton, trips)

    def exchanges(batch_s):
        sent = []

        class Listening:
            def exchange(self, now_s, positions, incidents):
                sent.append((now_s - START_S, positions, incidents))
                return []

        simulation = Simulation(riverton, trips, DriverParameters(compliance=0), 1, START_S)
        drive(simulation, Listening(), 63, incidents={42: [closure]}, batch_s=batch_s)
        return sent

    single, batched = exchanges(1), exchanges(5)
    assert [p for _, some, _ in batched for p in some] == [p for _, some, _ in single for p in some] != []
    assert batched[:20] == single[:20]
    assert [time_s for time_s, _, _ in batched[-9:]] == [30, 35, 40, 42, 45, 50, 55, 60, 63]
