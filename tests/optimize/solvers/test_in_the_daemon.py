"""The chain inside the real daemon, with the real Ocean client and a loopback Leap."""

import itertools
import json
import time

from prometheus_client.parser import text_string_to_metric_families

from tests.support.maps import draw
from tests.support.processes import Daemon, eventually

TOWN = draw("""
    X1----------A-------------------------B--9Y
                |                         |
                C-------------------------D
""")


def test_the_daemon_says_its_chain_names_the_solver_used_and_counts_fallbacks(leap, tmp_path):
    flags = ["--map", TOWN.path, "--solvers", "hybrid,cbc,local,tabu", "--objective", "paper", "--cycle-s", 0.3]
    flags += ["--budget-s", 4, "--vehicle-timeout-s", 3, "--log-format", "json"]
    (lat, lon), goal, numbers = TOWN.at("1"), dict(zip(("lat", "lon"), TOWN.at("9"), strict=True)), itertools.count()

    def metric(name, **labels):
        families = text_string_to_metric_families(daemon.request("GET", "/metrics").text)
        samples = (sample for family in families for sample in family.samples if sample.name == f"tfo_{name}")
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def a_platoon_is_split_by(solver):
        cycles = metric("cycle_seconds_count")
        trip = {"time": time.time(), "lat": lat, "lon": lon, "heading_deg": 90, "destination": goal}
        daemon.request("POST", "/v1/positions", json=[trip | {"vehicle_id": f"v{next(numbers)}"} for _ in range(4)])
        eventually(lambda: metric("cycle_seconds_count") > cycles + 1)
        assignments = daemon.request("GET", "/v1/assignments").json()
        return ("congestion", solver) in {(each["reason"], each["solver"]) for each in assignments}

    with Daemon(tmp_path, *flags) as daemon:
        eventually(lambda: a_platoon_is_split_by("hybrid"), 180)
        assert metric("solver_answers_total", solver="hybrid") > 0
        assert metric("solver_paid_seconds_total", solver="hybrid") > 0
        leap.mode = "invalid"
        eventually(lambda: a_platoon_is_split_by("cbc"), 180)
        assert metric("solver_fallbacks_total", solver="hybrid", cause="invalid") > 0
        assert metric("solver_gap_ratio_bucket", solver="cbc", le="0.0") > 0
        assert daemon.stop() == 0

    (said,) = (json.loads(line) for line in daemon.log.read_text().splitlines() if "solver chain" in line)
    states = [said[name].partition(":")[0] for name in ("hybrid", "cbc", "local", "tabu")]
    assert states == ["active", "active", "active", "passed over"]
