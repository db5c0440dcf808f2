"""Trips with stops: their legs, serving them, changing the list, and what a dwell is not."""

import itertools

import numpy as np
import pytest

from tests.support.desk import EAST, NORTH, SOUTH, WEST, Desk
from tests.support.maps import draw
from tfo_daemon.protocol.messages import LatLon, Stop

TOWN = draw("""
    X1--A-2-3-4-B---5---C--9Y
        |       |       |
        |       6       |
        |       |       |
        D---7---E---8---F
""")


@pytest.fixture
def desk():
    return Desk(TOWN)


def ahead(desk, vehicle="v"):
    return "".join(leg.stop_id for leg in desk.held[vehicle].legs)


def test_an_assignment_runs_through_every_stop_and_times_each(desk):
    (told,) = desk.report("v", "1", EAST, stops=desk.stops("369", dwell_s=40.0))
    assert (told.status, told.reason, ahead(desk), desk.route("v")) == ("ok", "new_trip", "369", "ABEFC")
    assert [leg.distance_m for leg in told.legs] == pytest.approx([175, 150, 425], abs=1)
    assert told.distance_m == pytest.approx(750, abs=1) and told.destination == LatLon(*TOWN.at("9"))
    for leg in told.legs:
        assert told.geometry.coordinates[leg.geometry_index] == pytest.approx(TOWN.lon_lat(leg.stop_id), abs=1e-6)
    for before, after in itertools.pairwise(told.legs):
        assert (after.arrives_at - before.arrives_at).total_seconds() == pytest.approx(40 + after.duration_s, abs=0.2)
    assert told.arrives_at == told.legs[-1].arrives_at < told.arrives_by
    assert told.arrives_at.timestamp() == pytest.approx(desk.now_s + told.duration_s, abs=0.1)


def test_no_stop_is_left_by_turning_round(desk):
    desk.report("v", "1", EAST, stops=desk.stops("2", approach="curb") + desk.stops("X"))
    assert desk.route("v") in ("ABEDA", "ADEBA")


def test_the_side_of_a_stop_is_chosen_for_the_whole_trip(desk):
    """By B is the quicker way to 6, but then 5 is round a block."""
    desk.report("v", "1", EAST, stops=desk.stops("65"))
    assert desk.route("v") == "ADEB"


def test_a_stop_is_served_and_dwelt_at_and_the_last_is_an_arrival(desk):
    desk.report("v", "1", EAST, stops=desk.stops("39", dwell_s=100.0))
    (told,) = desk.report("v", "3", EAST, east=-15, after=17)
    assert (told.status, told.reason, ahead(desk)) == ("ok", "stops", "9")
    assert told.arrives_at.timestamp() == pytest.approx(desk.now_s + 100 + told.legs[0].duration_s, abs=0.2)
    assert desk.report("v", "3", WEST, north=12, speed_mps=2, after=10) == [], "it may manoeuvre at the stop"
    assert desk.report("v", "5", EAST, after=30) == []
    (told,) = desk.report("v", "9", EAST, after=20)
    assert (told.status, told.legs, told.geometry) == ("arrived", [], None)


@pytest.mark.parametrize("sent", ["once", "whole", "rest"])
def test_a_list_may_be_sent_once_or_whole_or_as_what_is_left(desk, sent):
    stops = desk.stops("369")
    path = [("1", EAST, 0), ("3", EAST, 1), ("4", EAST, 1), ("6", SOUTH, 2), ("8", EAST, 2), ("9", EAST, 2)]
    for step, (spot, heading, served) in enumerate(path):
        named = {"once": None if step else stops, "whole": stops, "rest": stops[served:]}[sent]
        desk.report("v", spot, heading, stops=named, after=25)
    desk.report("v", "9", EAST, stops=named, after=5)
    told = [(each.reason, each.status, len(each.legs)) for each in desk.issued]
    assert told == [("new_trip", "ok", 3), ("stops", "ok", 2), ("stops", "ok", 1), ("refresh", "arrived", 0)]


def test_a_list_changes_under_way_and_what_was_served_stays_served(desk):
    desk.report("v", "1", EAST, stops=desk.stops("29", dwell_s=30.0))
    desk.report("v", "2", EAST, after=12)
    (told,) = desk.report("v", "2", EAST, stops=desk.stops("279", dwell_s=90.0), after=5)
    assert (told.reason, ahead(desk), desk.route("v")[:2]) == ("stops", "79", "BE")
    assert told.legs[0].arrives_at.timestamp() == pytest.approx(desk.now_s + 85 + told.legs[0].duration_s, abs=0.2)
    (told,) = desk.report("v", "3", EAST, stops=desk.stops("8"), after=5)
    assert (told.reason, ahead(desk)) == ("new_trip", "8")
    (told,) = desk.report("v", "4", EAST, to="8", after=5)
    assert told.reason == "new_trip" and not told.legs and not desk.coordinator.fleet.stops.named


def test_on_a_loop_a_stop_that_was_served_can_be_named_again(desk):
    desk.report("v", "1", EAST, stops=desk.stops("367"))
    desk.report("v", "3", EAST, stops=desk.stops("673"), after=20)
    desk.report("v", "6", SOUTH, stops=desk.stops("736"), after=20)
    desk.report("v", "7", WEST, stops=desk.stops("367"), after=20)
    assert ahead(desk) == "367"


def test_stops_at_one_place_are_served_together_even_at_the_first_report(desk):
    behind = Stop(*TOWN.at("5", east=-6), "b", 20.0)
    (told,) = desk.report("v", "1", EAST, stops=(*desk.stops("15", dwell_s=10.0), behind, *desk.stops("9")))
    assert (ahead(desk), desk.route("v"), told.legs[1].distance_m) == ("5b9", "ABC", 0)
    desk.restart()
    (told,) = desk.report("v", "5", EAST, after=50)
    assert told.arrives_at.timestamp() == pytest.approx(desk.now_s + 30 + told.legs[0].duration_s, abs=0.2)


def test_a_stop_between_two_reports_is_served_only_if_there_was_time(desk):
    for vehicle in ("slow", "quick"):
        desk.report(vehicle, "1", EAST, stops=desk.stops("89", dwell_s=60.0))
    desk.report("quick", "C", EAST, east=30, after=55)
    desk.report("slow", "C", EAST, east=30, after=70)
    assert (ahead(desk, "slow"), ahead(desk, "quick")) == ("9", "89")
    assert desk.held["slow"].distance_m == pytest.approx(45, abs=3)


def test_a_backlog_in_one_batch_serves_each_stop_in_it(desk):
    path = [("1", EAST), ("3", EAST), ("6", SOUTH), ("8", EAST)]
    desk.now_s += 60
    times = (desk.now_s - 60 + 20 * step for step in itertools.count())
    desk.send(*[desk.position("v", *each, time=next(times), stops=desk.stops("369")) for each in path][::-1])
    assert ahead(desk) == "9" and desk.route("v") == "EFC"


@pytest.mark.parametrize("dwelling", [True, False])
def test_vehicles_that_dwell_are_no_jam_and_teach_no_travel_time(desk, dwelling):
    """Without the stop, the same standstill is both."""
    trip = {"stops": desk.stops("37", dwell_s=150.0)} if dwelling else {"to": "7"}
    timed = []
    desk.coordinator.recorder.note_passes = lambda passes: timed.extend(passes.took_s)
    for spot in "1A2" + "3" * 15 + "4B6E7":
        desk.now_s += 10
        desk.send(*(desk.position(f"v{n}", spot, EAST, **trip) for n in range(4)))
        desk.cycle()
        if spot == "4":
            edge = TOWN.edge("AB")
            assert (
                desk.coordinator.navigator.metric.costs.edge_s[edge] < 1.5 * TOWN.network.free_flow_s[edge]
            ) == dwelling
    assert (max(timed, default=0) < 60) == dwelling


def test_later_legs_are_in_the_forecast_from_when_the_dwell_ends(desk):
    desk.report("v", "1", EAST, stops=desk.stops("38", dwell_s=200.0))
    desk.report("far", "1", EAST, stops=desk.stops("38", dwell_s=5000.0))
    desk.cycle()
    cycle = desk.coordinator.last_cycle
    table = cycle.proposal.candidates.table
    assert cycle.report.vehicles == 2 and len(cycle.snapshot.trip) == 3
    assert TOWN.edge("BE") in table.routes.path(table.routes.size - 1)
    assert table.depart_s[-1] - desk.now_s == pytest.approx(220, abs=10)


def test_a_closure_on_a_later_leg_is_avoided_at_once(desk):
    desk.report("v", "1", EAST, stops=desk.stops("39"))
    desk.incident("crash", "5")
    assert (desk.held["v"].reason, desk.route("v")) == ("closure", "ABEFC")


def test_a_later_stop_that_cannot_be_reached_is_named_and_the_earlier_ones_are_kept(desk):
    astray = Stop(*TOWN.at("9", north=5000), "lost")
    (told,) = desk.report("v", "1", EAST, stops=(*desk.stops("3"), astray, *desk.stops("9")))
    assert [leg.status for leg in told.legs] == ["ok", "off_map", "unreachable"]
    assert told.status == "off_map" and "'lost'" in told.detail and told.distance_m == pytest.approx(175, abs=1)
    assert desk.cycle(after=10) == [] and desk.restart() == []
    (told,) = desk.report("v", "3", EAST, after=10)
    assert (told.status, told.geometry, len(told.legs)) == ("off_map", None, 2)


def test_a_stop_under_a_closure_is_approached_and_the_trip_goes_on(desk):
    desk.incident("works", "6", radius_m=20)
    (told,) = desk.report("v", "1", EAST, stops=desk.stops("69"))
    assert [told.status, *(leg.status for leg in told.legs)] == ["destination_blocked"] * 2 + ["ok"]
    desk.incident("works", status="cleared")
    assert desk.held["v"].status == "ok"


@pytest.mark.parametrize("crashed", [False, True])
def test_stops_a_dwell_and_what_was_served_survive_a_restart(desk, crashed):
    stops = desk.stops("368", dwell_s=300.0) + desk.stops("9")
    desk.report("v", "1", EAST, stops=stops)
    (before,) = desk.report("v", "3", EAST, after=20)
    desk.restart(after=5, crashed=crashed)
    assert desk.report("v", "3", EAST, stops=stops, after=5) == [] and desk.cycle() == []
    (after,) = desk.report("v", "3", EAST, priority="emergency", after=5)
    assert (after.geometry, ahead(desk)) == (before.geometry, "689")
    assert after.arrives_at.timestamp() == pytest.approx(before.arrives_at.timestamp(), abs=5)
    desk.report("v", "6", SOUTH, after=300)
    assert ahead(desk) == "89"


@pytest.mark.parametrize(("side", "north", "route"), [("right", -8, "A"), ("right", 8, "ADEB"), ("left", 8, "A")])
def test_a_kerb_is_reached_on_its_own_side(side, north, route):
    ways = {way: {"driving_side": side} for way in ("XA", "AB", "BE", "ED", "DA")}
    desk = Desk(draw("X1--A-3-----B\n    |       |\n    D-------E", ways=ways))
    position = desk.position("v", "1", EAST)
    position.destination = LatLon(*desk.town.at("3", north=north), "curb")
    (told,) = desk.send(position)
    assert (desk.route("v"), told.destination.approach) == (route, "curb")
    desk.restart()
    desk.report("v", "1", EAST, east=5, after=1)
    assert desk.cycle(after=60) == [] and desk.route("v") == route


def test_passing_on_the_far_side_of_a_kerb_stop_does_not_serve_it(desk):
    stops = (Stop(*TOWN.at("3", north=8), "3", approach="curb"), *desk.stops("7"))
    desk.report("v", "3", EAST, stops=stops)
    assert ahead(desk) == "37" and desk.held["v"].legs[0].distance_m > 400


def test_random_trips_are_one_unbroken_line_with_no_turning_round(desk):
    random = np.random.default_rng(7)
    positions = [
        desk.position(
            f"v{n}", "1", random.choice([EAST, NORTH]), stops=desk.stops(random.permutation(list("2345678")).tolist())
        )
        for n in range(20)
    ]
    desk.send(*positions)
    desk.incident("crash", "CF")
    desk.cycle(after=10)
    for position in positions:
        told = desk.held[position.vehicle_id]
        route = desk.route(position.vehicle_id)
        assert [leg.stop_id for leg in told.legs] == [stop.id for stop in position.stops]
        assert sum(leg.distance_m for leg in told.legs) == pytest.approx(told.distance_m, abs=1)
        for a, b in itertools.pairwise(route):
            TOWN.edge(a + b)
        assert not any(a == c and b not in "XYFC" for a, b, c in zip(route, route[1:], route[2:], strict=False))


@pytest.mark.parametrize(("east", "north"), [(0, 0), (0, -3), (3, 0), (-3, 0)])
def test_a_stop_at_a_junction_draws_no_vehicle_into_the_side_street(desk, east, north):
    stops = (Stop(*TOWN.at("B", east, north), "B"), *desk.stops("9"))
    (ahead_of_it,) = desk.report("v", "1", EAST, stops=stops)
    (turning,) = desk.report("w", "1", EAST, stops=(stops[0], *desk.stops("6")))
    assert (desk.route("v"), desk.route("w")) == ("ABC", "AB")
    assert (ahead_of_it.distance_m, turning.distance_m) == pytest.approx((550, 325), abs=1)
    desk.restart()
    assert desk.report("v", "3", EAST, after=15) == desk.cycle() == []
    desk.report("v", "B", after=10)
    assert ahead(desk) == "9" and desk.report("v", "5", EAST, after=10) == []
