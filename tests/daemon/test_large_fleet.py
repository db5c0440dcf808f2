"""A fleet above the size at which searches become approximate, through the real daemon."""

import itertools

import msgspec

from tests.support.processes import Daemon
from tfo_daemon.core.fleet.fleet import LARGE_FLEET
from tfo_daemon.protocol.messages import encode
from tfo_simulators.driving import busiest_road_closure
from tfo_simulators.fleets import FleetParameters, generate_trips

START_S = 1_800_000_000


def node_pairs(assignment):
    return set(itertools.pairwise(assignment["osm_node_ids"]))


def test_a_large_fleet_is_routed_coordinated_and_led_round_a_closure(riverton, tmp_path):
    trips = generate_trips(riverton, FleetParameters(vehicles=LARGE_FLEET + 200), 1)
    ends = zip(trips.vehicle_id, *(degrees.tolist() for end in trips.ends for degrees in end), strict=True)
    fleet = [
        {"vehicle_id": name, "lat": lat, "lon": lon, "destination": {"lat": to_lat, "lon": to_lon}}
        for name, lat, lon, to_lat, to_lon in ends
    ]
    closure = busiest_road_closure(riverton, trips, preferred=riverton.edges.bridge)
    with Daemon(tmp_path, "--clock", "fleet", "--solvers", "local,shortest", "--budget-s", 60) as daemon:

        def held():
            return {each["vehicle_id"]: each for each in daemon.request("GET", "/v1/assignments").json()}

        for after_s in (0, 10):
            daemon.request("POST", "/v1/positions", json=[each | {"time": START_S + after_s} for each in fleet])
            cycle = daemon.request("GET", "/v1/status?settled").json()["cycle"]
        planned = held()
        crossing = daemon.request("POST", "/v1/incidents/preview", data=encode(closure)).json()
        ack = daemon.request("POST", "/v1/incidents", data=encode(closure)).json()
        rerouted = held()
        again = msgspec.structs.replace(closure, incident_id="again")
        still_crossing = daemon.request("POST", "/v1/incidents/preview", data=encode(again)).json()

    assert cycle["vehicles"] > LARGE_FLEET and cycle["cost"] < cycle["cost_shortest"]
    assert {each["status"] for each in planned.values()} == {"ok"} and len(planned) == len(fleet)
    switched = [each for each in planned.values() if each["reason"] == "congestion"]
    assert switched and all(each["detour_s"] <= 0.3 * each["duration_s"] for each in switched)
    moved = [name for name, each in rerouted.items() if node_pairs(each) != node_pairs(planned[name])]
    assert 100 < len(moved) <= ack["vehicles_rerouted"]
    assert (
        still_crossing["vehicles_affected"] < crossing["vehicles_affected"] / 10
    )  # Those on the bridge have to drive off it.
