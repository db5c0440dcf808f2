"""What the console is sent, and who may ask for it."""

import numpy as np
import pytest

from tests.daemon.web.console.town import CRASH, READ_TOKEN, TOWN
from tests.support.processes import eventually
from tfo_daemon.web.console.frames import IDLE, REROUTED, ROUTED, STUCK

pytestmark = pytest.mark.xdist_group("console")

RUSH = [f"av-{number}" for number in range(300)]


def described(daemon, vehicle):
    return daemon.request("GET", "/console/vehicle", READ_TOKEN, params={"id": vehicle}).json()


def drawn(daemon, vehicle):
    """Its place, heading and state in a frame that shows the present."""
    frame = eventually(lambda: (frame := daemon.packet("frame"))["time_s"] == daemon.now_s and frame)
    slot = described(daemon, vehicle)["slot"]
    return frame["points"].reshape(-1, 2)[slot] / 1e6, frame["heading"][slot] * 360.0 / 256, frame["state"][slot]


def test_the_read_token_sees_everything_and_changes_nothing(daemon):
    daemon.report("av")
    plain = "session", "roads", "scenery", "frame", "conditions", "results", "vehicles"
    for path in (*plain, "usual?quarter=671", "vehicle?id=av", "routes?id=av"):
        statuses = [daemon.request("GET", f"/console/{path}", token).status_code for token in (READ_TOKEN, "wrong")]
        assert statuses == [200, 401], path
    assert daemon.request("POST", "/v1/incidents/preview", READ_TOKEN, json=CRASH).ok
    for method, path in (("POST", "/v1/incidents"), ("POST", "/v1/positions"), ("DELETE", "/v1/incidents/preview")):
        assert daemon.request(method, path, READ_TOKEN, json=CRASH).status_code == 403
    assert (daemon.incidents(), daemon.route("av")) == ([], "AB")


def test_only_the_page_s_own_files_are_served(daemon):
    assert daemon.request("GET", "/console/static/maplibre-gl.js", "none").ok
    for name in ("missing.js", "..%2Froutes.py"):
        assert daemon.request("GET", f"/console/static/{name}").status_code == 404


def test_a_frame_has_each_vehicle_s_place_heading_and_state(daemon):
    daemon.report("east")
    daemon.report("west", at="9", to="1", heading=270)
    place, heading, state = drawn(daemon, "west")
    assert (list(place), heading, state) == (pytest.approx(TOWN.lon_lat("9"), abs=1e-5), 270, ROUTED)
    assert drawn(daemon, "probe")[2] == IDLE

    daemon.request("POST", "/v1/incidents", json=CRASH)
    daemon.report("east")
    assert drawn(daemon, "east")[2] == REROUTED
    daemon.request(
        "POST", "/v1/incidents", json={"incident_id": "b", "kind": "closure", "osm_way_ids": [TOWN.way_id("CD")]}
    )
    daemon.report("east")
    assert drawn(daemon, "east")[2] == STUCK


def test_a_slowed_road_is_sent_with_its_share_of_the_usual_speed(daemon):
    slowdown = {"incident_id": "works", "kind": "slowdown", "osm_way_ids": [TOWN.way_id("AB")], "speed_kph": 9}
    assert len(daemon.packet("conditions")["slow"]) == 0
    daemon.request("POST", "/v1/incidents", json=slowdown | {"direction": "forward"})
    conditions = daemon.packet("conditions")
    assert list(conditions["slow"]) == [TOWN.edge("AB")]
    usual_kph = 36 / 1.3
    assert int(conditions["percent"][0]) == pytest.approx(100 * 9 / usual_kph, abs=3)
    assert conditions["incidents"][0]["streets"] == ["High Street"]


def test_a_preview_counts_the_vehicles_that_the_closure_then_reroutes(daemon):
    daemon.report("east-1", "east-2")
    daemon.report("west", at="9", to="1", heading=270)
    daemon.report("past", at="3", east=120)
    daemon.report("ambulance", priority="emergency")
    closure = CRASH | {"allow_emergency": True}
    preview = daemon.request("POST", "/v1/incidents/preview", json=closure).json()
    assert (sorted(preview["vehicle_ids"]), preview["streets"]) == (["east-1", "east-2", "west"], ["High Street"])
    ack = daemon.request("POST", "/v1/incidents", json=closure).json()
    assert (ack["vehicles_rerouted"], ack["edges_matched"]) == (preview["vehicles_affected"], preview["edges_matched"])


def test_a_preview_of_nothing_says_why(daemon):
    field = CRASH | {"geometry": {"type": "Point", "coordinates": TOWN.lon_lat("3", north=900)}}
    for body, status, word in ((field, 422, "road"), ([CRASH, CRASH], 400, "one"), ({}, 400, "incident_id")):
        response = daemon.request("POST", "/v1/incidents/preview", json=body)
        assert (response.status_code, word in response.json()["error"]) == (status, True), response.text


def test_a_rush_makes_hotspots_and_a_few_vehicles_none(daemon):
    daemon.cycle(*RUSH[:5])
    assert daemon.packet("conditions")["hotspots"] == []
    daemon.cycle(*RUSH)
    hotspots = daemon.packet("conditions")["hotspots"]
    through = sum(daemon.route(name) == "AB" for name in RUSH)
    assert 0 < through < len(RUSH)
    assert [spot["vehicles"] for spot in hotspots if spot["edge"] == TOWN.edge("AB")] == [through]
    assert [spot["load"] for spot in hotspots] == sorted((spot["load"] for spot in hotspots), reverse=True)


def test_the_option_shown_as_held_is_the_route_that_was_published(daemon):
    daemon.cycle(*RUSH)
    vehicles = [described(daemon, name) for name in RUSH[::5]]
    for vehicle in vehicles:
        (held,) = [option for option in vehicle["options"] if option["held"]]
        published = vehicle["assignment"]["geometry"]["coordinates"]
        assert np.allclose(held["line"][1:], published[1:], rtol=0, atol=1e-5)
    assert {option["via"] for vehicle in vehicles for option in vehicle["options"]} >= {"High Street", "Mill Lane"}


def test_the_price_of_a_second_change_is_shown_as_such_and_not_as_traffic(daemon):
    def prices_s(names):
        return {round(option["switch_s"]) for name in names for option in described(daemon, name)["options"]}

    daemon.cycle(*RUSH)
    moved = [name for name in RUSH if described(daemon, name)["assignment"]["reason"] == "congestion"]
    assert moved and prices_s(moved) == {0, 20}
    daemon.now_s += 50  # Their cooldown ends.
    daemon.cycle(*RUSH)
    daemon.cycle(*RUSH)
    assert 100 in prices_s(moved)


def test_the_options_begin_where_the_vehicle_is_now(daemon):
    daemon.cycle(*RUSH)
    daemon.report(*RUSH, east=15)
    vehicle = described(daemon, RUSH[0])
    assert [option["line"][0] for option in vehicle["options"]] == [vehicle["line"][0]] * 2


def test_on_an_empty_road_the_other_way_is_shown_unless_it_is_closed(daemon):
    daemon.report("av")
    (other,) = described(daemon, "av")["other_ways"]
    assert other["via"] == "Mill Lane"
    assert 24 < other["extra_s"] < 60  # 240 m more at 10 m/s, and four turns
    daemon.request("POST", "/v1/incidents", json=CRASH)
    assert described(daemon, "av")["other_ways"] == []


def test_vehicles_are_found_by_part_of_their_id_or_by_slot(daemon):
    daemon.report("Taxi 12/b", "taxi 1", "bus 1")

    def found(**query):
        return daemon.request("GET", "/console/vehicles", params=query).json()

    assert found(text="TAXI") == ["taxi 1", "Taxi 12/b"]
    assert found(slot=described(daemon, "Taxi 12/b")["slot"]) == ["Taxi 12/b"]
    assert [found(slot=slot) for slot in ("-1", "x", "99999", "9" * 5000)] == [[]] * 4
    assert "not tracked" in described(daemon, "nobody")["error"]


def test_a_quarter_that_is_not_of_the_week_is_refused(daemon):
    for quarter in ("", "672", "-1", "1.5", "9" * 5000):
        assert "from 0 to 671" in daemon.request("GET", "/console/usual", params={"quarter": quarter}).json()["error"]
