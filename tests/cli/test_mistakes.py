"""What a new user does by mistake, or twice, beside a daemon that is running."""

import json
import signal
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import pytest
from click.testing import CliRunner

from tests.support.processes import Daemon, Server, eventually, free_port
from tfo.errors import InputError
from tfo_cli import watching
from tfo_cli.child import ChildDaemon
from tfo_cli.commands.demo import verdict
from tfo_cli.main import tfo
from tfo_daemon.protocol.messages import LatLon, Position

pytestmark = pytest.mark.xdist_group("mistakes")

FLEET = ["--vehicles", 8, "--duration", 5, "--stop-after", 15, "--speed", 0]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("daemon"), "--clock", "fleet") as running:
        yield running


def run(*arguments):
    return CliRunner().invoke(tfo, list(map(str, arguments)), catch_exceptions=False)


def test_the_demo_refuses_the_port_of_a_running_daemon(daemon):
    with pytest.raises(InputError, match=f"{daemon.port}: the port is in use"):
        run("demo", "--vehicles", 5, "--port", daemon.port)


def test_a_daemon_that_took_the_port_meanwhile_is_not_mistaken_for_the_demos_own(daemon, tmp_path):
    class Failing:
        states = iter([None, 1])

        def poll(self):
            return next(self.states)

    (log := tmp_path / "log").write_text("Error: cannot listen on that port\n")
    with pytest.raises(InputError, match="did not start: cannot listen"):
        ChildDaemon(Failing(), daemon.url, log).client()


def test_a_demo_that_is_stopped_takes_its_daemon_with_it(tmp_path):
    port = free_port()
    command = [sys.executable, "-m", "tfo_cli", "demo", "--watch", "--vehicles", 5, "--port", port]
    with Server(command, port, tmp_path / "log") as demo:
        eventually(lambda: "Watch at" in demo.log.read_text(), 240)
        said = demo.log.read_text()
        assert said.index(f"The console is at http://127.0.0.1:{port}") < said.index("trips leave")
        assert demo.stop() == 128 + signal.SIGTERM and not demo.is_up()


def test_a_cache_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="set --cache-dir"):
        run("map", "--cache-dir", tmp_path / "file" / "cache")


def test_the_example_client_says_how_to_call_it():
    example = Path(__file__).parents[2] / "examples" / "fleet_coordinator.py"
    answer = subprocess.run([sys.executable, example], capture_output=True, text=True)
    assert answer.returncode == 1 and "HOST:PORT" in answer.stderr and "Traceback" not in answer.stderr


def test_the_demo_explains_a_draw():
    assert verdict(-0.4, -0.2).startswith("TFO lost 0.4 s a trip (0.2%)") and "--vehicles" in verdict(-0.4, -0.2)
    assert verdict(61.4, 15).startswith("TFO saved 61 s a trip (15.0%)") and "--vehicles" not in verdict(61.4, 15)


def test_a_daemon_with_no_map_says_so(daemon):
    assert "no --map was given" in daemon.log.read_text()


def test_a_wrong_path_or_method_is_named(daemon):
    path, method = daemon.request("GET", "/positions"), daemon.request("GET", "/v1/positions")
    assert path.status_code == 404 and "nothing at /positions" in path.json()["error"]
    assert method.status_code == 405 and method.json() == {"error": "/v1/positions takes POST, not GET"}
    assert "regions served here" in daemon.request("GET", "/v1/status?region=other").json()["error"]


def test_swapped_coordinates_are_explained_in_the_order_of_the_flag(daemon, riverton):
    with pytest.raises(InputError, match=r"look swapped \(give LAT,LON"):
        run("incident", "add", "--url", daemon.url, "--point", f"{riverton.frame.lon},{riverton.frame.lat}")


def test_a_simulation_that_is_run_again_gets_routes_again_and_leaves_no_closure(daemon):
    def routed():
        return {assignment["vehicle_id"] for assignment in daemon.request("GET", "/v1/assignments").json()}

    for _ in range(2):
        before = routed()
        result = json.loads(run("simulate", "--url", daemon.url, *FLEET, "--close-at", 3, "--json").stdout)
        assert len(routed() - before) == 8 and result["mean_distance_m"] > 0
        assert daemon.request("GET", "/v1/incidents").json() == []
    assert daemon.log.read_text().count('"id": "main-road", "result": "accepted"') == 2


def test_an_incidents_minutes_count_by_the_daemons_clock(daemon, riverton):
    lat, lon = float(riverton.shapes.lat[0]), float(riverton.shapes.lon[0])

    def now_s():
        return datetime.fromisoformat(daemon.request("GET", "/v1/status").json()["time"]).timestamp()

    run("simulate", "--url", daemon.url, "--vehicles", 3, "--duration", 1, "--stop-after", 90, "--speed", 0)
    before_s = now_s()
    run("incident", "add", "--url", daemon.url, "--id", "brief", "--point", f"{lat},{lon}", "--minutes", 10)
    (held,) = daemon.request("GET", "/v1/incidents").json()
    run("incident", "clear", "--url", daemon.url, "brief")
    assert before_s - 1 <= datetime.fromisoformat(held["ends_at"]).timestamp() - 600 <= now_s() + 1


def test_a_simulation_on_another_map_than_the_daemons_fails(daemon, helsinki_file):
    with pytest.raises(InputError, match="off the daemon's map"):
        run("simulate", "--url", daemon.url, "--map", helsinki_file, *FLEET)


def test_a_fleet_that_nobody_answers_says_so_once(monkeypatch, capsys):
    class Silent:
        def exchange(self, *_):
            return []

    link, report = watching.WatchedLink(Silent()), Position("a", 0.0, 1.0, 1.0, destination=LatLon(2.0, 2.0))
    for patience_s, warnings in ((1e9, 0), (-1, 1), (-1, 0)):
        monkeypatch.setattr(watching, "PATIENCE_S", patience_s)
        link.exchange(0.0, [report], [])
        assert capsys.readouterr().err.count("No vehicle has had an answer") == warnings


@pytest.mark.parametrize("mistake", [["--replay", "run.jsonl"], ["--trips", "run.jsonl"], ["--map", "missing.osm.pbf"]])
def test_a_mistake_spares_the_last_recording(daemon, tmp_path, monkeypatch, mistake):
    monkeypatch.chdir(tmp_path)
    (recording := tmp_path / "run.jsonl").write_text("precious")
    with pytest.raises(InputError, match=mistake[1]):
        run("simulate", "--url", daemon.url, "--record", recording, *mistake)
    assert recording.read_text() == "precious"
