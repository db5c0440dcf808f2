"""The real daemon, as a process, on its embedded defaults and with Mosquitto."""

import asyncio
import json
import re
import signal
import socket
import time
from pathlib import Path

import aiomqtt
import jsonschema
import pytest

from tests.support.maps import draw
from tests.support.processes import Daemon, Mosquitto, eventually, tfo
from tfo_daemon.schemas import documents

pytestmark = pytest.mark.xdist_group("serve")

SCHEMAS = Path(__file__).parents[2] / "schemas"
TOWN = draw("""
    X1--A---3---B--9Y
        |       |
        C-------D
""")
CRASH = {"incident_id": "crash", "kind": "closure", "geometry": {"type": "Point", "coordinates": TOWN.lon_lat("3")}}


def position(vehicle_id, **fields):
    (lat, lon), (goal_lat, goal_lon) = TOWN.at("1"), TOWN.at("9")
    trip = {"heading_deg": 90, "destination": {"lat": goal_lat, "lon": goal_lon}}
    return {"vehicle_id": vehicle_id, "time": time.time(), "lat": lat, "lon": lon} | trip | fields


def held(daemon, vehicle_id):
    assignment = daemon.request("GET", f"/v1/assignments/{vehicle_id}").json()
    return TOWN.letters(assignment["osm_node_ids"]), assignment["version"]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("daemon"), "--map", TOWN.path, "--cycle-s", 0.5) as running:
        yield running


def test_the_committed_schemas_are_those_of_the_message_types():
    assert {path.name: path.read_text() for path in SCHEMAS.iterdir()} == documents(), "run `make generated`"


def test_a_vehicle_is_routed_rerouted_and_told_by_event(daemon):
    with daemon.request("GET", "/v1/events", stream=True) as events:
        assert daemon.request("POST", "/v1/positions", json=position("av-1")).json()["accepted"] == 1
        assert held(daemon, "av-1")[0] == "AB"
        assert daemon.request("POST", "/v1/incidents", json=CRASH).json()["edges_matched"] == 2
        assert held(daemon, "av-1")[0] == "ACDB"
        told = (json.loads(line[5:]) for line in events.iter_lines(1) if line.startswith(b"data:"))
        mine = (event for event in told if event.get("vehicle_id") == "av-1")
        first, second = next(mine), next(mine)
    assert (first["reason"], second["reason"]) == ("new_trip", "closure")
    jsonschema.validate(second, json.loads((SCHEMAS / "assignment.schema.json").read_text()))
    assert second in daemon.request("GET", "/v1/assignments").json()
    assert [incident["incident_id"] for incident in daemon.request("GET", "/v1/incidents").json()] == ["crash"]
    assert [daemon.request("DELETE", "/v1/incidents/crash").status_code for _ in range(2)] == [200, 404]


def test_a_bad_message_is_refused_with_its_reason_counted_and_spoils_no_other(daemon):
    batch = [position("good-1"), position("bad", lat=91), {"time": 0}, 7, position("x" * 129), position("good-2")]
    receipt = daemon.request("POST", "/v1/positions", json=batch).json()
    assert receipt["accepted"] == 2 and [refusal["index"] for refusal in receipt["refused"]] == [1, 2, 3, 4]
    assert "lat" in receipt["refused"][0]["error"] and "vehicle_id" in receipt["refused"][1]["error"]
    assert held(daemon, "good-1") and held(daemon, "good-2")
    for path in ("/v1/positions", "/v1/incidents"):
        for body in (b"", b"{", b"\xff\xfe", b"null"):
            answer = daemon.request("POST", path, data=body)
            assert answer.status_code == 400 and answer.json()["error"]
    counted = 'tfo_messages_refused_total{cause="invalid",kind="position",region="default"} 4.0'
    assert counted in daemon.request("GET", "/metrics").text


def test_a_dropped_upload_is_logged_in_a_line(daemon):
    with socket.create_connection(("127.0.0.1", daemon.port)) as connection:
        head = "POST /v1/positions HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000\r\nExpect: 100-continue\r\n\r\n"
        connection.sendall(f"{head}[".encode())
        assert b"100 Continue" in connection.recv(100)
    eventually(lambda: "request broken off" in daemon.log.read_text())
    assert "Traceback" not in daemon.log.read_text()


def test_a_web_page_on_another_origin_cannot_post(daemon):
    def post(**headers):
        return daemon.request("POST", "/v1/positions", json=position("page"), headers=headers).status_code

    assert post(Origin="https://elsewhere.example") == post(Origin="null") == post(Host="elsewhere.example") == 403
    assert daemon.request("GET", "/v1/assignments/page").status_code == 404
    assert post(Origin=daemon.url) == 200


def test_cycles_run_and_are_measured(daemon):
    daemon.request("POST", "/v1/positions", json=position("counted"))
    eventually(lambda: "tfo_cycle_stage_seconds_count" in daemon.request("GET", "/metrics").text)
    assert 'tfo_cycle_failures_total{region="default"} 0.0' in daemon.request("GET", "/metrics").text
    assert daemon.request("GET", "/healthz").ok


def test_the_incident_command_adds_lists_and_clears(daemon):
    point = ",".join(map(str, TOWN.at("3")))
    assert "2 edges" in tfo("incident", "add", "--url", daemon.url, "--id", "a/b", "--point", point).stdout
    assert json.loads(tfo("incident", "list", "--url", daemon.url, "--json").stdout)[0]["incident_id"] == "a/b"
    assert tfo("incident", "clear", "a/b", "--url", daemon.url).returncode == 0
    refused = tfo("incident", "add", "--url", daemon.url, "--point", "17.0,48.0")
    assert refused.returncode == 1 and "swapped" in refused.stderr


def test_an_address_beyond_loopback_demands_a_token(tmp_path):
    refused = tfo("serve", "--map", TOWN.path, "--host", "0.0.0.0", cwd=tmp_path)
    assert refused.returncode == 1 and "needs a token" in refused.stderr


def test_a_token_guards_the_api_and_sigterm_stops_cleanly(tmp_path):
    with Daemon(tmp_path, "--map", TOWN.path, environment={"TFO_TOKEN": "open-sesame"}) as daemon:
        for token, status in (("wrong", 401), ("open-sesame", 200)):
            answer = daemon.request("GET", "/v1/incidents", headers={"Authorization": f"Bearer {token}"})
            assert answer.status_code == status
        assert daemon.request("GET", "/v1/incidents").json()["error"].startswith("no token was sent")
        wrong = daemon.request("GET", "/v1/incidents", headers={"Authorization": "Bearer wrong"})
        assert wrong.json()["error"] == "the token is wrong"
        assert daemon.stop() == 0
    log = daemon.log.read_text()
    assert json.loads(log.splitlines()[-1])["event"] == "stopped" and "open-sesame" not in log


def test_after_kill_9_incidents_stand_routes_stay_and_versions_grow(tmp_path):
    with Daemon(tmp_path, "--map", TOWN.path) as daemon:
        daemon.request("POST", "/v1/positions", json=position("av-1"))
        daemon.request("POST", "/v1/incidents", json=CRASH)
        before = held(daemon, "av-1")
        daemon.stop(signal.SIGKILL)
        daemon.start()
        assert held(daemon, "av-1") == before
        daemon.request("POST", "/v1/positions", json=position("av-2"))
        assert held(daemon, "av-2")[0] == "ACDB"
        daemon.request("POST", "/v1/incidents", json={**CRASH, "geometry": None, "osm_way_ids": [TOWN.way_id("CD")]})
        assert held(daemon, "av-1")[0] == "AB" and held(daemon, "av-1")[1] > before[1]
        daemon.stop()
        daemon.start()
    assert re.findall(r'"after_clean_stop": (\w+)', daemon.log.read_text()) == ["false", "true"]
    assert daemon.log.read_text().count("so it starts empty") == 1


async def test_mqtt_carries_positions_incidents_and_retained_assignments(tmp_path):
    with Mosquitto(tmp_path) as broker, Daemon(tmp_path, "--map", TOWN.path, "--mqtt", broker.url):
        async with asyncio.timeout(60), aiomqtt.Client("127.0.0.1", broker.port) as client:

            async def answers(topic, payload, count):
                await client.publish(f"tfo/default/{topic}", payload, qos=1)
                heard = [await anext(client.messages) for _ in range(count)]
                return {m.topic.value.removeprefix("tfo/default/"): json.loads(m.payload) for m in heard}

            await client.subscribe(
                [(f"tfo/default/{t}", 1) for t in ("assignments/+", "incident-acks", "dead-letters")]
            )
            assert (await answers("positions/av-1", "{", 1))["dead-letters"]["error"]
            heard = await answers("positions/av-1", json.dumps(position("av-1")), 1)
            assert TOWN.letters(heard["assignments/av-1"]["osm_node_ids"]) == "AB"
            heard = await answers("incidents", json.dumps(CRASH), 2)
            assert heard["incident-acks"]["edges_matched"] == 2
            await client.subscribe("tfo/default/assignments/av-1")
            retained = await anext(client.messages)
            assert retained.retain and TOWN.letters(json.loads(retained.payload)["osm_node_ids"]) == "ACDB"
