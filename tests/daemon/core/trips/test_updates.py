"""How trips begin and end: at the same time as a report, at the destination, by cancelling, and after a silence."""

import itertools

import pytest

from tests.support.desk import EAST, SOUTH, Desk
from tests.support.maps import draw
from tfo_daemon.core.parameters import CoordinatorParameters

PICTURE = """
    X1--A-2-3-4-B---5---C--9Y
        |       |       |
        |       6       |
        |       |       |
        D---7---E---8---F
"""
TOWN = draw(PICTURE)


@pytest.fixture
def desk():
    return Desk(TOWN)


def silent_for(desk, seconds):
    for _ in range(seconds // 100):
        desk.cycle(after=100)


def test_a_new_destination_is_taken_at_the_time_of_the_last_report(desk):
    desk.report("v", "1", EAST, to="9")
    (told,) = desk.report("v", "1", EAST, to="7", priority="emergency")
    assert (told.reason, told.priority, desk.route("v")) == ("new_trip", "emergency", "AD")
    assert desk.report("v", "1", EAST, to="7") == desk.report("v", "1", EAST, to="9", time=desk.now_s - 1) == []


def test_a_report_that_comes_again_after_the_arrival_starts_no_trip(desk):
    desk.report("v", "5", EAST, to="9")
    desk.report("v", "9", EAST, to="9", after=20)
    desk.report("v", "9", EAST, after=5)
    assert desk.report("v", "9", EAST, to="9", time=desk.now_s - 5) == []


@pytest.mark.parametrize(("east", "status"), [(0, "arrived"), (-12, "arrived"), (12, "arrived"), (40, "ok")])
def test_a_first_report_at_the_destination_is_an_arrival(desk, east, status):
    (told,) = desk.report("v", "3", EAST, to="3", east=east)
    assert (told.status, told.geometry is None) == (status, status == "arrived")
    assert desk.report("v", "3", EAST, to="3", east=east, after=5) == []


@pytest.mark.parametrize("with_stops", [False, True])
def test_a_cancelled_trip_stays_cancelled_until_it_is_named_anew(desk, with_stops):
    trip = {"stops": desk.stops("59")} if with_stops else {"to": "9"}
    desk.report("v", "1", EAST, **trip)
    changes, had_trip = desk.coordinator.cancel("v", desk.now_s)
    (told,) = desk.take(changes)
    assert had_trip and (told.status, told.geometry) == ("cancelled", None)
    desk.restart()
    assert desk.report("v", "2", EAST, after=10, **trip) == desk.cycle(after=1) == []
    assert desk.coordinator.last_cycle.report.vehicles == 0 and not desk.coordinator.cancel("v", desk.now_s)[1]
    desk.report("v", "3", EAST, after=5)
    assert [each.status for each in desk.report("v", "3", EAST, after=1, **trip)] == ["ok"]


def test_a_vehicle_cancels_by_a_report_even_at_the_same_time_but_not_by_an_old_one(desk):
    desk.report("v", "1", EAST, to="9")
    assert desk.report("v", "1", EAST, cancel_trip=True, time=desk.now_s - 1) == []
    assert [each.status for each in desk.report("v", "1", EAST, cancel_trip=True)] == ["cancelled"]
    assert desk.report("v", "1", EAST, cancel_trip=True, after=1) == desk.report("probe", "1", cancel_trip=True) == []
    assert [each.status for each in desk.report("v", "2", EAST, to="9", after=9)] == ["ok"]
    assert [each.status for each in desk.report("v", "3", EAST, to="9", cancel_trip=True, after=5)] == ["cancelled"]


def test_a_cancellation_with_another_destination_is_a_new_trip_however_often_it_comes(desk):
    desk.report("v", "1", EAST, to="9")
    desk.now_s += 1
    for _ in range(2):
        desk.report("v", "1", EAST, to="7", cancel_trip=True)
    assert [each.status for each in desk.issued] == ["ok", "ok"] and desk.route("v") == "AD"


def test_a_vehicle_in_a_tunnel_keeps_its_assignment_and_one_in_the_open_does_not():
    desk = Desk(draw(PICTURE, ways={"AB": {"tunnel": "yes"}}))
    desk.report("inside", "3", EAST, to="9")
    desk.report("entering", "1", EAST, to="9")
    desk.report("open", "8", EAST, to="9")
    silent_for(desk, 200)
    assert set(desk.held) == {"inside", "entering"}
    silent_for(desk, 600)
    assert set(desk.held) == {"inside"} and desk.report("inside", "5", EAST, after=1) == []


def test_a_vehicle_in_a_car_park_keeps_its_assignment():
    desk = Desk(draw(PICTURE, ways={"XA": {"highway": "service", "service": "parking_aisle"}}))
    desk.report("v", "1", EAST, to="9")
    silent_for(desk, 600)
    assert desk.route("v") == "ABC" and desk.report("v", "2", EAST, after=1) == []


@pytest.mark.parametrize("restart", [False, True])
def test_a_vehicle_that_was_forgotten_goes_on_with_its_trip_and_its_profile(desk, restart):
    desk.profile("van", height_m=3)
    desk.report("v", "1", EAST, stops=desk.stops("269"), profile="van", priority="emergency")
    desk.report("v", "2", EAST, after=10)
    silent_for(desk, 1000)
    assert not desk.held
    if restart:
        desk.restart()
    (told,) = desk.report("v", "4", EAST, after=1)
    assert ([leg.stop_id for leg in told.legs], told.profile, told.priority) == (["6", "9"], "van", "emergency")


def test_a_trip_is_not_kept_for_ever_nor_once_it_is_cancelled():
    desk = Desk(TOWN, CoordinatorParameters(trip_timeout_s=500))
    for vehicle in ("late", "cancelled"):
        desk.report(vehicle, "1", EAST, to="9")
    silent_for(desk, 200)
    changes, had_trip = desk.coordinator.cancel("cancelled", desk.now_s)
    desk.take(changes)
    assert had_trip and not desk.coordinator.cancel("cancelled", desk.now_s)[1]
    assert [told.status for told in desk.report("cancelled", "2", EAST)] == ["cancelled"]
    silent_for(desk, 400)
    assert desk.report("late", "2", EAST) == []
    assert [name.split("/")[0] for name, body in desk.stored.items() if body] == ["alerts"] * 2
    assert [(alert.kind, bool(alert.ended_at)) for alert in desk.alerts.values()] == [("silent", True)] * 2


def test_a_vehicle_may_be_silent_for_all_of_its_dwell(desk):
    desk.report("v", "1", EAST, stops=desk.stops("29", dwell_s=600.0))
    desk.report("v", "2", EAST, after=10)
    silent_for(desk, 700)
    assert "v" in desk.held


@pytest.mark.parametrize(("accuracy_m", "route"), [(900, "ABC"), (60, "ABC"), (5, "EFC")])
def test_a_coarse_fix_does_not_move_a_vehicle_to_another_street(desk, accuracy_m, route):
    desk.report("v", "1", EAST, to="9")
    desk.report("v", "7", EAST, accuracy_m=accuracy_m, after=20)
    assert desk.route("v") == route


def test_a_vehicle_whose_fixes_are_all_coarse_makes_progress_strays_and_arrives(desk):
    for vehicle in ("v", "strays"):
        desk.report(vehicle, "1", EAST, to="9", accuracy_m=40)
    desk.report("strays", "7", EAST, accuracy_m=40, after=30)
    assert desk.held["strays"].reason == "off_route"
    desk.report("v", "5", SOUTH, north=-35, accuracy_m=40, after=10)
    desk.incident("behind", "3")
    assert desk.held["v"].reason == "new_trip"
    assert desk.report("v", "9", accuracy_m=500, after=10) == []
    assert [each.status for each in desk.report("v", "9", north=25, accuracy_m=40, after=10)] == ["arrived"]


@pytest.mark.parametrize(("to", "status"), [("9", "cancelled"), ("7", "ok")])
@pytest.mark.parametrize("restart", [False, True])
def test_a_trip_that_was_cancelled_in_a_silence_does_not_start_again_by_being_repeated(desk, restart, to, status):
    desk.report("v", "1", EAST, to="9")
    silent_for(desk, 200)
    desk.take(desk.coordinator.cancel("v", desk.now_s)[0])
    if restart:
        desk.restart()
    assert [told.status for told in desk.report("v", "2", EAST, to=to)] == [status]
    assert desk.report("v", "2", EAST, to=to, after=5) == []


@pytest.mark.parametrize("named", list(itertools.product([None, "9", "7"], repeat=2)), ids=str)
def test_two_reports_after_a_trip_have_the_same_effect_in_one_batch_as_in_two(named):
    def statuses(batches):
        desk = Desk(TOWN)
        desk.report("v", "1", EAST, to="9")
        desk.take(desk.coordinator.cancel("v", desk.now_s)[0])
        desk.now_s += 2
        for batch in batches:
            desk.send(*(desk.position("v", "1", EAST, named[n], time=desk.now_s - 1 + n) for n in batch))
        before = desk.held["v"].status
        desk.report("v", "1", EAST, to="9", after=1)
        return before, desk.held["v"].status

    assert statuses([[0, 1]]) == statuses([[0], [1]])


def test_whether_an_ended_trip_is_still_being_named_survives_a_restart(desk):
    desk.report("v", "1", EAST, to="9")
    desk.report("v", "1", EAST, cancel_trip=True, after=1)
    desk.restart(5)
    assert [told.reason for told in desk.report("v", "1", EAST, to="9", after=1)] == ["new_trip"]
    desk.take(desk.coordinator.cancel("v", desk.now_s)[0])
    desk.restart(5)
    assert desk.report("v", "1", EAST, to="9", after=1) == [] and not any(desk.stored.values())


def test_a_cancelled_trip_leaves_neither_its_stops_nor_its_dwell(desk):
    desk.report("v", "1", EAST, stops=desk.stops("259", dwell_s=1800.0))
    desk.report("v", "2", EAST, after=20)
    desk.take(desk.coordinator.cancel("v", desk.now_s)[0])
    assert desk.report("v", "2", EAST, stops=desk.stops("59", dwell_s=1800.0), after=2) == []
    (told,) = desk.report("v", "2", EAST, stops=desk.stops("8"), after=2)
    assert told.reason == "new_trip" and told.duration_s < 300


def test_a_stored_route_that_does_not_fit_a_new_map_is_not_renewed_without_its_line(desk):
    desk.report("v", "1", EAST, to="9")
    desk.town = draw(PICTURE, ways={"CB": {"oneway": "yes"}})
    desk.restart(730)
    assert desk.coordinator.begin_cycle(desk.now_s)[0].assignments == []
    assert desk.report("v", "1", EAST, to="9")[0].geometry
