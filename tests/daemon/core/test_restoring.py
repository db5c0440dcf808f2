"""What a coordinator makes of a store's state, before and after its vehicles report again."""

import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo_daemon.core.changes import Changes
from tfo_daemon.protocol.messages import encode
from tfo_daemon.stores.base import Commit


@pytest.fixture(scope="module")
def town():
    return draw("""
        X1--A---2---B-3-4---C--9Y
            |       |       |
            D-------E-------F
    """)


@pytest.fixture
def desk(town):
    return Desk(town)


@pytest.mark.parametrize("priority", ["normal", "emergency"])
def test_a_closure_that_a_vehicle_has_passed_does_not_reroute_it(desk, priority):
    desk.report("v", "1", EAST, to="9", priority=priority)
    desk.report("v", "3", EAST, after=30)
    desk.incident("behind", "2")
    desk.incident("later", "DE", starts_at=desk.now_s + 3000)
    desk.restart()
    desk.cycle(after=1)
    desk.report("v", "4", EAST, after=4)
    assert len(desk.issued) == 1


@pytest.mark.parametrize("priority", ["normal", "emergency"])
def test_a_route_that_is_issued_again_after_a_crash_avoids_even_a_closure_that_was_passed(desk, priority):
    desk.report("v", "1", EAST, to="9", priority=priority)
    desk.report("clear", "3", EAST, to="9")
    desk.report("v", "3", EAST, after=30)
    desk.incident("behind", "2")
    before = dict(desk.held)
    assert len(desk.restart(after=5, crashed=True)) == 2
    assert desk.route("v").startswith("ADE") and desk.held["clear"].geometry == before["clear"].geometry
    for name, new in desk.held.items():
        assert new.version > before[name].version and new.issued_at.timestamp() == desk.now_s
    desk.report("v", "4", EAST, after=4)
    assert desk.route("v") in ("ADEBC", "C"), "it holds a route that passes where it is"


def test_a_closure_that_began_during_a_crash_is_avoided_before_the_vehicle_reports(desk):
    desk.report("v", "1", EAST, to="9")
    desk.incident("works", "4", starts_at=desk.now_s + 90)
    (issued,) = desk.restart(after=100, crashed=True)
    assert issued.reason == "closure" and desk.route("v") in ("ABEFC", "ADEFC")


def test_a_closure_that_began_meanwhile_is_avoided_from_where_the_vehicle_reports(desk):
    desk.report("v", "1", EAST, to="9")
    desk.incident("works", "4", starts_at=desk.now_s + 105)
    assert desk.route("v") == "ABC"
    desk.restart(after=115)
    desk.report("v", "2", EAST)
    assert (desk.held["v"].reason, desk.route("v")) == ("closure", "BEFC")


def test_a_closure_that_ended_meanwhile_frees_the_destination(desk):
    desk.incident("works", "9", ends_at=desk.now_s + 20)
    desk.report("v", "1", EAST, to="9")
    assert desk.held["v"].status == "destination_blocked"
    desk.restart(after=30)
    desk.report("v", "2", EAST)
    assert (desk.held["v"].status, desk.route("v")) == ("ok", "BC")


def test_a_new_closure_does_not_wait_for_the_vehicle_to_report(desk):
    desk.report("v", "1", EAST, to="9")
    desk.restart()
    desk.incident("crash", "4")
    assert desk.route("v") in ("ABEFC", "ADEFC")


@pytest.mark.parametrize(("first", "then"), [("normal", "emergency"), ("emergency", "normal")])
def test_a_change_of_priority_that_changed_no_route_is_kept(desk, first, then):
    desk.report("v", "1", EAST, to="9", priority=first)
    desk.report("v", "1", EAST, east=10, after=1, priority=then)
    desk.restart()
    desk.incident("parade", "4", allow_emergency=True)
    assert (desk.route("v") == "ABC") == (then == "emergency")


def test_a_stored_assignment_is_issued_again_byte_for_byte(desk):
    desk.report("driving", "1", EAST, to="9")
    desk.report("there", "3", EAST, to="4")
    desk.report("there", "4", EAST, after=5)
    held = list(desk.held.values())
    assert [assignment.geometry is None for assignment in held] == [False, True]
    assert list(map(encode, Commit.of(Changes(held), 1).decode().assignments)) == list(map(encode, held))
