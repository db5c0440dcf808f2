"""The rules that a vehicle obeys alone: in new trips, on the way, in cycles, in quotes and after a restart."""

import numpy as np
import pytest

from tests.support.desk import EAST, SOUTH, Desk
from tests.support.maps import draw
from tfo.routing.quotes.matrices import matrix_of
from tfo.routing.snapping import wishes_at
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.results.summary import Summary
from tfo_daemon.core.results.trip_rows import TripRows
from tfo_daemon.protocol.messages import Incident, LineString, Point, Schedule, Stop
from tfo_daemon.web.preview import HeldRoutesCopy, preview
from tfo_daemon.web.quotes.situations import Quoters, Wanted

PICTURE = """
            P
            8
    X1------A---2---3---B------9Y
            |           |
            |           |
            7           |
            |           |
            |           |
            |           |
            C-----4-----D
"""
ONE_WAY = {"PA": {"oneway": "yes"}}  # Or a vehicle could turn round at P, and so get past a banned turn.
TOWN = draw(PICTURE, ways=ONE_WAY)
DIRECT, ROUND = "AB", "ACDB"
RULES = {
    "avoid": {"geometry": LineString([TOWN.lon_lat(spot) for spot in "AB"])},
    "no_through": {"street": "AB"},
    "turn_ban": {"geometry": LineString([TOWN.lon_lat(spot) for spot in "1A2"])},
    "size_limit": {"geometry": Point(TOWN.lon_lat("3")), "max_height_m": 1.8},
}
each_kind = pytest.mark.parametrize("kind", RULES)


def rule(desk, kind, **fields):
    fields = RULES[kind] | fields
    ack = desk.incident("rule", fields.pop("geometry", None), kind=kind, **fields)
    assert ack.result == "accepted", ack.error
    return ack


def drive(desk, vehicle="v", **fields):
    desk.report(vehicle, "1", EAST, **{"to": "9"} | fields)
    return desk.route(vehicle)


def stay(desk, cycles=8):
    for _ in range(cycles):
        desk.report("v", "1", EAST, after=10)
        desk.cycle()


@pytest.fixture
def desk():
    return Desk(TOWN)


@each_kind
def test_a_new_trip_goes_round_with_a_true_eta_and_no_cycle_takes_it_back(desk, kind):
    closed = Desk(TOWN)
    closed.incident("closure", "3")
    rule(desk, kind)
    assert drive(desk) == drive(closed) == ROUND
    assert desk.held["v"].duration_s == closed.held["v"].duration_s
    stay(desk)
    assert desk.held["v"].version == 1


@each_kind
def test_a_vehicle_is_rerouted_when_a_rule_begins_and_goes_back_after_it_ends(desk, kind):
    drive(desk)
    desk.report("elsewhere", "7", SOUTH, to="4")
    stay(desk, 2)
    assert rule(desk, kind, ends_at=desk.now_s + 85).vehicles_rerouted == 1
    assert (desk.route("v"), desk.held["v"].reason, desk.held["v"].incident_ids) == (ROUND, "closure", ["rule"])
    stay(desk)
    assert desk.held["v"].version == 2
    stay(desk, 2)
    assert desk.route("v") == DIRECT


@each_kind
def test_a_rule_holds_only_in_its_hours_also_in_quotes_and_tables(desk, kind):
    rule(desk, kind, schedule=Schedule({"friday": ["12:00-13:00"]}))  # It is 08:00 on a Friday.
    assert drive(desk) == DIRECT
    wishes = wishes_at(*np.transpose([TOWN.lon_lat(spot) for spot in "19" * 8]), np.inf)
    for hours, metres in ((0, 650), (4.5, 1000), (5.5, 650)):
        depart_s = desk.now_s + 3600 * hours
        quoter = Quoters().get(desk.coordinator.roads, Wanted(0, (), depart_s), desk.coordinator.incidents)
        places = quoter.snapper.nearest(wishes)
        table = matrix_of(quoter, places.to(places), depart_s, lambda: None)
        route = quoter.plain_route(wishes[:2], depart_s, False)
        assert [table.metres[0, 1], route.metres] == pytest.approx([metres] * 2, abs=3)
        assert table.seconds[0, 1] == pytest.approx(route.route_s, abs=0.02)
    desk.now_s += 4.5 * 3600
    assert drive(desk, "later") == ROUND


@each_kind
def test_a_rule_binds_only_its_profiles_leg_by_leg_and_may_spare_emergencies(desk, kind):
    desk.profile("empty")
    rule(desk, kind, profiles=["empty"], allow_emergency=True)
    assert (drive(desk, "car"), drive(desk, "taxi", profile="empty")) == (DIRECT, ROUND)
    assert drive(desk, "ambulance", profile="empty", priority="emergency") == DIRECT
    desk.report("second", "X", EAST, stops=(Stop(*TOWN.at("1")), Stop(*TOWN.at("9"), profile="empty")))
    desk.report("first", "X", EAST, stops=(Stop(*TOWN.at("1"), profile="empty"), Stop(*TOWN.at("9"))))
    assert ("C" in desk.route("second"), "C" in desk.route("first")) == (True, False)


@each_kind
def test_a_later_leg_is_rerouted_when_a_rule_begins(desk, kind):
    desk.report("v", "X", EAST, stops=desk.stops("19"))
    assert rule(desk, kind).vehicles_rerouted == 1 and ROUND in desk.route("v")


@each_kind
@pytest.mark.parametrize("control_kind", ["plain", "uncoordinated"])
def test_the_control_group_obeys(kind, control_kind):
    desk = Desk(TOWN, CoordinatorParameters(control_share=0.5, control_kind=control_kind))
    rule(desk, kind)
    assert {drive(desk, f"v{number}") for number in range(8)} == {ROUND}
    assert desk.coordinator.fleet.trips["control"].any()


@each_kind
def test_a_rule_that_began_while_the_daemon_was_down_is_obeyed_on_a_new_map(desk, kind):
    rule(desk, kind, starts_at=desk.now_s + 4000)
    assert drive(desk) == DIRECT
    desk.town = draw(PICTURE, ways=ONE_WAY | {"CDB": {"lanes": "4"}})
    desk.restart(after=4010)
    stay(desk, 1)
    assert desk.route("v") == drive(desk, "new") == ROUND


@pytest.mark.parametrize(("kind", "fields"), [("avoid", {"cost_factor": 1.2}), ("size_limit", {"max_height_m": 2})])
def test_a_rule_that_does_not_bite_changes_nothing(desk, kind, fields):
    drive(desk, "before")
    assert rule(desk, kind, **fields).vehicles_rerouted == 0
    assert drive(desk) == DIRECT and desk.held["v"].duration_s == desk.held["before"].duration_s


def test_no_through_serves_its_own_streets_and_a_trip_with_no_other_way(desk):
    rule(desk, "no_through")
    desk.report("to", "1", EAST, to="3")
    desk.report("from", "2", EAST, to="9")
    desk.incident("crash", "4")
    assert [drive(desk), desk.route("to"), desk.route("from")] == [DIRECT, "A", "B"]
    assert {each.status for each in desk.held.values()} == {"ok"}


def test_a_trip_between_two_side_streets_does_not_keep_to_side_streets_to_enter_only_once():
    town = draw(
        """
        X-1-A-------B
            |       |
            |       |
        E---C-------D
        |   |
        F---G-9-Y
        """,
        ways={"ACG": {"highway": "primary"}},
    )
    desk = Desk(town)
    desk.incident("rule", kind="no_through", road_classes=["residential"])
    assert drive(desk) == "ACG"


def test_a_turn_ban_leaves_the_other_approaches_open_and_its_end_frees_a_trip(desk):
    rule(desk, "turn_ban")
    desk.report("other", "8", SOUTH, to="9")
    desk.incident("works", "7")
    desk.incident("more", LineString([TOWN.lon_lat(spot) for spot in "1A8"]), kind="turn_ban")
    desk.report("v", "1", EAST, to="9")
    assert desk.route("other") == DIRECT and desk.held["v"].status != "ok"
    assert desk.incident("rule", status="cleared").vehicles_rerouted == 1
    assert (desk.route("v"), desk.held["v"].status) == (DIRECT, "ok")


def test_a_size_limit_goes_by_the_profile_and_is_foreseen(desk):
    desk.profile("truck", weight_t=12)
    desk.incident("bridge", "3", kind="size_limit", max_weight_t=7.5, starts_at=desk.now_s + 40)
    assert (drive(desk, "car"), drive(desk, "truck", profile="truck")) == (DIRECT, ROUND)
    desk.profile("truck", weight_t=7.5)
    assert drive(desk, "lighter", profile="truck") == DIRECT


def test_a_profile_that_gains_a_cost_moves_its_vehicles_at_once():
    desk = Desk(draw(PICTURE, ways={"AB": {"toll": "yes"}}))
    desk.profile("ours")
    drive(desk, profile="ours")
    desk.profile("ours", road_cost_factors={"toll": 5})
    assert (desk.route("v"), desk.held["v"].reason) == (ROUND, "profile")


@each_kind
def test_the_preview_gives_the_price_that_the_rule_then_has(desk, kind):
    for vehicle in "ab":
        drive(desk, vehicle)
    desk.report("elsewhere", "7", SOUTH, to="4")
    before_s = desk.held["a"].duration_s
    told, _ = preview(Incident("rule", kind, **RULES[kind]), HeldRoutesCopy.of(desk.coordinator), [], desk.now_s)
    assert drive(desk, "unchanged") == DIRECT
    rule(desk, kind)
    assert (told.vehicle_ids, told.trips_moved) == (["a", "b"], 2)
    assert told.added_minutes == pytest.approx(2 * (desk.held["a"].duration_s - before_s) / 60, abs=0.06)


@each_kind
def test_the_report_charges_a_rule_with_the_detours_that_it_caused(desk, kind):
    desk.coordinator.recorder.is_keeping = True
    rule(desk, kind)
    drive(desk)
    desk.report("resident", "8", SOUTH, to="2")
    desk.report("resident", "2", EAST, after=15)
    for spot, heading, after in (("7", SOUTH, 15), ("4", EAST, 30), ("B", 0.0, 35), ("9", EAST, 20)):
        desk.report("v", spot, heading, after=after)
    desk.report("v", "9", EAST, after=5, speed_mps=0)
    trips = TripRows.join(desk.coordinator.recorder.take_ended())
    cost = Summary.of(trips, desk.coordinator.times.zone).incidents["rule"]
    assert (cost.trips, cost.arrived) == (1, 1)
    assert cost.extra_m == pytest.approx(350, abs=30) and 20 < cost.lost_s < 60
