"""`python -m benchmarks.quotes MAP.osm.pbf`: quotes beside osrm-routed (MLD) over HTTP, on the same queries."""

import itertools
import multiprocessing
import os
import re
import selectors
import socket
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from benchmarks.common import Row
from benchmarks.osrm import MISSING, Osrm
from tests.support.osrm_replies import street_points
from tests.support.processes import PATIENCE_S, Daemon, Server
from tfo import load_map
from tfo.kernels.arrays import Floats
from tfo.kernels.compiling import CORES
from tfo.network.graph import RoadNetwork
from tfo_daemon.web.quotes.workers.pool import FIRST_WORKERS

CONNECTIONS = 8
_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)


class Taken(NamedTuple):
    wall_s: float
    cpu_s: float  # the server's


class Connection:
    """A client that costs little, since it shares the cores with the server."""

    def __init__(self, port: int, selector: selectors.BaseSelector) -> None:
        self._port = port
        self._selector = selector
        self._socket: socket.socket | None = None

    def ask(self, path: str) -> None:
        if self._socket is None:
            self._socket = socket.create_connection(("127.0.0.1", self._port))
            self._selector.register(self._socket, selectors.EVENT_READ, self)
        self._path = path
        self._head = b""
        self._socket.sendall(f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: keep-alive\r\n\r\n".encode())

    def read(self) -> bool:
        """Whether the answer is complete."""
        assert self._socket
        try:
            data = self._socket.recv(2**18)
        except ConnectionResetError:
            data = b""
        if not data:  # OSRM ends a connection after some hundreds of requests.
            self.close()
            self.ask(self._path)
            return False
        if not self._head:
            self._head, _, data = data.partition(b"\r\n\r\n")
            assert b" 200 " in self._head[:16] or b"NoRoute" in data or not data, data[:300]
            self._left = int(_LENGTH.findall(self._head)[0])
        self._left -= len(data)
        return not self._left

    def close(self) -> None:
        if self._socket:
            self._selector.unregister(self._socket)
            self._socket.close()
            self._socket = None


def workers_of(server: Server) -> list[str]:
    return Path(f"/proc/{server.process.pid}/task/{server.process.pid}/children").read_text().split()


def own_mib(pid: str) -> float:
    """The memory that a process shares with no other."""
    return sum(map(int, re.findall(r"Private_\w+: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text()))) / 1024


def cpu_s(server: Server) -> float:
    """With that of its workers."""
    ticks = 0
    for each in (server.process.pid, *workers_of(server)):
        fields = Path(f"/proc/{each}/stat").read_text().rpartition(")")[2].split()
        ticks += int(fields[11]) + int(fields[12])
    return ticks / os.sysconf("SC_CLK_TCK")


def ask_all(port: int, paths: list[str], connections: int) -> None:
    waiting = paths[::-1]
    with selectors.DefaultSelector() as selector:
        for _ in range(connections):
            Connection(port, selector).ask(waiting.pop())
        while selector.get_map():
            for key, _ in selector.select():
                if key.data.read():
                    key.data.ask(waiting.pop()) if waiting else key.data.close()


def answer_all(server: Server, paths: list[str], connections: int) -> Taken:
    started = Taken(time.perf_counter(), cpu_s(server))
    ask_all(server.port, paths, connections)
    return Taken(time.perf_counter() - started.wall_s, cpu_s(server) - started.cpu_s)


def compare(measure: str, servers: tuple[Server, Server], paths: list[str], connections: int, rounds: int) -> Row:
    """The medians of rounds that alternate, after a few requests that are not counted."""
    for server in servers:
        answer_all(server, paths[: len(paths) // 10 + 1], 1)
    taken = [[answer_all(server, paths, connections) for server in servers] for _ in range(rounds)]
    return row_of(measure, np.array(taken) / len(paths))


def row_of(measure: str, taken: Floats) -> Row:
    """`taken` has a `Taken` for each round and server."""
    (ours_ms, our_cpu_ms), (theirs_ms, their_cpu_ms) = 1000 * np.median(taken, axis=0)
    ratio = statistics.median(taken[:, 0, 0] / taken[:, 1, 0])
    remark = f"{ours_ms:,.3f} against {theirs_ms:,.3f} ms each; CPU {our_cpu_ms:,.3f} against {their_cpu_ms:,.3f} ms"
    return Row(measure, ratio, "× OSRM's time", remark)


def start_workers(daemon: Daemon, paths: list[str]) -> None:
    """The daemon starts them after some seconds of load."""
    deadline = time.monotonic() + PATIENCE_S
    while f'tfo_quote_workers{{region=""}} {min(FIRST_WORKERS, CORES)}' not in daemon.request("GET", "/metrics").text:
        assert time.monotonic() < deadline, "the daemon has started no workers"
        ask_all(daemon.port, paths, CONNECTIONS)


def rows(network: RoadNetwork, servers: tuple[Daemon, Server], routes: int, rounds: int) -> Iterator[Row]:
    points = street_points(network, max(routes + 1, 1000))
    trips = [f"/route/v1/driving/{origin};{goal}" for origin, goal in itertools.pairwise(points[: routes + 1])]
    with_steps = [f"{trip}?steps=true" for trip in trips]
    yield compare("Routes, one client", servers, trips[: routes // 2], 1, rounds)
    start_workers(servers[0], trips)
    yield compare(f"Routes, {CONNECTIONS} clients", servers, trips, CONNECTIONS, rounds)
    yield compare(f"Routes with steps, {CONNECTIONS} clients", servers, with_steps, CONNECTIONS, rounds)
    yield Row("A worker's own memory", max(map(own_mib, workers_of(servers[0]))), "MiB", "")
    for side, count in ((100, 5), (1000, 1)):
        yield compare(f"Table of {side:,} by {side:,}", servers, table_paths(points, side, count), 1, rounds)


def table_paths(points: list[str], side: int, count: int) -> list[str]:
    return [f"/table/v1/driving/{';'.join(points[n * side : (n + 1) * side])}" for n in range(count)]


def closure_s(daemon: Daemon, point: str) -> float:
    """The median time in which a closure is stored, and a new trip is then routed."""
    lon, lat = map(float, point.split(","))
    taken_s = []
    for _ in range(15):
        time.sleep(0.1)
        name = str(time.time())
        closure = {"incident_id": name, "kind": "closure", "geometry": {"type": "Point", "coordinates": [lon, lat]}}
        goal = {"lon": lon + 0.01, "lat": lat}
        trip = {"vehicle_id": name, "time": time.time(), "lon": lon - 0.01, "lat": lat, "destination": goal}
        started = time.perf_counter()
        daemon.request("POST", "/v1/incidents", json=closure).raise_for_status()
        daemon.request("POST", "/v1/positions", json=trip).raise_for_status()
        taken_s.append(time.perf_counter() - started)
        daemon.request("DELETE", f"/v1/incidents/{name}")
    return statistics.median(taken_s)


def _flood(port: int, paths: list[str], connections: int) -> None:
    while True:
        ask_all(port, paths, connections)


def flood_rows(network: RoadNetwork, daemon: Daemon) -> Iterator[Row]:
    points = street_points(network, 5000)
    trips = [f"/route/v1/driving/{origin};{goal}" for origin, goal in itertools.pairwise(points)]
    floods = {"routes": (trips, 64), "largest tables": ([f"/table/v1/driving/{';'.join(points[:1000])}"] * 100, 4)}
    for name, (paths, connections) in floods.items():
        quiet_s = closure_s(daemon, points[0])
        flood = multiprocessing.get_context("fork").Process(target=_flood, args=(daemon.port, paths, connections))
        flood.start()
        try:
            flooded_s = closure_s(daemon, points[0])
        finally:
            flood.kill()
        measure = f"A closure and a new trip, while {connections} clients ask for {name}"
        yield Row(
            measure, flooded_s / quiet_s, "× the usual time", f"{1000 * flooded_s:.0f} against {1000 * quiet_s:.0f} ms"
        )


def slow_down(daemon: Daemon, network: RoadNetwork) -> None:
    """A provider's speeds for a tenth of the roads. They fade, so each road's time depends on when it is reached."""
    edges = np.arange(0, network.edge_count, 10)
    nodes = network.shapes.node_id[network.shapes.first[edges, None] + (0, 1)].tolist()
    speeds = zip(nodes, (0.6 * 3.6 * network.edges.speed_mps[edges]).tolist(), strict=True)
    body = "".join(f"{a},{b},{kph:.1f}\n" for (a, b), kph in speeds)
    daemon.request("POST", "/v1/speeds", data=body).raise_for_status()


@click.command()
@click.argument("map_file", type=click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path))
@click.option("--routes", default=2000, help="In each round.")
@click.option("--rounds", default=5)
@click.option("--traffic", is_flag=True, help="Give TFO times that change along the way. OSRM has no such times.")
def main(map_file: Path, routes: int, rounds: int, traffic: bool) -> None:
    """Run it on an idle machine."""
    if not (osrm := Osrm.find()):
        raise click.ClickException(MISSING)
    network = load_map(map_file)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        osrm.prepare(map_file, folder)
        with Daemon(folder, "--map", map_file) as daemon, osrm.routed(folder) as routed:
            if traffic:
                slow_down(daemon, network)
                time.sleep(10)
                daemon.request("GET", "/v1/status?settled")
            click.echo(f"{map_file.name}, {network.edge_count:,} edges\n\n| measure | result | |\n|---|---:|---|")
            for row in itertools.chain(rows(network, (daemon, routed), routes, rounds), flood_rows(network, daemon)):
                click.echo(row.markdown())


if __name__ == "__main__":
    main()
