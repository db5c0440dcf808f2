"""A route keeps to its vehicle's profile, by whichever path it was made."""

import json

import numpy as np
import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.profiles import ProfileConflict
from tfo_daemon.core.trips.intake import UNKNOWN_PROFILE

PICTURE = """
    W1--X---A---2---B-3-Y--9Z
            |       |
            C---5---D
            |       |
            E---7---F
"""
TOWN = draw(PICTURE, ways={"AB": {"maxheight": "2.5"}})
LOW, MIDDLE, FAR = "XABY", "XACDBY", "XACEFDBY"


def with_profiles(**profiles):
    return CoordinatorParameters(profiles=json.dumps(profiles))


@pytest.fixture
def desk():
    desk = Desk(TOWN)
    desk.profile("van", height_m=3)
    return desk


def test_a_profile_is_remembered_and_holds_on_every_leg(desk):
    desk.report("car", "1", EAST, to="9")
    desk.report("van", "1", EAST, profile="van")
    desk.restart()
    (told,) = desk.report("van", "1", EAST, stops=desk.stops("X9"), after=1)
    assert (desk.route("car"), desk.route("van")[-5:], told.profile) == (LOW, MIDDLE[1:], "van")
    (told,) = desk.report("van", "1", EAST, profile="default", after=1)
    assert (told.reason, desk.route("van")[-3:]) == ("profile", LOW[1:]) and not told.profile


@pytest.mark.parametrize("priority", ["normal", "emergency"])
def test_a_closure_never_sends_a_vehicle_where_it_may_not_go_and_the_rule_is_named(desk, priority):
    desk.report("van", "1", EAST, to="9", profile="van", priority=priority)
    desk.incident("first", "5")
    assert desk.route("van") == FAR
    desk.incident("second", "7")
    desk.cycle(after=10)
    assert desk.held["van"].status != "ok" and "AB" not in desk.route("van")


def test_an_unreachable_destination_says_which_rule_is_in_the_way_until_it_is_lifted():
    desk = Desk(draw("X1--A-------B------9Y", ways={"AB": {"maxweight": "3"}}))
    desk.profile("lorry", weight_t=7.5)
    (told,) = desk.report("v", "1", EAST, to="9", profile="lorry")
    assert (told.status, told.rule) == ("unreachable", "weight_t") and "too heavy for AB" in told.detail
    (told,) = desk.report("calls", "1", EAST, stops=desk.stops("A9"), profile="lorry")
    assert (told.status, told.rule, told.legs[0].status) == ("unreachable", "weight_t", "ok") and "'9'" in told.detail
    assert desk.cycle(after=10) == []
    assert [(each.status, each.reason) for each in desk.profile("lorry", weight_t=2)] == [("ok", "profile")] * 2


def test_changing_a_profile_reroutes_only_those_whom_it_affects(desk):
    desk.profile("pod")
    desk.report("under", "1", EAST, to="9", profile="pod")
    desk.report("aside", "1", EAST, to="5", profile="pod")
    desk.report("car", "1", EAST, to="9")
    assert [(each.vehicle_id, each.reason) for each in desk.profile("pod", height_m=3)] == [("under", "profile")]
    assert desk.route("under") == MIDDLE
    desk.profile("pod")
    desk.report("under", "1", EAST, after=40)
    desk.incident("jam", "CD", kind="slowdown", speed_kph=5)
    desk.cycle()
    assert desk.route("under") == LOW


def test_a_profile_that_changes_during_a_cycle_stops_its_switch(desk):
    desk.incident("jam", "AB", kind="slowdown", speed_kph=1)
    desk.profile("pod")
    for vehicle, profile in (("pod", "pod"), ("car", None)):
        desk.report(vehicle, "1", EAST, to="9", profile=profile)
    desk.incident("jam", status="cleared")
    desk.incident("other", "CD", kind="slowdown", speed_kph=5)
    _, cycle = desk.coordinator.begin_cycle(desk.now_s)
    cycle.run()
    desk.profile("pod", height_m=3)
    desk.take(desk.coordinator.finish_cycle(cycle, desk.now_s))
    assert (desk.route("car"), desk.route("pod")) == (LOW, MIDDLE)


@pytest.mark.parametrize("objective", ["delay", "paper"])
def test_profiles_share_the_qubos_and_no_candidate_breaks_its_own(objective):
    parameters = CoordinatorParameters(objective=objective, chain=ChainParameters(solvers=("local",)))
    desk = Desk(TOWN, parameters)
    desk.profile("van", height_m=3)
    desk.profile("pod", max_speed_kph=25)
    names = ("van", "pod", "default")
    desk.send(*(desk.position(f"v{n}", "1", EAST, "9", profile=names[n % 3]) for n in range(90)))
    desk.incident("jam", "CD", kind="slowdown", speed_kph=18)
    desk.cycle(after=1)
    cycle = desk.coordinator.last_cycle
    candidates = cycle.proposal.candidates
    kind = np.repeat(cycle.snapshot.kind, np.diff(candidates.first))
    low = [TOWN.edge("AB") in candidates.table.routes.path(route) for route in range(len(kind))]
    vans = kind == 2 * desk.coordinator.profiles.numbers["van"]
    assert np.count_nonzero(vans) > 30 and any(low) and not np.any(low & vans)
    assert any(len(set(cycle.snapshot.kind[members])) > 1 for members in cycle.proposal.step.clusters)


def test_a_slow_vehicle_is_promised_its_own_time_and_slows_no_road(desk):
    desk.profile("pod", max_speed_kph=9)
    (car,), (pod,) = (desk.report(name, "1", EAST, to="9", profile=name) for name in ("default", "pod"))
    assert pod.duration_s >= pod.distance_m / 2.5 > 2 * car.duration_s
    before_s = desk.coordinator.navigator.metric.costs.edge_s[TOWN.edge("AB")]
    for step in range(1, 20):
        desk.now_s += 10
        desk.send(*(desk.position(f"p{n}", "1", EAST, "9", east=25 * step, profile="pod") for n in range(4)))
    desk.cycle()
    assert desk.coordinator.navigator.metric.costs.edge_s[TOWN.edge("AB")] == pytest.approx(before_s, rel=0.02)


@pytest.mark.parametrize(("fields", "route"), [({}, "XAC"), ({"frozen_s": 25}, "XABD")])
def test_the_frozen_stretch_is_the_profiles(desk, fields, route):
    desk.profile("shuttle", **fields)
    desk.report("v", "1", EAST, to="9", speed_mps=10, profile="shuttle")
    desk.report("v", "1", EAST, to="5", speed_mps=10, east=10, after=1)
    assert desk.route("v") == route


def test_a_closure_may_be_for_some_profiles_only(desk):
    desk.profile("pod")
    for name in ("default", "pod"):
        desk.report(name, "1", EAST, to="9", profile=name)
    assert desk.incident("no-pods", "2", profiles=["pod"]).vehicles_rerouted == 1
    desk.restart()
    desk.report("later", "1", EAST, to="9", profile="pod")
    assert [desk.route(name) for name in ("default", "pod", "later")] == [LOW, MIDDLE, MIDDLE]
    assert "there is no profile 'pods'" in desk.incident("typo", "5", profiles=["pods"]).error


def test_until_a_profile_is_defined_the_fields_may_be_the_senders_own():
    desk = Desk(TOWN)
    desk.report("v", "1", EAST, to="9", profile="eco")
    assert "closed to all" in desk.incident("works", "2", profiles=["lorries"]).warnings[0]
    desk.profile("van", height_m=3)
    desk.report("w", "1", EAST, to="9")
    assert desk.route("v") == desk.route("w") == MIDDLE
    reported = desk.coordinator.report([desk.position("x", "1", EAST, "9", profile="eco")], desk.now_s)
    assert reported.outcomes.tolist() == [UNKNOWN_PROFILE] and "x" not in desk.coordinator.fleet.slots


@pytest.mark.parametrize("crashed", [False, True])
def test_a_restart_obeys_settings_that_have_changed(crashed):
    desk = Desk(TOWN, with_profiles(van={}, gone={}))
    for name in ("van", "gone"):
        desk.report(name, "1", EAST, to="9", profile=name)
    desk.restart(crashed=crashed, parameters=with_profiles(van={"height_m": 3}))
    assert desk.route("van") == MIDDLE
    assert desk.held["gone"].status == "unreachable" and "no profile 'gone'" in desk.held["gone"].detail
    desk.report("gone", "1", EAST, after=1)
    desk.profile("gone", height_m=3)
    assert desk.route("gone") == MIDDLE


def test_a_new_map_with_a_lower_bridge_reroutes_at_once():
    desk = Desk(draw(PICTURE))
    desk.profile("van", height_m=3)
    desk.report("van", "1", EAST, to="9", profile="van")
    desk.town = TOWN
    assert [each.reason for each in desk.restart()] == ["profile"] and desk.route("van") == MIDDLE


def test_of_the_settings_and_the_api_the_later_change_holds():
    desk = Desk(TOWN, with_profiles(van={"height_m": 2}))
    with pytest.raises(ProfileConflict, match="in the settings"):
        desk.coordinator.delete_profile("van", desk.now_s)
    desk.profile("van", height_m=3)
    desk.restart()
    assert desk.coordinator.profiles.definitions["van"].height_m == 3
    desk.restart(parameters=with_profiles(van={"height_m": 4}))
    assert desk.coordinator.profiles.definitions["van"].height_m == 4 and not any(desk.stored.values())


@pytest.mark.parametrize("kind", ["plain", "uncoordinated"])
def test_the_control_group_keeps_to_its_profile_too(kind):
    desk = Desk(TOWN, CoordinatorParameters(control_share=1.0, control_kind=kind))
    desk.profile("van", height_m=3)
    desk.report("van", "1", EAST, stops=desk.stops("39"), profile="van")
    desk.incident("jam", "CD", kind="slowdown", speed_kph=2)
    desk.report("van", "1", EAST, after=40)
    desk.cycle()
    assert desk.route("van") == (MIDDLE if kind == "plain" else FAR)


def test_a_road_that_shuts_by_the_clock_is_left_in_time():
    desk = Desk(draw(PICTURE, ways={"AB": {"motor_vehicle:conditional": "no @ (09:10-12:00)"}}))  # It is 09:00 there.
    desk.report("v", "1", EAST, to="9")
    assert desk.route("v") == LOW
    for _ in range(7):
        desk.report("v", "1", EAST, after=80)
        desk.cycle()
    assert desk.route("v") == MIDDLE


@pytest.mark.parametrize("spots", ["9", "X9"])
def test_a_new_map_that_keeps_a_road_for_buses_takes_an_ordinary_car_off_it(spots):
    desk = Desk(draw(PICTURE))
    desk.report("car", "1", EAST, stops=desk.stops(spots))
    desk.town = draw(PICTURE, ways={"AB": {"access": "no", "bus": "yes"}})
    assert [each.reason for each in desk.restart()] == ["closure"] and desk.route("car") == MIDDLE


def test_a_van_that_was_parked_for_a_week_is_still_a_van_with_no_trip(desk):
    desk.report("van", "1", EAST, to="5", profile="van")
    desk.cycle(after=200)
    desk.cycle(after=7 * 86_400)
    desk.restart()
    assert desk.report("van", "1", EAST) == []
    desk.report("van", "1", EAST, to="9", after=1)
    assert desk.route("van") == MIDDLE


def test_a_vehicle_with_no_way_is_tried_again_as_soon_as_it_is_on_another_road():
    desk = Desk(draw("X1--A---2---B--3--C--9Y", ways={"AB": {"maxweight": "3"}}))
    desk.profile("lorry", weight_t=7.5)
    desk.report("v", "1", EAST, to="9", profile="lorry")
    assert desk.cycle(after=10) == []
    desk.report("v", "3", EAST, after=20)
    assert [each.status for each in desk.cycle()] == ["ok"]


def test_a_stop_in_a_dead_end_is_reached_and_the_u_turn_out_of_it_is_named():
    desk = Desk(draw("X1--A-------B--9Y\n    |\n    |\n    |\n    |\n    |\n    5\n    C"))
    desk.profile("pod", avoid=["u_turn"])
    (told,) = desk.report("v", "1", EAST, stops=desk.stops("59"), profile="pod")
    assert ([leg.status for leg in told.legs], told.rule) == (["ok", "unreachable"], "u_turn")
