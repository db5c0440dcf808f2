"""`cannot_pass`, `hold_route` and `trip_id`, and vehicles that stand at a closure."""

import numpy as np
import pytest

from tests.support.desk import EAST, NORTH, WEST, Desk
from tests.support.maps import draw
from tfo.traffic.history.provider_speeds import EdgeSpeeds
from tfo_daemon.protocol.messages import LatLon

PICTURE = """
    X1-----A-2--3--4-B---5---C--9Y
           |         |       |
           |         6       |
           |         |       |
           D----7----E---8---F
"""
TOWN = draw(PICTURE)
ONE_WAY = draw(PICTURE, ways={"AB": {"oneway": "yes"}})


@pytest.fixture
def desk():
    return Desk(TOWN)


def point(spot):
    return LatLon(*TOWN.at(spot))


def test_a_refused_road_is_avoided_for_the_rest_of_the_trip_and_by_that_vehicle_alone(desk):
    for vehicle in ("v", "other"):
        desk.report(vehicle, "1", EAST, to="9")
    (told,) = desk.report("v", "1", EAST, cannot_pass=point("3"), after=1)
    assert (told.reason, desk.state().cause) == ("cannot_pass", "cannot_pass")
    assert desk.route("v").startswith("ADE") and desk.route("other") == "ABC"
    assert desk.report("v", "1", EAST, cannot_pass=point("3"), after=1) == []
    desk.restart()
    desk.stand("v", "1", EAST, 60)
    desk.incident("works", "8")
    assert desk.route("v") == "ADEBC"
    desk.report("v", "1", EAST, to="5", after=5)
    assert desk.route("v") == "AB"


def test_at_a_junction_only_the_turn_is_refused(desk):
    desk.report("v", "2", EAST, to="6")
    assert desk.route("v") == "B"
    desk.report("v", "2", EAST, cannot_pass=point("B"), after=1)
    assert desk.route("v") == "BCFE"


def test_a_refusal_holds_on_later_legs(desk):
    desk.report("v", "1", EAST, stops=desk.stops("29"))
    desk.report("v", "1", EAST, cannot_pass=point("5"), after=1)
    assert desk.route("v") == "ABEFC"


def test_a_refusal_that_leaves_no_way_tells_the_desk(desk):
    desk.report("v", "1", EAST, to="9")
    (told,) = desk.report("v", "1", EAST, cannot_pass=LatLon(*TOWN.at("1", east=80)), after=1)
    assert told.status != "ok" and desk.open_alerts() & {"no_route", "at_closure"}


def test_a_refusal_that_cannot_be_used_is_warned_of(desk):
    desk.report("v", "1", EAST, cannot_pass=point("3"))
    desk.report("v", "1", EAST, to="9", cannot_pass=LatLon(*TOWN.at("3", north=500)), after=1)
    assert [each.rpartition(": ")[2] for each in desk.warnings] == [
        "the vehicle has no trip under way",
        "it is near no road",
    ]


def test_a_held_route_is_kept_in_a_jam_but_not_through_a_closure(desk):
    for vehicle, holds in (("holds", True), ("free", None)):
        desk.report(vehicle, "1", EAST, to="9", hold_route=holds)
    desk.coordinator.times.provide(
        EdgeSpeeds(np.array([TOWN.edge("BC")]), np.array([[0.5]])), desk.now_s, desk.now_s + 3600
    )
    for _ in range(14):
        desk.report("holds", "1", EAST, after=5)
        desk.stand("free", "1", EAST, 5)
    assert desk.route("holds") == "ABC" and desk.route("free").endswith("EFC")
    desk.incident("works", "5")
    assert desk.route("holds").endswith("EFC")


def test_a_cancelled_destination_is_ordered_again_by_a_new_trip_id(desk):
    assert desk.report("v", "1", EAST, to="9", trip_id=7)[0].trip_id == 7
    desk.take(desk.coordinator.cancel("v", desk.now_s)[0])
    assert desk.report("v", "1", EAST, to="9", trip_id=7, after=1) == desk.report("v", "1", EAST, to="9", after=1) == []
    assert len(desk.warnings) == 2 and "send a new `trip_id`" in desk.warnings[0]
    (told,) = desk.report("v", "1", EAST, to="9", trip_id=8, after=1)
    assert (told.status, told.reason, told.trip_id) == ("ok", "new_trip", 8)


@pytest.mark.parametrize("short_m", [2, 8, 14])
def test_a_vehicle_just_short_of_a_reported_point_is_turned_round_once(desk, short_m):
    desk.report("v", "3", EAST, to="9", east=-short_m - 20)
    desk.stand("v", "3", EAST, 20, east=-short_m)
    desk.incident("tape", "3")
    assert desk.route("v").startswith("ADE") and desk.held["v"].incident_ids == ["tape"]
    assert desk.stand("v", "3", EAST, 60, east=-short_m) == []
    assert desk.report("v", "2", WEST, after=10) == []


def test_a_vehicle_just_past_a_reported_point_drives_on(desk):
    desk.report("v", "3", EAST, to="9", east=8)
    desk.incident("tape", "3")
    assert desk.route("v") == "BC"


def test_a_vehicle_that_cannot_turn_back_from_the_tape_is_told_so_and_so_is_the_desk():
    desk = Desk(ONE_WAY)
    desk.report("v", "3", EAST, to="9", east=-8)
    desk.incident("tape", "3")
    told = desk.held["v"]
    assert (told.status, told.geometry) == ("unreachable", None) and desk.open_alerts() == {"at_closure"}
    desk.incident("tape", status="cleared")
    assert desk.route("v") == "BC" and desk.open_alerts() == set()


def test_a_change_of_profile_that_leaves_the_route_alone_is_no_reroute(desk):
    desk.coordinator.recorder.is_keeping = True
    desk.profile("occupied", height_m=2)
    desk.report("v", "6", NORTH, to="9")
    desk.report("v", "5", EAST, profile="occupied", after=15)
    desk.report("v", "9", EAST, after=18)
    (trips,) = desk.coordinator.recorder.take_ended()
    assert trips.rows["profile"].tolist() == [0] and desk.state().profile == "occupied"
