"""The Compose stack without Docker: each service's own command, variables and files, moved to loopback.

Kafka has the tests' own settings, and Grafana's queries are put to Prometheus directly.
"""

import asyncio
import contextlib
import json
import math
import os
import re
import shutil
import subprocess
import sys
import time

import aiomqtt
import pytest
import redis
import requests

from tests.deploy import files
from tests.deploy.files import DEPLOY, ROOT
from tests.deploy.moving import TFO, Mover
from tests.support.brokers import Kafka
from tests.support.processes import PATIENCE_S, eventually, free_port, program

pytestmark = pytest.mark.xdist_group("stack")

GRAFANA_VARIABLES = {"$region": ".+", "$__rate_interval": "1m", "$__range": "30m"}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    services = files.services(folder, "TFO_VEHICLES=800", "TFO_DURATION=5", "TFO_CONTROL_SHARE=0.5")
    path = {"PATH": os.pathsep.join([os.environ["PATH"], program("mosquitto", "mosquitto").rpartition("/")[0]])}
    program("prometheus", "prometheus")
    with contextlib.ExitStack() as running:
        kafka = running.enter_context(Kafka(folder))
        ports = {}

        def start(name, command, variables=None):
            variables = (variables or {}) | services[name].get("environment", {})
            running.enter_context(move.server(name, command, ports[name], variables))

        while len(set(ports.values())) < 4:
            ports = {name: free_port() for name in ("daemon", "mosquitto", "redis", "prometheus")}
        move = _mover(folder, kafka.address, ports)
        flags = ["--bind", "127.0.0.1", "--port", str(ports["redis"])]
        start("redis", [program("redis-server", "redis-server"), *services["redis"]["command"][1:], *flags])
        start("mosquitto", services["mosquitto"]["command"], path)
        start("daemon", [*TFO, *services["daemon"]["command"]], files.image_environment())
        start("prometheus", services["prometheus"]["entrypoint"])
        stack = Stack(folder, ports, services["daemon"]["environment"])
        eventually(lambda: stack.request("GET", "/readyz").ok, PATIENCE_S)

        variables = move.environment(files.image_environment() | services["simulator"]["environment"])
        simulator = subprocess.Popen([*TFO, *services["simulator"]["command"]], env=os.environ | variables, cwd=folder)
        running.enter_context(simulator)
        running.callback(simulator.kill)
        yield stack


def _mover(folder, kafka, ports):
    table = {
        "kafka:9092": kafka,
        "mosquitto:1883": f"127.0.0.1:{ports['mosquitto']}",
        "redis:6379": f"127.0.0.1:{ports['redis']}",
        "daemon:8080": f"127.0.0.1:{ports['daemon']}",
        "0.0.0.0:9090": f"127.0.0.1:{ports['prometheus']}",
        "listener 1883": f"user root\nlistener {ports['mosquitto']}",  # As root, it would change to another user.
        "scrape_interval: 5s": "scrape_interval: 1s",
        "/mosquitto/data": folder,
        "/mosquitto/config": folder,
        "/etc/prometheus": folder,
        "/prometheus/": f"{folder}/",
    }
    move = Mover(folder, ports["daemon"], table)
    for name in ("mosquitto/mosquitto.conf", "prometheus/prometheus.yaml"):
        (folder / name.partition("/")[2]).write_text(move((DEPLOY / name).read_text()))
    shutil.copy(DEPLOY / "prometheus" / "alerts.yaml", folder)
    return move


class Stack:
    def __init__(self, folder, ports, settings):
        self.folder, self.ports, self.settings = folder, ports, settings

    def request(self, method, path, **options):
        headers = {"Authorization": f"Bearer {self.settings['TFO_TOKEN']}"}
        url = f"http://127.0.0.1:{self.ports['daemon']}{path}"
        return requests.request(method, url, headers=headers, timeout=60, **options)

    def query(self, expression):
        """The values that are numbers."""
        for variable, value in GRAFANA_VARIABLES.items():
            expression = expression.replace(variable, value)
        url = f"http://127.0.0.1:{self.ports['prometheus']}/api/v1/query"
        response = requests.get(url, {"query": expression}, timeout=60)
        assert response.status_code in (200, 503), f"{expression}: {response.text}"  # 503 is while it starts.
        values = [float(row["value"][1]) for row in response.json()["data"]["result"]] if response.ok else []
        return [value for value in values if math.isfinite(value)]

    def finish_trips(self, start, end, count):
        """The simulator's would take minutes to arrive."""
        start, end = ({"lat": lat, "lon": lon} for lon, lat in (start, end))
        for ago_s, place in ((90, start), (0, end)):
            report = place | {"time": time.time() - ago_s, "destination": end}
            positions = [report | {"vehicle_id": f"quick-{number}"} for number in range(count)]
            assert self.request("POST", "/v1/positions", json=positions).json()["accepted"] == count

    def assignments(self):
        return [a for a in self.request("GET", "/v1/assignments").json() if a["geometry"]]


def test_the_image_s_health_check_passes_with_every_broker_connected(stack):
    _, *arguments = json.loads(files.image("HEALTHCHECK")[0].partition(" CMD ")[2])
    files.check(sys.executable, *arguments, env={"TFO_PORT": str(stack.ports["daemon"])})
    assert {"kafka", "mqtt", "redis"} <= stack.request("GET", "/readyz").json()["checks"].keys()


async def test_the_simulator_s_routes_reach_mqtt(stack):
    login = {"username": "tfo", "password": stack.settings["TFO_MQTT_PASSWORD"]}
    async with asyncio.timeout(PATIENCE_S), aiomqtt.Client("127.0.0.1", stack.ports["mosquitto"], **login) as client:
        await client.subscribe("tfo/default/assignments/+")
        async for message in client.messages:
            if message.payload and (assignment := json.loads(message.payload))["status"] == "ok":
                break
    assert assignment["geometry"] and str(message.topic).endswith(assignment["vehicle_id"])


async def test_nothing_lets_a_stranger_in(stack):
    with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
        async with aiomqtt.Client("127.0.0.1", stack.ports["mosquitto"], timeout=60):
            pass
    with pytest.raises(redis.AuthenticationError):
        redis.Redis("127.0.0.1", stack.ports["redis"]).ping()
    response = await asyncio.to_thread(requests.get, f"http://127.0.0.1:{stack.ports['daemon']}/metrics", timeout=60)
    assert response.status_code == 401


def test_every_query_of_the_dashboard_gives_a_number(stack):
    eventually(lambda: stack.query("tfo_vehicles > 0"), PATIENCE_S)
    line = eventually(stack.assignments)[0]["geometry"]["coordinates"]
    point = {"type": "Point", "coordinates": line[len(line) // 2]}
    assert stack.request("POST", "/v1/incidents", json={"incident_id": "a", "kind": "closure", "geometry": point}).ok
    stack.finish_trips(line[0], line[min(3, len(line) - 1)], 200)

    empty = {target["expr"] for panel in files.dashboard()["panels"] for target in panel.get("targets", ())}
    assert len(empty) > 30

    def all_answered():
        empty.difference_update([expression for expression in empty if stack.query(expression)])
        return not empty

    with contextlib.suppress(AssertionError):
        eventually(all_answered, 120)
    assert all_answered(), empty


def test_the_metrics_follow_the_conventions_and_are_those_that_the_alerts_and_docs_name(stack):
    promtool, text = program("promtool", "prometheus"), stack.request("GET", "/metrics").text
    files.check(promtool, "check", "metrics", input=text)
    files.check(promtool, "check", "config", stack.folder / "prometheus.yaml")
    served = set(re.findall(r"^# TYPE (tfo_\w+)", text, re.MULTILINE))
    alerted = re.findall(r"tfo_\w+", " ".join(rule["expr"] for rule in files.alerts().values()))
    assert {re.sub("_(bucket|count)$", "", name) for name in alerted} <= served
    documented = set(re.findall(r"`(tfo_\w+)`", (ROOT / "docs/reference/monitoring.md").read_text()))
    assert documented == served
