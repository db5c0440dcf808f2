"""A real daemon's map changes."""

import json
import shutil
import signal
import time

import pytest

from tests.daemon.town import DETOUR, TOWN, closure, letters, position
from tests.support.maps import draw
from tests.support.processes import Daemon, eventually, tfo

pytestmark = pytest.mark.xdist_group("serve")

# The ways have other ids, and the detour is longer.
NEXT_WEEK = draw(
    """
    X1--A---3---B--9Y
        |       |
        C   5   D
        |       |
        E-------F
    """,
    ways={"EF": {}, "CE": {}, "DF": {}},
)
A_SCRAP = draw("X---A")


@pytest.fixture
def daemon(tmp_path):
    with Daemon(tmp_path, "--map", shutil.copy(TOWN.path, tmp_path / "town.osm")) as running:
        running.request("POST", "/v1/incidents", json=closure("crash"))
        yield running


def route(daemon, vehicle_id, **fields):
    assert daemon.request("POST", "/v1/positions", json=position(vehicle_id, **fields)).ok
    return daemon.request("GET", f"/v1/assignments/{vehicle_id}").json()


def test_a_reload_keeps_closures_and_routes_and_serves_all_the_while(tmp_path, daemon):
    gone = closure("gone", kind="slowdown", osm_way_ids=None, street="CD")
    daemon.request("POST", "/v1/incidents", json=gone)
    far, near = route(daemon, "far"), route(daemon, "near", to="C")
    roads = daemon.request("GET", "/console/roads").content
    shutil.copy(NEXT_WEEK.path, tmp_path / "town.osm")
    daemon.process.send_signal(signal.SIGHUP)
    seen = []

    def has_changed():
        seen.append(letters(route(daemon, f"av-{len(seen)}")))
        assert daemon.request("GET", "/readyz").ok
        return seen[-1] == "ACEFDB"

    eventually(has_changed)
    assert set(seen[:-1]) == {DETOUR}
    assert route(daemon, "near", to="C") == near
    replaced = route(daemon, "far")
    assert letters(replaced) == "ACEFDB" and replaced["version"] > far["version"]
    assert daemon.request("GET", "/console/roads").content != roads
    listed = {each["incident_id"]: each["warnings"] for each in daemon.request("GET", "/v1/incidents").json()}
    assert listed["crash"] == [] and "of the roads that it covered" in listed["gone"][0]
    eventually(lambda: 'tfo_incidents_unfit{region="default"} 1.0' in daemon.request("GET", "/metrics").text)


def test_the_history_carries_over_to_a_new_map_and_stays_stored(tmp_path, daemon):
    (lat, west), (_, east) = TOWN.at("1"), TOWN.at("9")
    yesterday_s = time.time() - 86_400
    fixes = [f"av-1,{yesterday_s + 10 * n},{lat},{west + (east - west) * n / 20}" for n in range(21)]
    assert daemon.request("POST", "/v1/history", data="\n".join(["vehicle_id,time,lat,lon", *fixes])).ok

    def learnt():
        summary = daemon.request("GET", "/v1/history").json()
        return summary["turns"], summary["passes"], summary["last_day"]

    before = learnt()
    assert all(before)
    shutil.copy(NEXT_WEEK.path, tmp_path / "town.osm")
    assert daemon.request("POST", "/v1/map/reload").ok
    assert learnt() == before
    daemon.stop(signal.SIGKILL)
    daemon.start()
    assert learnt() == before


def test_a_bad_file_leaves_the_old_map_running(tmp_path, daemon):
    text = TOWN.path.read_text()
    bad = {"town.osm": text[:300], "another city": text.replace('lon="17', 'lon="18'), "only": A_SCRAP.path.read_text()}
    for cause, content in bad.items():
        (tmp_path / "town.osm").write_text(content)
        refusal = daemon.request("POST", "/v1/map/reload")
        assert refusal.status_code == 422 and cause in refusal.json()["error"]
    assert letters(route(daemon, "av-1")) == DETOUR
    assert 'tfo_map_refused{region="default"} 1.0' in daemon.request("GET", "/metrics").text
    (tmp_path / "town.osm").write_text(text)
    (result,) = json.loads(tfo("reload-map", "--url", daemon.url, "--json").stdout)
    assert (result["map"], result["unfit_incidents"]) == ("town.osm", 0)
    assert 'tfo_map_refused{region="default"} 0.0' in daemon.request("GET", "/metrics").text


def test_the_state_of_another_city_is_refused_by_name(tmp_path, daemon):
    daemon.stop()
    (elsewhere := tmp_path / "elsewhere.osm").write_text(TOWN.path.read_text().replace('lon="17', 'lon="18'))
    refused = tfo("serve", "--map", elsewhere, "--state-dir", tmp_path / "state", "--port", 0)
    assert refused.returncode == 1
    assert "town.osm (around 48.00, 17.00), but elsewhere.osm (around 48.00, 18.00)" in refused.stderr
    daemon.start()
    assert letters(route(daemon, "av-1")) == DETOUR
