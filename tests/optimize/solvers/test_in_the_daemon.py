"""The chain inside the real commands, with the real Ocean client and a loopback Leap."""

import json
import signal
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.optimize.solvers.hopeful import HopefulDaemon
from tests.optimize.solvers.leap import REAL_LEAST_TIME
from tests.support.maps import draw
from tests.support.processes import eventually, tfo

TOWN = draw("""
    X1--------------------------------A-------------------------B--9Y
                                      |                         |
                                      C-------------------------D
""")


def metric(daemon, name, **labels):
    families = text_string_to_metric_families(daemon.request("GET", "/metrics").text)
    samples = (sample for family in families for sample in family.samples if sample.name == f"tfo_solver_{name}")
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def test_the_daemon_accounts_for_each_solver_and_its_cap_survives_a_new_map_and_a_crash(leap, tmp_path):
    leap.least_time = REAL_LEAST_TIME
    flags = ["--map", TOWN.path, "--solvers", "hybrid,cbc,local,tabu", "--objective", "paper", "--cycle-s", 0.3]
    flags += ["--paid-seconds-per-hour", 4, "--age-tolerance-s", 0, "--cooldown-s", 0, "--log-format", "json"]
    lat, lon = TOWN.at("1")
    goal = dict(zip(("lat", "lon"), TOWN.at("9"), strict=True))

    def drive_until(name, above=0, **labels):
        def reached():
            trip = {"time": time.time(), "lat": lat, "lon": lon, "heading_deg": 90, "destination": goal}
            daemon.request("POST", "/v1/positions", json=[trip | {"vehicle_id": f"v{n}"} for n in range(9)])
            return metric(daemon, name, **labels) > above

        eventually(reached)

    with HopefulDaemon(tmp_path, *flags) as daemon:
        drive_until("jobs_total", solver="hybrid", stage="finished")
        drive_until("gap_ratio_bucket", solver="cbc", le="0.0")
        solvers = daemon.request("GET", "/v1/status").json()["solvers"]
        latency_s = solvers["hybrid"].pop("mean_latency_s")
        assert solvers["hybrid"] == {"sent": 1, "finished": 1, "used": 0, "paid_s": 3, "saved_s": 0}
        assert solvers["local"]["used"] and solvers["cbc"]["finished"] and not solvers["tabu"]["sent"]
        assert metric(daemon, "latency_seconds_sum", solver="hybrid") == pytest.approx(latency_s, abs=0.001)
        assert metric(daemon, "paid_seconds_total", solver="hybrid") == 3
        named = {each["solver"] for each in daemon.request("GET", "/v1/assignments").json()}
        assert named == {"shortest", "local"}

        assert daemon.request("POST", "/v1/map/reload").ok
        capped = {"solver": "hybrid", "cause": "paid_cap"}
        drive_until("fallbacks_total", above=metric(daemon, "fallbacks_total", **capped) + 1, **capped)
        assert len(leap.jobs) == 1 and not metric(daemon, "fallbacks_total", cause="no_ledger")

        daemon.stop(signal.SIGKILL)
        daemon.start()
        drive_until("fallbacks_total", **capped)
        assert len(leap.jobs) == 1
        assert daemon.stop() == 0

    said = next(json.loads(line) for line in daemon.log.read_text().splitlines() if "solver chain" in line)
    states = [said[name].partition(":")[0] for name in ("hybrid", "cbc", "local", "tabu")]
    assert states == ["active", "active", "active", "passed over"]


def test_tfo_solvers_lists_the_chain_and_sends_nothing(leap):
    done = tfo("solvers", "--solvers", "hybrid,local,tabu")
    assert [line.split(":")[0].split(maxsplit=1) for line in done.stdout.splitlines()] == [
        ["hybrid", "active"],
        ["local", "active"],
        ["tabu", "passed over"],
    ]
    assert done.returncode == 0 and not leap.requests


def test_a_check_says_its_price_and_sends_one_job_with_no_home_to_write_in(leap, tmp_path):
    leap.least_time = REAL_LEAST_TIME
    home = tmp_path / "a-file"  # in which not even root can make a folder
    home.touch()
    environment = {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    done = tfo("solvers", "--solvers", "hybrid,local", "--check", "--json", environment=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "It costs 3 s of your D-Wave solver time" in done.stderr
    hybrid, local = json.loads(done.stdout)
    assert hybrid["check"].startswith("ok") and local["check"] is None
    assert [len(leap.model(job)) for job in leap.jobs.values()] == [4]


@pytest.mark.parametrize(
    ("flags", "token", "words"),
    [(["--solvers", "hybrid"], "wrong", "refused the API token"), (["--solvers", "local"], "", "nothing to check")],
)
def test_a_check_that_fails_says_why(leap, flags, token, words):
    done = tfo("solvers", "--check", *flags, environment={"DWAVE_API_TOKEN": token})
    assert done.returncode == 1 and words in done.stdout + done.stderr and not leap.jobs
