"""Quotes from worker processes: the daemon's own answers, under the daemon's own rules."""

import asyncio
import contextlib
import json
import math
import os
import re
import shutil
import signal
import socket
import time
from datetime import datetime
from http.client import parse_headers
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, DIRECT, TOWN, clearing, closure, position
from tests.support.clients import soon
from tests.support.maps import draw
from tests.support.processes import PATIENCE_S, Daemon, eventually
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.token_file import add_token, revoke_token
from tfo_daemon.telemetry.metrics import Metrics
from tfo_daemon.web.quotes.workers import pool, worker_process

pytestmark = pytest.mark.xdist_group("quote_workers")

TRIP = ";".join("{},{}".format(*TOWN.lon_lat(spot)) for spot in "19")
ROUTE = f"/route/v1/car/{TRIP}?annotations=nodes"
WORKERS = min(pool.FIRST_WORKERS, pool.CORES)


class Reply(NamedTuple):
    status: int
    headers: dict
    body: Any

    @property
    def way(self):
        return TOWN.letters(self.body["routes"][0]["legs"][0]["annotation"]["nodes"][1:-1])

    @property
    def timeless(self):
        return self.status, self.headers, re.sub(r"'arrives_(at|by)': '[^']*'", "", str(self.body))


class Connection(contextlib.AbstractContextManager):
    """One socket, which unlike a library's is never opened again in silence."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        self._replies = self.socket.makefile("rb")

    def __exit__(self, *_):
        self._replies.close()
        self.socket.close()

    def send(self, *paths, method="GET", body="", **headers):
        headers = {"Host": "127.0.0.1"} | headers | ({"Content-Length": len(body)} if body else {})
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        self.socket.sendall("".join(f"{method} {path} HTTP/1.1\r\n{lines}\r\n{body}" for path in paths).encode())

    def read(self):
        status = int(self._replies.readline().split()[1])
        headers = dict(parse_headers(self._replies))
        del headers["Date"]
        return Reply(status, headers, json.loads(self._replies.read(int(headers.pop("Content-Length")))))

    def ask(self, path, **options):
        self.send(path, **options)
        return self.read()


class Loaded(Daemon):
    token = None

    def request(self, method, path, **options):
        return super().request(method, path, headers={"Authorization": f"Bearer {self.token}"}, **options)

    def metric(self, name, text=None):
        text = text or self.request("GET", "/metrics").text
        return sum(map(float, re.findall(rf"^tfo_{name}{{.*}} (.*)", text, re.M)))

    def by_daemon(self):
        text = self.request("GET", "/metrics").text
        return self.metric("quotes_total", text) - self.metric("worker_quotes_total", text)

    @property
    def workers(self):
        """The ids of all that have ever been ready."""
        lines = [json.loads(line) for line in self.log.read_text().splitlines() if "quote worker ready" in line]
        return [line["pid"] for line in lines]

    def load(self, path=ROUTE):
        """Keep the daemon busy until its workers are ready."""
        with Connection(self.port) as first, Connection(self.port) as second:

            def flood():
                for connection in (first, second):
                    connection.send(*[f"{path}&steps=true"] * 200)
                assert {connection.read().status for connection in (first, second) for _ in range(200)} == {200}
                first.ask(path)
                return self.metric("quote_workers") >= WORKERS

            eventually(flood, PATIENCE_S)

    def from_worker(self, connection, path=ROUTE, **options):
        """Ask until a worker answers. The connection is then that worker's."""

        def attempt():
            before = self.metric("worker_quotes_total")
            reply = connection.ask(path, **options)
            return self.metric("worker_quotes_total") > before and reply

        return eventually(attempt, PATIENCE_S)


def start(folder, *flags):
    return Loaded(folder, "--cycle-s", 3600, "--log-format", "json", *flags)


def state_of(pid):
    """S is for sleeping, and Z for a process that has ended."""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    return "Z"


def is_running(pid):
    return state_of(pid) != "Z"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    with start(folder, "--map", shutil.copy(TOWN.path, folder), "--clock", "fleet") as daemon:
        for _ in range(20):
            assert daemon.request("GET", ROUTE).ok
        assert not daemon.metric("quote_workers")
        daemon.load()
        yield daemon
        with Connection(daemon.port) as connection:  # Neither a lent connection nor a frozen worker holds up the end.
            daemon.from_worker(connection)
            os.kill(daemon.workers[-1], signal.SIGSTOP)
            assert daemon.stop() == 0
        assert not any(map(is_running, daemon.workers))
        assert '"level": "error"' not in daemon.log.read_text()


@pytest.fixture
def connection(town):
    with Connection(town.port) as connection:
        town.from_worker(connection)
        yield connection


@pytest.mark.parametrize(
    "path",
    [
        f"/route/v1/driving/{TRIP}",
        f"/route/v1/car/{TRIP.replace(',', '%2C')}.json?steps=true&geometries=geojson&overview=full&radiuses=9%3B9",
        f"/with/region=default&steps=true/route/v1/car/{TRIP}?banner_instructions=true",
        f"/table/v1/car/{TRIP}?annotations=duration,distance",
        f"/nearest/v1/car/{TRIP}?number=3",
    ],
)
def test_a_worker_answers_as_the_daemon_does(town, connection, path):
    with Connection(town.port) as fresh:
        assert town.from_worker(connection, path).timeless == fresh.ask(path).timeless


def test_the_daemon_answers_all_else_on_the_same_connection_and_counts_each_quote_once(town, connection):
    posted = {"method": "POST", "body": json.dumps({"coordinates": [TOWN.lon_lat(spot) for spot in "19"]})}
    for path, options in (
        (f"{ROUTE}&depart_at=2031-05-05T08:00:00Z", {}),
        (f"{ROUTE}&alternatives=2", {}),
        (f"{ROUTE}&steps=maybe", {}),
        (f"/route/v1/lorry/{TRIP}", {}),
        (f"/match/v1/car/{TRIP}", {}),
        ("/route/v1/car", posted),
        ("/v1/incidents", {}),
        (ROUTE, {"Host": "example.com"}),
        (ROUTE, {"Origin": "https://example.com"}),
    ):
        town.from_worker(connection)
        by_workers = town.metric("worker_quotes_total")
        with Connection(town.port) as fresh:
            assert connection.ask(path, **options).timeless == fresh.ask(path, **options).timeless
        assert town.metric("worker_quotes_total") == by_workers
    before = town.metric("quotes_total")
    for _ in range(10):
        connection.ask(ROUTE)
    assert town.metric("quotes_total") == before + 10


def test_replies_keep_their_order_and_reach_a_client_that_reads_late(town, connection):
    paths = [f"/nearest/v1/car/{TRIP}?number={number % 3 + 1}" for number in range(30)]
    paths[10] += "&exclude=toll"
    connection.send(*paths)
    assert [len(connection.read().body["waypoints"][0]) for _ in paths] == [1, 2, 3] * 10

    long = f"/nearest/v1/car/{';'.join([TRIP] * 5)}?number=100"
    expected = town.from_worker(connection, long)
    count = 2**23 // len(json.dumps(expected.body))  # more than the sockets hold
    connection.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**20)
    before = town.by_daemon()
    connection.send(*[long] * count)
    eventually(lambda: town.by_daemon() > before)
    assert all(connection.read() == expected for _ in range(count))


def test_a_closure_holds_in_every_worker_once_acknowledged_even_if_they_have_not_run_since(town):
    with contextlib.ExitStack() as stack:
        connections = [stack.enter_context(Connection(town.port)) for _ in range(2 * WORKERS)]
        for message, before, after in ((closure("crash"), DIRECT, DETOUR), (clearing("crash"), DETOUR, DIRECT)):
            assert {town.from_worker(each).way for each in connections} == {before}
            for pid in (workers := list(filter(is_running, town.workers))):
                os.kill(pid, signal.SIGSTOP)
            try:
                assert town.request("POST", "/v1/incidents", json=message).ok
                for each in connections:
                    each.send(ROUTE)
            finally:
                for pid in workers:
                    os.kill(pid, signal.SIGCONT)
            assert {each.read().way for each in connections} == {after}


def test_a_worker_that_dies_is_replaced_and_its_waiting_quotes_are_answered(town, connection):
    dead = list(filter(is_running, town.workers))
    eventually(lambda: {state_of(pid) for pid in dead} == {"S"})  # The quote in a dead worker's hands would be lost.
    for pid in dead:
        os.kill(pid, signal.SIGSTOP)
    connection.send(ROUTE)
    for pid in dead:
        os.kill(pid, signal.SIGKILL)
    assert connection.read().way == DIRECT
    eventually(
        lambda: connection.ask(ROUTE) and len(set(town.workers[-len(dead) :]) - set(dead)) == len(dead), PATIENCE_S
    )
    assert town.from_worker(connection).way == DIRECT


def test_workers_go_by_the_fleets_clock(town, connection):
    for now_s in time.time() + np.array([60, 65]):
        assert town.request("POST", "/v1/positions", json=position("av", to=None, time=now_s)).ok
        (route,) = town.from_worker(connection).body["routes"]
        arrives_s = datetime.fromisoformat(route["arrives_at"]).timestamp()
        assert arrives_s == pytest.approx(now_s + route["duration"], abs=1)


def test_workers_follow_a_new_map(town, connection):
    one_way = draw("X1--A---3---B--9Y\n    |       |\n    C---5---D", ways={"AB": {"oneway": "-1"}})
    for drawn, way in ((one_way, DETOUR), (TOWN, DIRECT)):
        shutil.copy(drawn.path, town.log.parent)
        assert town.request("POST", "/v1/map/reload").ok
        assert [connection.ask(ROUTE).way, town.from_worker(connection).way] == [way, way]


def test_workers_keep_to_tokens_origins_and_regions_and_outlive_no_killed_daemon(tmp_path):
    tokens = tmp_path / "tokens.json"
    north_only = add_token(tokens, "north-desk", ["quote"], ["north"])
    maps = "--regions", f"north={TOWN.path},south={TOWN.path}"
    daemon = start(tmp_path, *maps, "--tokens-file", tokens, "--cors-origins", "https://desk.example")
    daemon.token = add_token(tokens, "root", ["admin"])
    north, south = (f"{ROUTE}&region={name}" for name in ("north", "south"))
    desk = {"Authorization": f"Bearer {north_only}", "Origin": "https://desk.example"}
    with daemon, Connection(daemon.port) as connection:
        daemon.load(f"{north}&access_token={north_only}")
        assert daemon.request("POST", "/v1/incidents?region=south", json=closure("crash")).ok
        assert daemon.from_worker(connection, south, Authorization=f"Bearer {daemon.token}").way == DETOUR
        assert connection.ask(north, Authorization=f"Bearer {daemon.token}").way == DIRECT
        for path, headers, status in (
            (south, desk, 403),
            (north, desk | {"Authorization": "Bearer wrong"}, 401),
            (north, {"Origin": desk["Origin"]}, 401),
            (north, desk | {"Origin": "https://other.example"}, 403),
        ):
            reply = daemon.from_worker(connection, north, **desk)
            assert (reply.way, reply.headers["Access-Control-Allow-Origin"]) == (DIRECT, desk["Origin"])
            assert connection.ask(path, **headers).status == status
        daemon.from_worker(connection, north, **desk)
        revoke_token(tokens, "north-desk")
        assert connection.ask(north, **desk).status == 401
    eventually(lambda: not any(map(is_running, daemon.workers)))


@contextlib.asynccontextmanager
async def eager(tmp_path, monkeypatch):
    """A daemon to which any two clients are a load, with a function that asks on two connections."""
    monkeypatch.setattr(pool, "LOOK_EVERY_S", 0.2)
    monkeypatch.setattr(pool, "START_SHARE", 0)
    monkeypatch.setattr(pool, "FIRST_WORKERS", 1)
    monkeypatch.setattr(pool, "MOST_WORKERS", 1)
    async with serving(tmp_path) as daemon:

        async def until(check):
            async def asked_and_checked():
                for _ in range(5):
                    replies = await asyncio.gather(*(daemon.ask("GET", ROUTE) for _ in range(2)))
                    assert [reply.status for reply in replies] == [200, 200]
                return await check()

            await soon(asked_and_checked, PATIENCE_S)

        yield daemon, until


async def test_a_stuck_worker_is_killed_and_an_idle_one_stopped(tmp_path, monkeypatch, logged):
    async with eager(tmp_path, monkeypatch) as (daemon, until):
        await until(lambda: daemon.metric("worker_quotes_total"))
        os.kill(int(re.search(r"'pid': (\d+)", logged())[1]), signal.SIGSTOP)
        with monkeypatch.context() as hurried:
            hurried.setattr(worker_process, "STALL_S", 0)
            await soon(lambda: "is stuck" in logged() and "will be replaced" in logged())
        monkeypatch.setattr(pool, "IDLE_S", 0)
        monkeypatch.setattr(pool, "IDLE_SHARE", 2)
        monkeypatch.setattr(pool, "START_SHARE", math.inf)
        await soon(lambda: "quote workers stopped" in logged())


async def test_the_pool_grows_only_while_its_workers_are_busy_and_have_connections_to_share(monkeypatch):
    class StandIn:
        is_ready, is_ending, connections, cores = True, False, 2, 0.5

        def __init__(self, *_):
            self.run = asyncio.Event().wait

        def check_progress(self):
            return self.cores

    def size_after_a_while():
        for _ in range(10):
            workers._adjust(1.0)
        return len(workers.workers)

    monkeypatch.setattr(pool, "WorkerProcess", StandIn)
    monkeypatch.setattr(pool, "CORES", 5)
    workers = pool.WorkerPool(DaemonSettings(), ["default"], Metrics(), lambda: None)
    monkeypatch.setattr(workers, "count_quotes", lambda: None)
    for connections, size in (([*range(200)], 0), (["alone"] * 200, 0), (["one", "other"] * 5, 0), ([1, 2] * 100, 2)):
        for connection in connections:
            workers.note(connection, 1.0)
        assert size_after_a_while() == size
    StandIn.cores, StandIn.connections = 0.9, 1
    assert size_after_a_while() == 2
    StandIn.connections = 2
    assert size_after_a_while() == 5


async def test_the_daemon_goes_on_alone_if_no_worker_can_start(tmp_path, monkeypatch, logged):
    async def has_said_so():
        return "could not start" in logged()

    monkeypatch.setattr(worker_process, "COMMAND", (*worker_process.COMMAND[:2], "no_such_module"))
    async with eager(tmp_path, monkeypatch) as (daemon, until):
        await until(has_said_so)
        assert (await daemon.ask("GET", ROUTE)).status == 200
