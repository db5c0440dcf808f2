"""The real daemon under a benchmark, and what can be seen of it from outside."""

import contextlib
import http.client
import json
import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from paho.mqtt.client import CallbackAPIVersion, Client
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.common import Bench, median_s
from tests.support.processes import Daemon, Mosquitto
from tfo.kernels.arrays import Floats

PROBE_S = 0.02


@contextlib.contextmanager
def prague_daemon(bench: Bench, *flags: str) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as folder, Daemon(Path(folder), "--map", bench.prague_file, *flags) as daemon:
        yield daemon


def restart_s(daemon: Daemon) -> float:
    """The median of five starts, each after a clean stop."""
    taken_s = []
    for _ in range(5):
        daemon.stop()
        taken_s.append(median_s(daemon.start, 1))
    return float(np.median(taken_s))


def metric(daemon: Daemon, name: str, **labels: str) -> float:
    """The sum of the samples that have this name and these labels."""
    families = text_string_to_metric_families(daemon.request("GET", "/metrics").text)
    samples = (sample for family in families for sample in family.samples if sample.name == name)
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def cycles(daemon: Daemon) -> list[dict[str, Any]]:
    """The cycles in the daemon's log, each with the time of its `end`."""
    events = [json.loads(line) for line in daemon.log.read_text().splitlines() if line.startswith("{")]
    return [e | {"end": datetime.fromisoformat(e["timestamp"]).timestamp()} for e in events if e["event"] == "cycle"]


def _listen(port: int, until_s: float) -> Floats:
    heard = []
    client = Client(CallbackAPIVersion.VERSION2)

    def hear(_client: Client, _userdata: None, message: Any) -> None:
        if b'"reason":"closure"' in message.payload:
            heard.append((message.payload, time.time()))

    client.on_message = hear
    client.connect("127.0.0.1", port)
    client.subscribe("tfo/+/assignments/#")
    while time.time() < until_s:
        client.loop(0.1)
    return np.array([(datetime.fromisoformat(json.loads(route)["issued_at"]).timestamp(), s) for route, s in heard])


def _probe(port: int, until_s: float) -> Floats:
    connection = http.client.HTTPConnection("127.0.0.1", port)
    rows = []
    due_s = time.time()
    while due_s < until_s:
        time.sleep(max(due_s - time.time(), 0))
        connection.request("GET", "/healthz")
        connection.getresponse().read()
        rows.append((due_s, time.time() - due_s))
        due_s += PROBE_S
    return np.array(rows)


@contextlib.contextmanager
def listening(broker: Mosquitto, until_s: float) -> Iterator[Any]:
    """Subscribe to all routes from another process. `get()` gives when each round a closure was issued and heard."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        yield pool.apply_async(_listen, (broker.port, until_s))


@contextlib.contextmanager
def probing(daemon: Daemon, until_s: float) -> Iterator[Any]:
    """Ask for /healthz on a fixed beat from another process. `get()` gives rows of time due and lateness."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        yield pool.apply_async(_probe, (daemon.port, until_s))
