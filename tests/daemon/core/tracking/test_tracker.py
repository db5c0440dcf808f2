"""What real vehicles send, each case on a map drawn for it."""

import random

import numpy as np
import pytest

from tests.support.desk import EAST, SOUTH, WEST, Desk
from tests.support.maps import draw
from tfo.traffic.movements import DEFAULT_TIMES_TUNING, GIVE_WAY, NEAR_SIDE, PRIORITY
from tfo_daemon.core.tracking.apply_fixes import OUTCOMES
from tfo_daemon.protocol.messages import Position

LADDER = """
    X1--A-2-----B---3---C--9Y
        |       |       |
        5       6       |
        D---7---E---4---F
"""
ONE_WAY = {"oneway": "yes"}
YEAR_S = 365 * 86_400


@pytest.fixture(scope="module")
def ladder():
    return draw(LADDER)


@pytest.fixture
def desk(ladder):
    return Desk(ladder)


def record(desk, vehicle):
    return desk.coordinator.fleet.locations.rows[desk.coordinator.fleet.slots[vehicle]]


def is_on(desk, vehicle, edge):
    return desk.town.network.turns.link_edge[record(desk, vehicle)["link"]] == desk.town.edge(edge)


def outcome(desk, position):
    reported = desk.coordinator.report([position], desk.now_s)
    desk.take(reported.changes)
    return OUTCOMES[reported.outcomes[0]]


def delay_s(desk, edge):
    """What the next plan adds to an edge's usual time, for a vehicle that enters it now."""
    desk.cycle()
    index = desk.town.edge(edge)
    usual_s = desk.coordinator.roads.present.usual_s(desk.now_s)[desk.coordinator.times.movements.turn_count + index]
    return desk.coordinator.navigator.metric.timeline.edge_s[index, 0] - usual_s


@pytest.mark.parametrize("heading", [EAST, None])
def test_a_noisy_fix_on_the_opposite_carriageway_implies_no_u_turn(heading):
    picture = f"""
        A-1{"-" * 40}9-B
        |  {" " * 40}  |
        D--{"-" * 40}--C
    """
    desk = Desk(draw(picture, ways=dict.fromkeys(("AB", "BC", "CD", "DA"), ONE_WAY), metres=8))
    for second in range(12):
        desk.report("car", "1", heading, to="9", east=12 * second, north=-17 * (second in (6, 7)), after=1)
        assert is_on(desk, "car", "AB")
    assert len(desk.issued) == 1


def test_the_heading_alone_picks_the_direction_of_a_first_fix(desk):
    desk.report("east", "3", EAST)
    desk.report("west", "3", WEST)
    assert is_on(desk, "east", "BC") and is_on(desk, "west", "CB")


def test_heading_and_speed_are_inferred_from_a_fix_every_15_s(desk):
    desk.report("car", "3", east=50)
    desk.report("car", "3", east=-70, after=15)
    assert is_on(desk, "car", "CB")
    assert record(desk, "car")["speed_mps"] == pytest.approx(8, abs=0.5)
    desk.report("car", "6", after=15)
    assert is_on(desk, "car", "BE")
    assert record(desk, "car")["speed_mps"] == pytest.approx(80 / 15, abs=0.5)  # along the road, round the corner


def test_noise_neither_turns_nor_moves_a_standing_vehicle(desk):
    noise, speeds = random.Random(1), []
    for second in range(300):
        east = min(10 * second - 70, 0) + noise.gauss(0, 10)
        desk.report("car", "3", to="9", east=east, north=noise.gauss(0, 10), after=1)
        speeds.append(record(desk, "car")["speed_mps"])
    assert desk.issued[-1].issued_at.timestamp() < desk.now_s - 290 and desk.route("car") == "C"
    assert np.mean(speeds[20:]) < 3  # From fix to fix it seems to do 18 m/s.


@pytest.mark.parametrize("after_s", [1, 15, 30])
def test_a_fix_that_jumps_a_kilometre_is_ignored(after_s):
    desk = Desk(draw("A1-2------9B\n|          |\n|          |\n" + "|          |\n" * 8 + "C5---------D", metres=100))
    desk.report("car", "1", EAST, to="9")
    desk.now_s += after_s
    assert outcome(desk, desk.position("car", "5", EAST)) == "doubted"
    desk.report("car", "1", EAST, east=10 * after_s, after=1)
    assert len(desk.issued) == 1 and is_on(desk, "car", "AB")


def test_fixes_at_zero_zero_are_ignored_however_many(desk):
    desk.report("car", "1", EAST, to="9")
    for _ in range(3):
        desk.now_s += 1
        assert outcome(desk, Position("car", desk.now_s, 0, 0)) == "doubted"
    desk.report("car", "1", EAST, east=40, after=1)
    assert len(desk.issued) == 1 and desk.route("car") == "ABC"


def test_a_jump_that_the_next_fix_bears_out_is_believed(desk):
    desk.report("car", "1", EAST, to="9")
    assert not desk.report("car", "4", EAST, after=1)
    desk.report("car", "4", EAST, east=10, after=1)
    assert (desk.held["car"].reason, desk.route("car")) == ("off_route", "FC")


def test_a_car_at_220_kph_is_followed():
    desk = Desk(draw("A1" + "-" * 40 + "B", ways={"AB": {"highway": "motorway", "maxspeed": "none"}}, metres=200))
    outcomes = []
    for step in range(8):
        desk.now_s += 15
        outcomes.append(outcome(desk, desk.position("car", "1", east=61 * 15 * step)))
    assert outcomes[-4:] == ["tracked"] * 4


def test_reports_that_come_twice_late_or_out_of_order_change_nothing(ladder):
    orderly, muddled = Desk(ladder), Desk(ladder)
    reports = [orderly.position("car", "1", EAST, "9", east=50 * n, time=orderly.now_s + 5 * n) for n in range(6)]
    for desk, batches in (
        (orderly, [[0], [1, 2], [3], [4, 5]]),
        (muddled, [[0, 0], [2, 1], [0, 3, 1], [5, 4, 5], [2]]),
    ):
        for batch in batches:
            desk.now_s = max(desk.now_s, *(reports[n].time for n in batch))
            desk.send(*(reports[n] for n in batch))
        desk.cycle()
    assert muddled.issued == orderly.issued
    assert record(muddled, "car")["offset_m"] == record(orderly, "car")["offset_m"] == pytest.approx(175, abs=1)


def test_a_late_report_does_not_bring_back_an_old_destination(desk):
    desk.report("car", "1", EAST, to="9")
    desk.report("car", "1", EAST, to="4", east=20, after=2)
    assert not desk.report("car", "1", EAST, to="9", east=10, time=desk.now_s - 1)


def test_a_clock_a_year_ahead_moves_no_window_and_expires_nobody(desk):
    desk.report("honest", "7", EAST, to="4")
    for step in range(4):
        desk.report("ahead", "1", EAST, to="9", east=50 * step, after=5, time=desk.now_s + 5 + YEAR_S)
    assert not desk.cycle()
    assert desk.coordinator.fleet.slots.keys() == {"honest", "ahead"}
    assert is_on(desk, "ahead", "AB") and record(desk, "ahead")["seen_s"] == desk.now_s
    assert max(desk.coordinator.window.periods) * desk.coordinator.window.period_s <= desk.now_s
    desk.cycle(after=121)
    assert not desk.coordinator.fleet.slots


@pytest.mark.parametrize("ahead_s", [600, YEAR_S])
def test_one_stamp_from_the_future_does_not_make_later_reports_stale(desk, ahead_s):
    desk.report("car", "1", EAST, to="9")
    desk.report("car", "1", EAST, east=10, after=1, time=desk.now_s + ahead_s)
    desk.now_s += 1
    assert outcome(desk, desk.position("car", "1", EAST, east=20)) == "tracked"


TWO_WAYS = """
    X1--------------A---2---B-----9Y
                    |       |
                    D-------E
"""


def slow_the_straight_road(desk, by_s):
    """Until the way round by D and E is `by_s` faster. That way takes 30 s at the limit, and four turns."""
    wait_s = DEFAULT_TIMES_TUNING.wait_s
    total_s = float(1.3 * 30 + 4 * 3 + wait_s[PRIORITY, NEAR_SIDE] + wait_s[GIVE_WAY, NEAR_SIDE] + by_s)
    desk.incident("jam", osm_way_ids=[desk.town.way_id("AB")], kind="slowdown", speed_kph=3.6 * 200 / total_s)


@pytest.mark.parametrize(("gain_s", "route"), [(3, "AB"), (30, "ADEB")])
def test_a_route_is_switched_only_for_a_real_gain(gain_s, route):
    desk = Desk(draw(TWO_WAYS))
    desk.report("car", "1", EAST, to="9")
    slow_the_straight_road(desk, gain_s)
    desk.report("new", "1", EAST, to="9")
    assert desk.route("new") == "ADEB"
    for step in range(1, 4):
        desk.report("car", "1", EAST, east=30 * step, after=10)
        desk.cycle()
    assert desk.route("car") == route


def test_a_vehicle_is_never_sent_there_and_back_on_successive_cycles():
    desk, routes = Desk(draw(TWO_WAYS)), []
    desk.report("car", "1", EAST, to="9")
    for step in range(1, 9):
        slow_the_straight_road(desk, 30 if step % 2 else -15)
        desk.report("car", "1", EAST, east=25 * step, after=10)
        desk.cycle()
        routes.append(desk.route("car"))
    assert "ADEB" in routes
    assert not any(a == c != b for a, b, c in zip(["AB", *routes], routes, routes[1:], strict=False))


@pytest.mark.parametrize(("before_m", "route"), [(10, "ABEFC"), (150, "ADEFC")])
def test_a_turn_just_ahead_is_too_late_to_take(before_m, route):
    ways = {"BE": {"maxspeed": "10"}, "BC": {}}
    desk = Desk(draw(LADDER.replace("X1--A", "X---A"), ways=ways, metres=50))
    desk.report("car", "A", EAST, to="9", east=-before_m, speed_mps=50 / 3.6)
    desk.incident("crash", "3")
    assert desk.route("car") == route


def test_a_queue_at_a_red_light_is_no_jam():
    desk = Desk(draw(LADDER, nodes={"B": {"highway": "traffic_signals"}}))
    for second in range(0, 70, 2):  # Four cars drive up, wait 40 s, and drive on.
        desk.now_s += 2
        metres = min(10 * second, 100) + 10 * max(second - 50, 0)
        desk.send(*(desk.position(f"car{n}", "B", EAST, "9", east=metres - 105 - 7 * n) for n in range(4)))
        assert second % 10 or delay_s(desk, "AB") < 15  # at most what is left of one red light
    assert delay_s(desk, "AB") < 15


def test_a_taxi_parked_at_the_kerb_is_no_jam(desk):
    for second in range(0, 330, 5):
        desk.report("taxi", "2", EAST, east=10 * max(second - 300, 0), after=5)
        assert second % 30 or delay_s(desk, "AB") < 1
    assert delay_s(desk, "AB") < 1


def test_a_jam_that_has_cleared_fades_though_nobody_drives_there(desk):
    for second in range(0, 100, 5):
        desk.now_s += 5
        desk.send(*(desk.position(f"car{n}", "2", EAST, east=1.2 * second - 8 * n) for n in range(4)))
    assert delay_s(desk, "AB") > 60
    desk.now_s += 600
    assert delay_s(desk, "AB") == pytest.approx(0, abs=0.1)


def test_a_driver_who_ignores_the_route_gets_one_from_where_the_vehicle_is(desk):
    desk.report("car", "1", EAST, to="9")
    (assignment,) = desk.report("car", "5", SOUTH, after=12)
    assert (assignment.reason, assignment.version) == ("off_route", 2)
    assert assignment.geometry.coordinates[0] == pytest.approx(desk.town.lon_lat("5"), abs=1e-5)
    assert desk.route("car") in ("DEFC", "DEBC")


def test_a_noisy_driver_who_takes_another_turn_is_noticed_within_seconds(desk):
    noise = random.Random(2)
    for second in range(-9, 8):  # It turns off at A at second 0.
        east, north = 10 * min(second, 0) + noise.gauss(0, 10), -10 * max(second, 0) + noise.gauss(0, 10)
        desk.report("car", "A", None if desk.issued else EAST, to="9", east=east, north=north, after=1)
        assert second > 0 or len(desk.issued) == 1
    assert desk.held["car"].reason == "off_route" and desk.route("car").startswith("DE")


def test_a_driver_who_turns_round_in_mid_street_is_noticed_with_no_heading(desk):
    for east in (0, 15, 30, 45, 60, 50, 35, 20, 5, -10, -25):
        desk.report("car", "2", EAST if not desk.issued else None, to="9", east=east, after=1.5)
    assert is_on(desk, "car", "BA") and desk.held["car"].reason == "off_route"


def test_a_silent_vehicle_stops_counting_and_its_memory_is_freed(desk):
    fleet = desk.coordinator.fleet
    for generation in range(5):
        desk.send(*(desk.position(f"car{generation}-{n}", "1", EAST, "9") for n in range(50)))
        assert len(fleet.routed()) == 50
        desk.now_s += 121
        assert len(desk.coordinator.cycle(desk.now_s).forgotten_vehicles) == 50
        assert not fleet.slots and not len(fleet.routed())
    assert len(fleet.locations.rows) == 64


@pytest.mark.parametrize(("start", "goal", "route", "metres"), [("1", "2", "", 100), ("2", "1", "BCDA", 500)])
def test_origin_and_destination_on_one_edge(start, goal, route, metres):
    desk = Desk(draw("A-1---2-B\n|       |\n|       |\n|       |\nD-------C", ways={"ABCDA": ONE_WAY}))
    desk.report("car", start, EAST, to=goal)
    assert (desk.route("car"), desk.held["car"].distance_m) == (route, pytest.approx(metres, abs=1))


def test_a_destination_on_another_island_is_unreachable_and_affects_nobody_else():
    desk = Desk(draw("A1--B--2C" + " " * 20 + "D--9--E"))
    desk.send(desk.position("ferry", "1", EAST, "9"), desk.position("car", "1", EAST, "2"))
    desk.cycle(after=10)
    assert (desk.held["ferry"].status, desk.held["ferry"].geometry) == ("unreachable", None)
    assert (desk.held["car"].status, desk.route("car"), len(desk.issued)) == ("ok", "B", 2)
