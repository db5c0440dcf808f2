"""In a large fleet, routes are sought in turns. Here a small one is made to take them."""

import numpy as np
import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.cycle import search_rota
from tfo_daemon.core.cycle.search_rota import LEAST_FASTEST, LEAST_SEARCHES, FastestRota, due_for_search
from tfo_daemon.core.cycle.snapshot import Snapshot
from tfo_daemon.core.parameters import CoordinatorParameters

FLEET = 12 * LEAST_FASTEST
THREE_WAYS = """
                    F-------G
                    |       |
    X1--------------A-------B-----9Y
                    |       |
                    |       |
                    D-------E
"""


def snapshot_of(trips, **columns):
    blank = Snapshot(**dict.fromkeys(Snapshot._fields) | {"trip": trips, "movable": np.ones(len(trips), bool)})
    return blank._replace(**columns)


def take_turn(fastest, snapshot, arrive_s, now_s):
    due = fastest.due(snapshot, arrive_s.copy(), now_s)
    fastest.note(due, arrive_s[due], now_s)
    return due


def test_a_large_fleet_is_searched_by_quota_with_those_who_pay_most_first():
    count = 10 * LEAST_SEARCHES
    searched_s, paid_s, movable = np.full(count, -60.0), np.arange(count) / count, np.ones(count, bool)
    searched_s[[0, -1]], movable[-2] = (-np.inf, -1), False
    snapshot = snapshot_of(np.arange(count), movable=movable, searched_s=searched_s)
    due = due_for_search(snapshot, paid_s, 0.0, CoordinatorParameters(search_share=0.2, search_every_s=30))
    assert len(due) == count / 5
    assert due[:3].tolist() == [0, count - 3, count - 4]


def test_in_steady_traffic_everyone_has_a_turn_within_the_age_tolerance_and_no_cycle_has_them_all():
    fastest, snapshot = FastestRota(CoordinatorParameters()), snapshot_of(np.arange(FLEET))
    taken = [take_turn(fastest, snapshot, np.full(FLEET, 900.0), 10.0 * cycle) for cycle in range(25)]
    assert len(taken[0]) == FLEET
    assert max(map(len, taken[1:])) <= FLEET / 6
    assert len(np.unique(np.concatenate(taken[-7:]))) == FLEET


def test_new_trips_and_those_whose_arrival_slips_do_not_wait_for_their_turn():
    fastest, trips = FastestRota(CoordinatorParameters()), np.arange(FLEET)
    take_turn(fastest, snapshot_of(trips), np.full(FLEET, 900.0), 0.0)
    trips = trips + 100  # the first hundred have ended, and a hundred have begun
    arrive_s = np.where(trips % 2, 900.0 + 16, 900.0 + 14)
    due = take_turn(fastest, snapshot_of(trips, movable=trips != 101), arrive_s, 10.0)
    assert set(trips[due]) == {trip for trip in trips if trip % 2 or trip >= FLEET} - {101}


def test_the_selfish_baseline_takes_no_turns():
    fastest = FastestRota(CoordinatorParameters(chain=ChainParameters(solvers=("shortest",))))
    for now_s in (0.0, 10.0):
        assert len(take_turn(fastest, snapshot_of(np.arange(FLEET)), np.full(FLEET, 900.0), now_s)) == FLEET


@pytest.fixture
def desk(monkeypatch):
    """A car that is searched for once, and then only in its turn."""
    monkeypatch.setattr(search_rota, "LEAST_FASTEST", 0)
    return Desk(draw(THREE_WAYS), CoordinatorParameters(search_every_s=3600))


def slow(desk, way, seconds):
    desk.incident(way, osm_way_ids=[desk.town.way_id(way)], kind="slowdown", speed_kph=3.6 * 200 / seconds)


def test_a_road_that_slows_is_left_at_once_and_one_that_clears_is_found_within_the_age_tolerance(desk):
    desk.report("car", "1", EAST, to="9")
    desk.cycle()
    slow(desk, "AB", 200)
    slow(desk, "FG", 200)
    desk.report("car", "1", EAST, east=20, after=2)
    desk.cycle()
    assert desk.route("car") == "ADEB"

    desk.report("car", "1", EAST, east=40, after=2)
    slow(desk, "DE", 170)
    desk.cycle()
    desk.incident("FG", status="cleared")
    for step in range(1, 10):
        desk.report("car", "1", EAST, east=40 + 30 * step, after=10)
        desk.cycle()
    assert desk.route("car") == "AFGB"


def test_a_switch_is_held_to_the_stretch_over_a_fastest_route_that_nobody_had_sought(desk):
    for way, seconds in (("FG", 300), ("DE", 100), ("AB", 100)):
        slow(desk, way, seconds)
    desk.report("car", "1", EAST, to="9")
    slow(desk, "AB", 135)  # The way by D is now the fastest, but not worth a switch.
    desk.cycle()
    slow(desk, "AB", 200)
    desk.incident("FG", status="cleared")
    assert not desk.cycle()
    assert desk.coordinator.last_cycle.proposal.step.choice.tolist() == [1]
    desk.cycle()
    assert [desk.town.letters(assignment.osm_node_ids) for assignment in desk.issued] == ["AB", "AFGB"]
