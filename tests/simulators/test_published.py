"""`tfo evaluate` on a scenario in SUMO's own files."""

import json
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from tfo.errors import InputError
from tfo_cli.commands.evaluate import command
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.sumo_network import sumo_program

# The straight road has a signal that is red most of the time, and the way round has none.
FILES = {
    "n.nod.xml": """<nodes><node id="x" x="-200" y="0"/><node id="a" x="0" y="0"/><node id="c" x="400" y="0"/>
        <node id="b" x="200" y="0" type="traffic_light"/><node id="d" x="200" y="230"/><node id="y" x="600" y="0"/>
        </nodes>""",
    "n.edg.xml": "<edges>{}</edges>".format(
        "".join(f'<edge id="{a}{b}" from="{a}" to="{b}" speed="10"/>' for a, b in ("xa", "ab", "bc", "ad", "dc", "cy"))
    ),
    "n.tll.xml": """<tlLogics><tlLogic id="b" type="static" programID="0" offset="0">
        <phase duration="170" state="r"/><phase duration="27" state="G"/><phase duration="3" state="y"/>
        </tlLogic></tlLogics>""",
    "r.rou.xml": """<routes><route id="r" edges="xa ab bc cy"/>
        <flow id="f" route="r" begin="0" end="600" period="23"/></routes>""",
    "s.sumocfg": """<configuration><input><net-file value="n.net.xml"/><route-files value="r.rou.xml"/></input>
        <time><end value="600"/></time></configuration>""",
}


def evaluate(*words):
    return CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    pytest.importorskip("libsumo", reason="needs the `sumo` extra")
    folder = tmp_path_factory.mktemp("scenario")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    words = "-n", "n.nod.xml", "-e", "n.edg.xml", "-i", "n.tll.xml", "-o", "n.net.xml"
    subprocess.run([sumo_program("netconvert"), *words], cwd=folder, check=True, capture_output=True)
    return folder / "s.sumocfg"


def test_those_who_remember_earlier_days_go_round_a_long_red_light(scenario, tmp_path):
    words = "--sumocfg", scenario, "--fleet-share=0.5", "--days=2", "--seeds=1,2", "--out", tmp_path, "--json"
    result = json.loads(evaluate(*words).stdout)
    mean = {name: each["mean"] for name, each in result["policies"].items()}
    assert list(mean) == ["published", "sumo-device", "history", "selfish", "tfo"]
    assert max(mean["tfo"]["fleet_mean_s"], mean["history"]["fleet_mean_s"]) < 0.8 * mean["published"]["fleet_mean_s"]
    assert mean["tfo"]["arrival_error"] < 0.15 and mean["tfo"]["arrived_share"] == 1
    assert json.loads((tmp_path / "results.json").read_text()) == result


def test_standard_output_holds_only_the_json(scenario):
    words = "--sumocfg", scenario, "--fleet-share=0.5", "--seeds=1", "--policies=published", "--json"
    fresh = {name: value for name, value in os.environ.items() if name != "LIBSUMO_AS_TRACI"}
    result = subprocess.run([sys.executable, "-m", "tfo_cli", "evaluate", *words], capture_output=True, env=fresh)
    assert list(json.loads(result.stdout)["policies"]) == ["published"]


def figures(scenario, *words):
    result = evaluate("--sumocfg", scenario, "--fleet-share=0.5", "--seeds=1", "--json", *words)
    return {name: each["mean"] for name, each in json.loads(result.stdout)["policies"].items()}


def test_on_a_day_with_the_main_road_closed_every_driver_goes_round(scenario):
    ordinary = figures(scenario, "--policies=published,iterated")
    closed = figures(scenario, "--policies=published,tfo", "--days=0", "--hard-day=closure")
    way_round_s = closed["published"]["fleet_mean_s"]
    assert closed["tfo"]["fleet_mean_s"] == pytest.approx(way_round_s, abs=1) and closed["tfo"]["arrived_share"] == 1
    assert closed["tfo"]["others_mean_s"] < 0.8 * ordinary["published"]["others_mean_s"]
    assert ordinary["iterated"]["fleet_mean_s"] < 0.8 * ordinary["published"]["fleet_mean_s"]


@pytest.mark.parametrize(("hard_day", "trips"), [(None, 27), ("demand", 33), ("crowd", 30)])
def test_hard_days_add_trips(scenario, hard_day, trips):
    from tfo_simulators.evaluation import hard_days, sumo_day, sumo_routers
    from tfo_simulators.sumo_scenario import SumoScenario

    departed = []
    router = sumo_routers.FleetRouter(SumoScenario(scenario))
    router.depart = lambda vehicle, *_: departed.append(vehicle)
    day = sumo_day.drive_day(router, 0, 1, 1.0, hard_days.conditions_of(router.scenario, hard_day))
    assert len(departed) == pytest.approx(trips, abs=1) and day.arrived_share == 1


def test_a_day_is_driven_once_and_is_the_same_in_every_run(scenario, tmp_path):
    from tfo_simulators.evaluation.published import PublishedTestbed

    def run(folder):
        driven = []
        testbed = PublishedTestbed(scenario, CoordinatorParameters(), 0.5, 1, None, None, folder, driven.append)
        return testbed.runs("selfish", [1]), len(driven)

    days, _ = run(tmp_path / "a")
    assert run(tmp_path / "a") == (days, 0) and run(tmp_path / "b") == (days, 2)


@pytest.mark.parametrize(
    ("words", "fault"),
    [(["--obstruct=zz"], "no road for cars called 'zz'"), (["--vehicles=5"], "--vehicles goes with a map")],
)
def test_mistakes_are_named(scenario, words, fault):
    with pytest.raises(InputError, match=fault):
        evaluate("--sumocfg", scenario, *words)
