"""Feeds, mappings and awkward text, through the real commands and one daemon."""

import csv
import gzip
import http.server
import json
import threading
import time
from datetime import datetime
from urllib.parse import quote

import pytest
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from tests.daemon.feeds.samples import (
    FAR_AWAY,
    TOWN,
    box,
    cifs_event,
    cifs_xml,
    geographies,
    gtfs,
    open511,
    policy,
    road_event,
    rule,
    work_zone,
    wzdx,
)
from tests.support.brokers import RedisServer
from tests.support.clients import MqttClient, soon
from tests.support.processes import Daemon, Mosquitto, eventually
from tfo.errors import InputError
from tfo.planning.trips import read_trips
from tfo_cli.main import tfo
from tfo_daemon.protocol.position_fields import FieldMapping

pytestmark = pytest.mark.xdist_group("inputs")

KEY = "k3y-of-the-feed"
HEADER_KEY = "k3y-in-a-header"
OWNTRACKS = "vehicle_id=tid,time=tst:s,heading_deg=cog,speed_mps=vel:km/h,destination.lat=to.1,destination.lon=to.0"
AWKWARD = ["a/b", "+", "#", "a%2Fb", "a?x=1&y", "é \x00\n\x1b[2J", "{x}:meta", "<img src=x>", "=1+1", "..", '"a,b"']


class Publisher(http.server.BaseHTTPRequestHandler):
    """Serves `answers[path]`: a status, a body, and how many more bytes than that it announces."""

    answers = {"/works": (200, wzdx(), 0), "/buses": (200, gtfs(), 0), "/mds": (200, b"[]", 0)}  # noqa: RUF012

    def do_GET(self):
        status, body, missing = self.answers.get(self.path) or self.answers[self.path.partition("?")[0]]
        if self.path.startswith("/works") and self.headers["Authorization"] != f"Bearer {HEADER_KEY}":
            status = 401
        self.send_response(status)
        self.send_header("Content-Length", str(len(body) + missing))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "closures.xml").write_bytes(cifs_xml())
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Publisher)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    site = f"http://127.0.0.1:{server.server_port}"
    flags = ["--map", TOWN.path, "--incident-feeds", f"works={site}/works?key={KEY},file=closures.xml"]
    flags += [
        "--position-feeds",
        f"bus={site}/buses,mds={site}/mds",
        "--incident-poll-s",
        0.1,
        "--position-poll-s",
        0.1,
    ]
    (folder / "headers").write_text(f"works=Authorization: Bearer {HEADER_KEY}\n")
    flags += ["--feed-headers-file", "headers"]
    flags += ["--position-fields", OWNTRACKS, "--max-body-bytes", 2**20, "--log-format", "text"]
    with (
        server,
        Mosquitto(folder) as broker,
        RedisServer(folder, durable=False) as store,
        Daemon(folder, *flags, "--mqtt", broker.url, "--redis", store.url) as running,
    ):
        running.folder, running.site, running.broker = folder, site, broker
        yield running
        server.shutdown()


def held(daemon, source=None):
    views = daemon.request("GET", "/v1/incidents").json()
    return {view["incident_id"] for view in views if view["source"] == source}


def metric(daemon, name, **labels):
    families = text_string_to_metric_families(daemon.request("GET", "/metrics").text)
    return sum(s.value for f in families for s in f.samples if s.name == name and labels.items() <= s.labels.items())


def incident(daemon, *arguments):
    verb, *rest = map(str, arguments)
    return CliRunner().invoke(tfo, ["incident", verb, "--url", daemon.url, *rest], catch_exceptions=False).stdout


def report(daemon, name):
    lat, lon = TOWN.at("1")
    position = {"vehicle_id": name, "time": time.time(), "lat": lat, "lon": lon, "heading_deg": 90}
    position["destination"] = dict(zip(("lat", "lon"), TOWN.at("9"), strict=True))
    assert daemon.request("POST", "/v1/positions", json=position).json()["accepted"] == 1


def route(daemon, name):
    return TOWN.letters(daemon.request("GET", f"/v1/assignments/{quote(name, safe='')}").json()["osm_node_ids"])


def test_a_polled_feed_closes_a_road_keeps_it_closed_while_it_fails_and_then_clears_it(daemon):
    report(daemon, "car")
    snapshot = wzdx(work_zone("1", "BC"), work_zone("2", FAR_AWAY))
    Publisher.answers["/works"] = 200, gzip.compress(snapshot), 0
    eventually(lambda: metric(daemon, "tfo_feed_events", feed="works", outcome="outside_map") == 1)
    assert held(daemon, "works") == {"works:1"} and route(daemon, "car").endswith("EFC")

    failures = [(500, wzdx(), 0), (200, wzdx(), 10), (200, snapshot[:99], 0), (200, b"", 0), (200, b"<html/>", 0)]
    failures += [(200, b'{"events": null}', 0), (200, f"{HEADER_KEY}\n{{".encode(), 0)]
    for failure in (*failures, (200, b"", 2**21), (200, gzip.compress(wzdx() + b" " * 2**21), 0)):
        Publisher.answers["/works"] = 200, snapshot, 0  # A success ends the backing off.
        enough = metric(daemon, "tfo_feed_polls_total", feed="works", result="ok") + 1
        eventually(lambda n=enough: metric(daemon, "tfo_feed_polls_total", feed="works", result="ok") >= n)
        Publisher.answers["/works"] = failure
        enough = metric(daemon, "tfo_feed_polls_total", feed="works", result="failed") + 2
        eventually(lambda n=enough: metric(daemon, "tfo_feed_polls_total", feed="works", result="failed") >= n)
        assert held(daemon, "works") == {"works:1"}
    Publisher.answers["/works"] = 200, wzdx(), 0
    eventually(lambda: not held(daemon, "works"))
    assert "the server answered 500" in daemon.log.read_text() and KEY not in daemon.log.read_text()
    assert "JSON or XML: '***'" in daemon.log.read_text() and HEADER_KEY not in daemon.log.read_text()


def test_a_file_is_polled(daemon):
    (daemon.folder / "closures.xml").write_bytes(cifs_xml(cifs_event("c", "DE")))
    eventually(lambda: held(daemon, "file") == {"file:c"})
    (daemon.folder / "closures.xml").write_bytes(cifs_xml())
    eventually(lambda: not held(daemon, "file"))


def test_buses_are_tracked_as_probes(daemon):
    before = metric(daemon, "tfo_positions_total", outcome="tracked")
    Publisher.answers["/buses"] = 200, gtfs(("7", *TOWN.at("7")), ("8", 47.6, -122.3), time_s=time.time()), 0
    eventually(lambda: metric(daemon, "tfo_feed_events", feed="bus", outcome="outside_map") == 1)
    assert metric(daemon, "tfo_positions_total", outcome="tracked") == before + 1
    assert daemon.request("GET", "/v1/assignments/bus:7").status_code == 404


def test_owntracks_positions_are_read_through_the_mapping(daemon):
    lat, lon = TOWN.at("3")
    message = {"_type": "location", "tid": "JP", "tst": int(time.time()), "lat": lat, "lon": lon, "cog": 270, "vel": 36}
    assert daemon.request("POST", "/v1/positions", json=message | {"to": TOWN.lon_lat("9")}).ok
    assert route(daemon, "JP") == "BEFC"  # It is heading west, away from its destination.
    assert "mapped from `tst`" in daemon.request("POST", "/v1/positions", json={"tid": "JP"}).json()["error"]


def test_a_mapping_converts_units_and_names_its_mistakes():
    mapping = FieldMapping(
        ["vehicle_id=id", "time=t:ms", "lat=p.0:e7", "lon=p.1:e7", "speed_mps=v:mph", "heading_deg=h"]
    )
    found = mapping.decode(b'{"id": 7, "t": "1500000", "p": [480000000, 170000000], "v": 10, "h": -1}')
    assert (found.vehicle_id, found.heading_deg) == ("7", None)
    assert (found.time, found.lat, found.lon, found.speed_mps) == pytest.approx((1500, 48, 17, 4.4704))
    for text, cause in (
        ("speed=vel", "did you mean 'speed_mps'"),
        ("speed_mps=v:kmph", "km/h"),
        ("lat", "OURS=THEIRS"),
    ):
        with pytest.raises(InputError, match=cause):
            FieldMapping([text])


def test_importing_again_clears_what_has_left_and_a_cut_off_file_clears_nothing(daemon, tmp_path):
    path, events = tmp_path / "works.json", [work_zone("a", "DE"), work_zone("b", "EF"), work_zone("c", FAR_AWAY)]
    path.write_bytes(wzdx(*events))
    assert len(json.loads(incident(daemon, "import", path, "--preview"))) == 3
    assert incident(daemon, "import", path, "--source", "dot") == "WZDx: 2 accepted, 1 outside the map\n"
    path.write_bytes(wzdx(*events)[:-5])
    with pytest.raises(InputError, match="cut off"):
        incident(daemon, "import", path, "--source", "dot")
    assert held(daemon, "dot") == {"dot:a", "dot:b"}
    Publisher.answers["/once"] = 200, wzdx(events[2]), 0
    counts = json.loads(incident(daemon, "import", f"{daemon.site}/once", "--source", "dot", "--json"))
    assert (counts["cleared"], counts["outside_map"], held(daemon, "dot")) == (2, 1, set())


def test_every_page_of_a_feed_is_read_with_its_key_or_nothing_changes(daemon):
    first, second = f"/events?key={KEY}", f"/events?offset=1&key={KEY}"
    Publisher.answers[first] = 200, open511(road_event("a", "DE"), next_url="/events?offset=1"), 0
    Publisher.answers[second] = 200, open511(road_event("b", "EF")), 0
    arguments = "import", daemon.site + first, "--source", "paged"
    assert incident(daemon, *arguments) == "Open511: 2 accepted\n"
    for status, link, cause in (
        (500, None, "page 2"),
        (200, second, "circle"),
        (200, "//localhost:1/", "another server"),
    ):
        Publisher.answers[second] = status, open511(next_url=link), 0
        with pytest.raises(InputError, match=cause):
            incident(daemon, *arguments)
        assert held(daemon, "paged") == {"paged:a", "paged:b"}
    (daemon.folder / "page.json").write_bytes(open511(next_url="/events?offset=1"))
    assert incident(daemon, "import", daemon.folder / "page.json", "--source", "paged") == "Open511: no events\n"
    Publisher.answers[first] = 200, open511(), 0
    assert incident(daemon, *arguments) == "Open511: 2 cleared\n"


def test_policies_find_their_geographies_beside_them_or_where_they_are_told(daemon, tmp_path):
    policies = json.dumps({"data": {"policies": [policy("p", rule("g"))]}}).encode()
    shapes = json.dumps({"data": {"geographies": geographies({"g": box("7")})}}).encode()
    Publisher.answers |= {"/v1/policies": (200, policies, 0), "/v1/geographies": (200, shapes, 0)}
    (path := tmp_path / "policies.json").write_bytes(policies)
    with pytest.raises(InputError, match="feed_geographies"):
        incident(daemon, "import", path, "--preview")
    fetched = incident(daemon, "import", f"{daemon.site}/v1/policies", "--preview")
    assert json.loads(fetched)[0]["geometry"]["coordinates"] == [box("7")["coordinates"]]
    assert (
        incident(daemon, "import", path, "--preview", "--feed-geographies", f"{daemon.site}/v1/geographies") == fetched
    )
    (tmp_path / "geographies.json").write_bytes(shapes)
    assert incident(daemon, "import", path, "--preview") == fetched


def test_mds_telemetry_is_polled(daemon):
    lat, lon = TOWN.at("4")
    point = {"device_id": "d", "timestamp": int(1000 * time.time()), "location": {"lat": lat, "lng": lon}}
    Publisher.answers["/mds"] = 200, json.dumps({"version": "2.0.0", "telemetry": [point]}).encode(), 0
    eventually(lambda: metric(daemon, "tfo_feed_events", feed="mds", outcome="accepted") == 1)


def test_what_is_not_used_is_named_in_answers_on_standard_error_and_once_in_the_log(daemon):
    closure = {"incident_id": "typo", "kind": "closure", "street": "Mill Lane", "until": "2099-01-01T00:00:00Z"}
    hint = ["`until` is not used; did you mean `ends_at`?"]
    assert daemon.request("POST", "/v1/incidents/preview", json=closure).json()["warnings"] == hint
    acks = daemon.request("POST", "/v1/incidents", json=[closure, {"incident_id": "typo", "status": "cleared"}]).json()
    assert [ack["warnings"] for ack in acks] == [hint, []]
    position = {"vehicle_id": "odd", "time": time.time(), "lat": 48, "lon": 17, "fuel": 3}
    assert daemon.request("POST", "/v1/positions", json=position).json()["warnings"] == ["not used: `fuel`"]

    (draft := daemon.folder / "draft").write_bytes(cifs_xml(cifs_event("c", FAR_AWAY, contractor="Moles")))
    assert "`contractor`" in CliRunner().invoke(tfo, ["incident", "import", str(draft), "--preview"]).stderr
    draft.replace(daemon.folder / "closures.xml")
    enough = metric(daemon, "tfo_feed_polls_total", feed="file", result="ok") + 4
    eventually(lambda: metric(daemon, "tfo_feed_polls_total", feed="file", result="ok") >= enough)
    assert [daemon.log.read_text().count(name) for name in ("`contractor`", "`until`")] == [1, 1]


def test_a_stretch_is_closed_from_tomorrow_morning(daemon):
    flags = "--street", "Hlavná", "--between", "BE", "CF", "--starts-at", "tomorrow 06:00", "--ends-at", "5:00"
    assert incident(daemon, "add", "--id", "later", *flags).startswith("later: 2 edges matched")
    (view,) = [each for each in daemon.request("GET", "/v1/incidents").json() if each["incident_id"] == "later"]
    starts, ends = (datetime.fromisoformat(view[name]).astimezone() for name in ("starts_at", "ends_at"))
    assert (starts.hour, ends.hour, (ends.date() - starts.date()).days) == (6, 5, 1)
    incident(daemon, "clear", "later")


def test_a_body_that_unpacks_past_the_limit_is_refused(daemon):
    packed = gzip.compress(b" " * 2**25)
    answer = daemon.request("POST", "/v1/positions", data=packed, headers={"Content-Encoding": "gzip"})
    assert answer.status_code in (400, 413) and daemon.is_up()


def test_a_street_is_previewed_and_closed_by_name(daemon):
    assert "2 edges, 400 m in all, of Hlavná" in incident(daemon, "add", "--street", "hlavna", "--preview")
    assert not held(daemon)
    with pytest.raises(InputError, match="did you mean 'Mill Lane'"):
        incident(daemon, "add", "--street", "Mil Lane")
    assert incident(daemon, "add", "--id", "fair", "--street", "MILL LANE").startswith("fair: 2 edges matched")
    assert incident(daemon, "clear", "fair") == "fair: cleared\n"


async def test_awkward_vehicle_ids_stay_apart_in_topics_urls_and_the_store(daemon):
    async with MqttClient(daemon.broker.port) as client:
        for name in AWKWARD:
            report(daemon, name)
        await soon(lambda: all(map(client.held, AWKWARD)))
    async with MqttClient(daemon.broker.port) as late:  # Each is retained, so each has a topic of its own.
        await soon(lambda: all(map(late.held, AWKWARD)))
    for name in set(AWKWARD) - {".."}:
        assert daemon.request("GET", f"/v1/assignments/{quote(name, safe='')}").json()["vehicle_id"] == name


def test_awkward_incident_ids_are_listed_logged_and_cleared_as_text(daemon):
    for name in AWKWARD:
        incident(daemon, "add", "--id", name, "--street", "Mill Lane", "--description", name)
    listing = incident(daemon, "list").splitlines()
    assert held(daemon) == set(AWKWARD) and len(listing) == 1 + len(AWKWARD) and all(map(str.isprintable, listing))
    for name in AWKWARD:
        incident(daemon, "clear", name)
    assert not held(daemon)
    assert repr(AWKWARD[5]) in daemon.log.read_text() and "\x1b[2J" not in daemon.log.read_text()


def test_awkward_ids_are_no_formulas_in_a_plan_and_a_feed_closes_its_roads(tmp_path):
    names, ends = ["=1+1", "@x", '"a,b"', "-5"], [*TOWN.at("1"), *TOWN.at("9")]
    with (tmp_path / "trips.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [["id", "origin lat", "origin lon", "dest lat", "dest lon"], *([n, *ends] for n in names)]
        )
    assert read_trips(tmp_path / "trips.csv").vehicle_id == names
    (tmp_path / "feed").write_bytes(wzdx(work_zone("1", "BC"), work_zone("2", FAR_AWAY)))
    flags = ["--map", TOWN.path, "--trips", tmp_path / "trips.csv", "--incidents", tmp_path / "feed", "--out", tmp_path]
    CliRunner().invoke(tfo, ["plan", "--points", "--no-store", *map(str, flags)], catch_exceptions=False)
    for table in ("assignments.csv", "points.csv"):
        rows = csv.DictReader((tmp_path / table).read_text().splitlines())
        assert {row["vehicle_id"] for row in rows} == {"'=1+1", "'@x", '"a,b"', "-5"}
    routes = json.loads((tmp_path / "routes.geojson").read_text())["features"]
    assert all(TOWN.letters(route["properties"]["osm_node_ids"]).endswith("EFC") for route in routes)
