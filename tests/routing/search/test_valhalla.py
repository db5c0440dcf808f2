"""Candidates from a real `valhalla_service` on loopback, and from servers that fail."""

import contextlib
import itertools
import json
import socket
import subprocess
import threading
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import requests
from hypothesis import given
from hypothesis import strategies as st

from tests.support.maps import draw
from tests.support.processes import Server, eventually, free_port
from tfo import InputError, plan, plan_parameters
from tfo.network.graph import Places
from tfo.network.spatial.nearest import locate
from tfo.network.spatial.spans import Spans
from tfo.routing.geometry.outlines import Outliner
from tfo.routing.metric import Metric
from tfo.routing.search import valhalla as adapter
from tfo.routing.search.alternatives import RouteParameters, alternative_routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.search.shape_matching import ShapeMatcher, decode_polyline
from tfo.routing.search.valhalla import Valhalla, ValhallaParameters
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.protocol.messages import LatLon, Position
from tfo_simulators.fleets import FleetParameters, generate_trips

pytestmark = pytest.mark.xdist_group("valhalla")

ENVIRONMENT = Path(__file__).parents[3] / ".venv-valhalla"
CONFIG = "import json, valhalla; print(json.dumps(valhalla.get_config(tile_extract='', tile_dir='.')))"
THREE = RouteParameters(routes=3)
TOWN = draw("""
    X1--A-------B--9Y
        |       |
        C-------D
""")


@pytest.fixture(scope="module")
def server(tmp_path_factory, helsinki_file):
    programs = next(ENVIRONMENT.glob("lib/*/site-packages/valhalla/bin"), None)
    if not programs:
        pytest.skip("needs Valhalla, which .ci/steps/valhalla installs with Python 3.12 or later")
    folder, port = tmp_path_factory.mktemp("valhalla"), free_port()
    text = subprocess.check_output([ENVIRONMENT / "bin" / "python", "-c", CONFIG], cwd=folder, text=True)
    config = json.loads(text.replace("ipc:///tmp/", "ipc://"))  # Its sockets go in its own folder.
    config["httpd"]["service"]["listen"] = f"tcp://127.0.0.1:{port}"
    (folder / "valhalla.json").write_text(json.dumps(config))
    build = [programs / "valhalla_build_tiles", "-c", "valhalla.json", "-j", "1", helsinki_file]
    subprocess.run(build, cwd=folder, check=True, capture_output=True)
    with Server([programs / "valhalla_service", "valhalla.json", 1], port, folder / "valhalla.log"):
        url = f"http://127.0.0.1:{port}"
        eventually(lambda: requests.get(f"{url}/status", timeout=60).ok)
        yield url


@contextlib.contextmanager
def answering(status, body):
    """A server that gives every request the same answer."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{http.server_port}"
        finally:
            http.shutdown()


def client(url, **settings):
    return Valhalla(ValhallaParameters(**{"valhalla_url": url, "valhalla_timeout_s": 60} | settings))


def trips_on(metric, count):
    """The metric, some queries on it, and their fastest routes."""
    network = metric.network
    edges = np.random.default_rng(0).choice(np.flatnonzero(network.core & ~metric.is_closed), (2, count))
    queries = metric.queries(*(Places(e.astype(np.int32), network.edges.length_m[e] / 2) for e in edges))
    queries = queries.take(np.flatnonzero(np.diff(fastest_routes(metric, queries).first) >= 3))
    return metric, queries, fastest_routes(metric, queries)


def listed(found):
    routes, query = found
    return [(query[route], routes.path(route).tolist()) for route in range(routes.size)]


def assert_legal_and_open(metric, queries, routes, owner):
    turns = metric.network.turns
    for route, query in enumerate(owner):
        path = routes.path(route)
        assert path[0] in queries.source_link[query] and turns.link_edge[path[-1]] in queries.target_edge[query]
        assert not metric.is_closed[turns.link_edge[path]].any()
        for link, onto in itertools.pairwise(path):
            assert onto in turns.to[turns.first[link] : turns.first[link + 1]]


def test_its_routes_are_found_on_our_roads_and_differ_from_ours(server, helsinki):
    trips, source = trips_on(Metric(helsinki), 150), client(server)
    found = source.alternative_routes(*trips, THREE)
    counts = source.take_counts()
    assert sum(counts.values()) == trips[2].size and counts["matched"] > 0.8 * trips[2].size
    assert_legal_and_open(*trips[:2], *found)
    ours = listed(alternative_routes(*trips, THREE))
    assert sum(route not in ours for route in listed(found)) >= 3
    assert max(Counter(found[1].tolist()).values()) <= 2 and (np.diff(found[1]) >= 0).all()


def test_closures_reach_it_as_exclusions(server, helsinki):
    used = helsinki.turns.link_edge[trips_on(Metric(helsinki), 100)[2].links]
    busiest = next(edge for edge, _ in Counter(used.tolist()).most_common() if helsinki.edges.twin[edge] >= 0)
    closed = Spans.whole(helsinki, np.array([busiest, helsinki.edges.twin[busiest]]))
    trips, matched = trips_on(Metric(helsinki, closed=closed), 100), []
    for exclusions in (0, 50):
        source = client(server, valhalla_exclusions=exclusions)
        assert_legal_and_open(*trips[:2], *source.alternative_routes(*trips, THREE))
        matched.append(source.take_counts()["matched"])
    assert matched[0] + 5 < matched[1]


def test_more_closures_than_it_allows_are_cut_to_its_limit(server, helsinki):
    outlying = np.flatnonzero(~helsinki.core)
    trips = trips_on(Metric(helsinki, closed=Spans.whole(helsinki, outlying)), 20)
    within, beyond = client(server), client(server, valhalla_exclusions=1000)
    within.alternative_routes(*trips, THREE)
    assert within.take_counts()["matched"] > trips[2].size / 2
    assert listed(beyond.alternative_routes(*trips, THREE)) == listed(alternative_routes(*trips, THREE))
    assert beyond.take_counts() == {"refused": trips[2].size}


def test_a_plan_and_a_cycle_both_take_its_candidates(server, helsinki):
    trips = generate_trips(helsinki, FleetParameters(vehicles=60), 0)
    summary = plan(helsinki, trips, plan_parameters(valhalla_url=server, valhalla_timeout_s=60)).summary
    assert summary["valhalla"]["matched"] > 40 and summary["cost"] < summary["cost_shortest"]

    settings = ValhallaParameters(valhalla_url=server, valhalla_timeout_s=60)
    coordinator = Coordinator(helsinki, CoordinatorParameters(valhalla=settings))
    rows = zip(trips.vehicle_id, *(column.tolist() for column in trips[1:5]), strict=True)
    coordinator.report([Position(name, 0.0, lat, lon, destination=LatLon(*to)) for name, lat, lon, *to in rows], 0.0)
    _, cycle = coordinator.begin_cycle(60.0)
    cycle.run()
    assert cycle.report.valhalla["matched"] > 30


@pytest.mark.parametrize(
    ("status", "body", "outcome"),
    [
        (500, b"", "unavailable"),
        (200, b"<html>", "unavailable"),
        (200, b"[]", "unavailable"),
        (200, b'{"trip": {"legs": [{"shape": "?"}]}}', "unavailable"),
        (200, b'{"trip": {"legs": [{"shape": "??AA"}]}}', "unmatched"),
        (400, b'{"error_code": 442}', "refused"),
    ],
)
def test_a_bad_answer_leaves_the_trip_to_our_router(helsinki, status, body, outcome):
    trips = trips_on(Metric(helsinki), 20)
    with answering(status, body) as url:
        source = client(url)
        assert listed(source.alternative_routes(*trips, THREE)) == listed(alternative_routes(*trips, THREE)) != []
    assert source.take_counts() == {outcome: trips[2].size}


def test_a_server_that_is_down_is_rested_and_its_password_is_not_logged(helsinki, caplog):
    trips = trips_on(Metric(helsinki), adapter.BATCH + 50)
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        source = client(f"http://user:secret@127.0.0.1:{taken.getsockname()[1]}", valhalla_requests=1)
        assert listed(source.alternative_routes(*trips, THREE)) == listed(alternative_routes(*trips, THREE))
    assert source.take_counts() == {"unavailable": trips[2].size}
    assert caplog.text.count("is failing") == 1 and "secret" not in caplog.text


def test_a_silent_server_is_left_when_the_time_is_up(helsinki):
    trips = trips_on(Metric(helsinki), 30)
    ours = listed(alternative_routes(*trips, THREE))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        source, started = client(f"http://127.0.0.1:{silent.getsockname()[1]}"), time.monotonic()
        assert listed(source.alternative_routes(*trips, THREE, within_s=0.5)) == ours
    assert time.monotonic() - started < 30 and source.take_counts() == {"no_time": trips[2].size}
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("valhalla")]


def test_a_url_needs_its_scheme():
    with pytest.raises(InputError, match="must begin with http"):
        ValhallaParameters(valhalla_url="localhost:8002")


@pytest.mark.parametrize(
    ("line", "closed", "route"),
    [("1AB9", [], "AB"), ("1ACDB9", [], "ACDB"), ("1ACDB9", ["CD"], None), ("1ADB9", [], None), ("1", [], None)],
)
def test_a_line_is_matched_only_to_open_roads_under_it(line, closed, route):
    network = TOWN.network
    metric = Metric(network, closed=Spans.whole(network, np.array([TOWN.edge(name) for name in closed], np.int32)))
    ends = [Places(np.array([TOWN.edge(name)]), np.array([at_m])) for name, at_m in (("XA", 25.0), ("BY", 75.0))]
    assert locate(network, ends[0]).lon == pytest.approx(TOWN.at("1")[1])
    found = ShapeMatcher(network).match(metric, metric.queries(*ends), 0, *np.array([TOWN.at(s) for s in line]).T)
    assert (found and TOWN.letters(next(iter(Outliner(network).outlines(found))).node_ids)) == route


@given(st.lists(st.tuples(st.integers(-90_000_000, 90_000_000), st.integers(-180_000_000, 180_000_000)), min_size=1))
def test_a_polyline_decodes_to_its_points(points):
    text = ""
    for change in np.diff([(0, 0), *points], axis=0).ravel().tolist():
        value = ~(change << 1) if change < 0 else change << 1
        while value >= 32:
            text, value = text + chr((32 | value & 31) + 63), value >> 5
        text += chr(value + 63)
    assert np.transpose(decode_polyline(text)) == pytest.approx(np.array(points) / 1e6)
