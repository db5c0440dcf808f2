"""A coordinator learns from its fleet's reports."""

import numpy as np
import pytest

from tests.support.desk import EAST, Desk
from tests.support.traffic import TOWN, at, usual_s
from tfo.traffic.history.usual import UsualTuning
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.stores.base import Commit


def morning(desk, day, wait_s, closed=False):
    """Three cars go straight across, one after another, and each waits at the signal."""
    desk.now_s = at(day, 7)
    if closed:
        desk.incident(f"works {day}", "5", ends_at=at(day, 9))
    for car in range(3):
        desk.now_s = at(day, 7.1) + 300 * car
        for second in range(0, wait_s + 80, 5):
            east_m = np.interp(second, [0, 37, 37 + wait_s, 75 + wait_s], [0, 370, 370, 750])
            desk.report(f"{day}-{car}", "1", EAST, east=east_m, after=5)
        desk.cycle()


def asked(desk, time_s):
    desk.now_s = time_s
    desk.cycle()
    (assignment,) = desk.report(f"rider {time_s}", "1", EAST, to="9")
    return assignment


@pytest.fixture(scope="module")
def taught():
    desk = Desk(TOWN)
    for day in range(3):
        morning(desk, day, 55)
    return desk


def test_the_first_minute_at_a_red_light_is_learned_and_avoided(taught):
    assignment = asked(taught, at(3, 7.2))
    assert usual_s(taught.coordinator.times, "ABC", at(3, 7.2)) == pytest.approx(75, rel=0.15)
    assert TOWN.letters(assignment.osm_node_ids) == "ADEFC"


def test_a_signal_that_is_always_green_is_learned_too():
    desk = Desk(TOWN)
    for day in range(3):
        morning(desk, day, 0)
    assignment = asked(desk, at(3, 7.2))
    assert TOWN.letters(assignment.osm_node_ids) == "ABC"
    assert assignment.duration_s == pytest.approx(75, rel=0.15)
    assert assignment.arrives_at.timestamp() == pytest.approx(desk.now_s + assignment.duration_s, abs=1)
    assert assignment.arrives_by > assignment.arrives_at


def test_an_incidents_hours_do_not_become_the_usual():
    desk = Desk(TOWN)
    for day in range(3):
        morning(desk, day, 55, closed=True)
    asked(desk, at(3, 7.2))
    assert usual_s(desk.coordinator.times, "ABC", at(3, 7.2)) < 45


@pytest.mark.parametrize(("settled_s", "counted"), [(100, 1), (UsualTuning.settled_s, 0)])
def test_a_trip_corrects_later_promises_only_if_the_model_had_settled(settled_s, counted):
    desk = Desk(TOWN)
    desk.coordinator.times.usual.tuning = UsualTuning(settled_s=settled_s)
    morning(desk, 0, 0)
    asked(desk, at(1, 7.2))
    desk.report("v", "1", EAST, to="9")
    assert desk.report("v", "9", EAST, after=80)[0].status == "arrived"
    desk.cycle()
    assert desk.coordinator.times.history.arrivals.trips[:, 1].tolist() == [80] * counted


def test_it_survives_a_takeover(taught):
    asked(taught, at(4, 7.2))
    successor = Coordinator(TOWN.network)
    successor.take_over(Commit(records=taught.coordinator.unsaved_records()).decode(), taught.now_s)
    before_s, after_s = (usual_s(each.times, "ABC", taught.now_s) for each in (taught.coordinator, successor))
    assert after_s == pytest.approx(before_s, rel=0.01) and after_s > 60
