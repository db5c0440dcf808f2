"""`tfo evaluate`, on the built-in engine and on SUMO."""

import json
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from tests.support.maps import draw
from tfo.errors import InputError
from tfo.network.loading.maps import load_map
from tfo.optimize.chain import ChainParameters
from tfo.planning.trips import Trips
from tfo_cli.commands.evaluate import command
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.protocol.messages import Incident, Point
from tfo_simulators.city import city_file
from tfo_simulators.driving import drive
from tfo_simulators.evaluation.runs import Bench, Run
from tfo_simulators.evaluation.scenarios import LOADS, SCENARIOS, demand
from tfo_simulators.evaluation.summary import summarise
from tfo_simulators.links import DirectLink
from tfo_simulators.simulation import DriverParameters, Simulation, SimulationSummary
from tfo_simulators.sumo_network import sumo_network

OURS = CoordinatorParameters(chain=ChainParameters(solvers=("local", "shortest")))
DISTRICT = ("--radius-km", "0.8")


def evaluate(*arguments):
    return CliRunner().invoke(command, [*DISTRICT, *map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def district(cache_dir):
    return load_map(city_file(cache_dir), radius_km=0.8)


@pytest.fixture
def sumo():
    pytest.importorskip("libsumo", reason="needs the `sumo` extra")
    from tfo_simulators.sumo_traffic import SumoTraffic

    return SumoTraffic


def test_on_sumo_tfo_beats_static_routes(sumo, helsinki_file):
    arguments = "--engine=sumo", "--vehicles=500", "--duration=240", "--seeds=1"
    result = evaluate("--map", helsinki_file, *arguments, "--policies=static,tfo", "--json")
    static, tfo = json.loads(result.stdout)["policies"].values()
    assert tfo["mean_travel_time_s"] < 0.9 * static["mean_travel_time_s"]
    assert tfo["arrived_share"] == 1
    assert static["reroutes_per_vehicle"] == 0 < tfo["reroutes_per_vehicle"] <= 1


@pytest.mark.parametrize("policy", ["static", "device", "tfo"])
@pytest.mark.parametrize("engine", ["builtin", "sumo"])
def test_a_vehicle_drives_round_a_closure(engine, policy, request, tmp_path):
    if (engine, policy) == ("builtin", "device"):
        with pytest.raises(InputError, match="needs --engine sumo"):
            evaluate("--policies=sumo-device")
        return
    town = draw("""
        A-1---------B-----3-----C---2-D
                    |           |
                    |           |
                    |           |
                    E-----------F
    """)
    trips = Trips(["v"], *(np.array([value]) for value in (*town.at("1"), *town.at("2"), 0.0)))
    traffic = None
    if engine == "sumo":
        net_file = sumo_network(town.network, tmp_path) if request.getfixturevalue("sumo") else None
        traffic = request.getfixturevalue("sumo")(town.network, net_file, 1, np.array([policy == "device"]))
        request.addfinalizer(traffic.stop)
    link = DirectLink(Coordinator(town.network, OURS)) if policy == "tfo" else None
    simulation = Simulation(town.network, trips, DriverParameters(compliance=float(bool(link))), 1, traffic=traffic)
    outcome = drive(simulation, link, 600, incidents={5: [Incident("x", "closure", Point(town.lon_lat("3")))]})
    assert (outcome.arrived_share, outcome.teleports, outcome.reroutes_per_vehicle) == (1, 0, 1)
    assert outcome.mean_distance_m == pytest.approx(650 + 200, abs=25)


def test_it_writes_its_table_and_plot_and_resumes_from_its_cache(tmp_path):
    arguments = "--vehicles=150", "--duration=60", "--seeds=1,2", "--scenarios=closure,event,fleet-30", "--json"
    first, again = evaluate(*arguments, "--out", tmp_path), evaluate(*arguments)
    assert (first.stderr.count("Driving"), again.stderr.count("Driving")) == (3 * 4 * 2, 0)
    assert first.stdout == again.stdout
    assert evaluate(*arguments, "--cooldown-s=5", "--seeds=1").stderr.count("Driving") == 3 * 2

    result = json.loads(first.stdout)
    assert list(result["policies"]) == ["static", "paper", "selfish", "tfo"]
    assert all(p["arrived_share"] == 1 for s in result["scenarios"].values() for p in s["policies"].values())
    assert result["scenarios"]["closure"]["policies"]["static"]["reroutes_per_vehicle"] > 0
    assert len((tmp_path / "table.md").read_text(encoding="utf-8").splitlines()) == 2 + 3 * 4
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_coordination_beats_selfish_rerouting_in_a_saturated_district(district, tmp_path):
    bench = Bench(district, "builtin", tmp_path, OURS, 240)
    selfish, tfo = (bench.run(SCENARIOS["saturated"], 900, 1, policy).outcome for policy in ("selfish", "tfo"))
    assert tfo.mean_travel_time_s < selfish.mean_travel_time_s
    assert tfo.arrived_share == 1 and tfo.reroutes_per_vehicle <= 1


def test_a_cache_that_cannot_be_written_costs_only_the_cache(district, tmp_path, caplog):
    (tmp_path / "file").touch()
    run = Bench(district, "builtin", tmp_path / "file" / "runs", OURS, 10).run(SCENARIOS["light"], 5, 1, "static")
    assert run.outcome.arrived_share == 1 and "could not be cached" in caplog.text


def test_calibration_finds_the_load(district, tmp_path):
    class Linear(Bench):
        def run(self, scenario, vehicles, seed, policy):
            mean_s = 100 if policy == "static" else 200 + vehicles / 10  # on trips that are twice as long
            return Run(SimulationSummary(vehicles, mean_s, 0, 1, 0, 0, 0), [], 0, 80 if policy == "static" else 160)

    bench = Linear(district, "builtin", tmp_path, OURS, 300)
    for load in ("busy", "saturated"):
        assert bench.calibrate(load) == pytest.approx(2000 * (LOADS[load] - 1), abs=1)


def test_those_outside_the_fleet_send_nothing(district):
    trips, _ = demand(district, SCENARIOS["fleet-30"], 500, 1, 1)
    assert 120 < len(Simulation(district, trips, DriverParameters(fleet_share=0.3), 1).step()) < 180


def test_an_unfinished_trip_counts_until_the_end(district):
    trips, _ = demand(district, SCENARIOS["busy"], 20, 1, 1)
    outcome = drive(Simulation(district, trips, DriverParameters(), 1), None, 50)  # Nobody is ever given a route.
    assert (outcome.mean_travel_time_s, outcome.arrived_share) == (50, 0)


def test_differences_are_paired_by_seed():
    def run(*times_s):
        return Run(SimulationSummary(2, 0, 0, 1, 0, 0, 0), list(times_s), 0, 1)

    figures = summarise("tfo", {"selfish": [run(100, 100), run(200, 200)], "tfo": [run(50, 130), run(180, 180)]})
    assert (figures.mean_travel_time_s, figures.much_slower_share) == (135, 0.25)
    assert figures.interval_s == pytest.approx(12.706 * 45, abs=0.1)
    assert (figures.against["selfish"].pct, figures.against["selfish"].interval_pct) == (-10, 0)


@pytest.mark.parametrize(
    ("argument", "cause"),
    [("--policies=tfo,fast", "no policy 'fast'"), ("--scenarios=rain", "no scenario 'rain'"), ("--seeds=1,1", "seeds")],
)
def test_a_mistake_is_named(argument, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(argument)


def test_without_sumo_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sumo", None)
    with pytest.raises(InputError, match=r"tfo\[sumo\]"):
        evaluate("--engine=sumo", "--vehicles=3")


def test_a_run_goes_on_where_its_cache_cannot_be_written(district, tmp_path, caplog):
    (tmp_path / "a-file").touch()
    bench = Bench(district, "builtin", tmp_path / "a-file" / "cache", OURS, 10)
    assert bench.run(SCENARIOS["light"], 5, 1, "static").outcome.arrived_share == 1
    assert "could not be cached" in caplog.text
