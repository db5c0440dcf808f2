"""Caps: who gets a place, who is counted, and what the operator is told."""

import numpy as np
import pytest

from tests.support.desk import EAST, NORTH, SOUTH, Desk
from tests.support.maps import draw
from tfo.optimize.chain import ChainParameters
from tfo.routing.quotes.matrices import matrix_of
from tfo.routing.snapping import wishes_at
from tfo_daemon.core.parameters import CoordinatorParameters, Stability
from tfo_daemon.protocol.messages import Incident, Point, Schedule, Stop
from tfo_daemon.web.preview import HeldRoutesCopy, preview
from tfo_daemon.web.quotes.situations import Quoters, Wanted

# Going round AB costs much on the way to 9, and little on the way to 5.
PICTURE = """
            P
            8
    X1------A---2---3---B------9Y
            |           |
            |           |
            7           |
            |           5
            |           |
            |           |
            C-----4-----D
"""
TOWN = draw(PICTURE)
CAPPED = Point(TOWN.lon_lat("3"))


def cap(desk, most=2, **fields):
    ack = desk.incident("cap", CAPPED, **{"kind": "cap", "max_vehicles": most, "per_s": 600} | fields)
    assert ack.result == "accepted", ack.error
    return ack


def start(desk, *vehicles, to="9", **fields):
    for vehicle in vehicles:
        desk.report(vehicle, "1", EAST, to=to, speed_mps=0.0, **fields)
    return passing(desk)


def passing(desk):
    return sorted(name for name, held in desk.held.items() if held.geometry and "AB" in desk.route(name))


def drive_through(desk, vehicle):
    for spot, after in (("2", 12), ("B", 12), ("9", 12)):
        desk.report(vehicle, spot, EAST, after=after)
    desk.report(vehicle, "9", EAST, after=5, speed_mps=0.0)


def use(desk):
    (only,) = desk.coordinator.limits.uses(desk.now_s)
    return only


def alerts(desk):
    return [each.detail for each in desk.alerts.values() if each.kind == "rule_exceeded" and not each.ended_at]


@pytest.fixture
def desk():
    return Desk(TOWN)


def test_a_first_route_respects_the_cap_and_has_a_true_eta(desk):
    closed = Desk(TOWN)
    closed.incident("closure", "3")
    start(closed, "c")
    cap(desk)
    assert start(desk, *"abc") == ["a", "b"]
    assert desk.held["c"].version == 1 and desk.held["c"].duration_s == closed.held["c"].duration_s
    assert (use(desk).diverted, use(desk).in_use, alerts(desk)) == (1, 0, [])
    extra_s = desk.held["c"].duration_s - desk.held["a"].duration_s
    assert use(desk).added_minutes == pytest.approx(extra_s / 60, abs=0.06)


def test_one_batch_gives_the_places_to_those_that_lose_most(desk):
    cap(desk)
    desk.send(*(desk.position(name, "1", EAST, to) for name, to in zip("abcd", "5959", strict=True)))
    assert passing(desk) == ["b", "d"]


def test_a_new_cap_at_once_sends_round_those_that_lose_least(desk):
    start(desk, "a", "b", to="5")
    assert start(desk, "c", "d") == list("abcd")
    assert cap(desk).vehicles_rerouted == 2
    assert passing(desk) == ["c", "d"]
    assert desk.held["a"].incident_ids == ["cap"]


@pytest.mark.parametrize("solver", ["local", "shortest", "tabu", "cbc"])
def test_a_cycle_hands_a_place_to_a_vehicle_that_needs_it_more_whatever_the_solver(solver):
    chain = ChainParameters(solvers=(solver,))
    desk = Desk(TOWN, CoordinatorParameters(chain=chain, stability=Stability(switch_price_s=5)))
    cap(desk, 1)
    start(desk, "a", to="5")
    assert start(desk, "b") == ["a"]
    for _ in range(8):
        desk.now_s += 10
        start(desk, "a", to="5")
        start(desk, "b")
        desk.cycle()
        assert len(passing(desk)) == 1
    desk.coordinator.close()
    assert passing(desk) == ["b"]
    assert use(desk).diverted == 1


def test_those_that_have_passed_count_for_the_period_and_across_a_restart(desk):
    cap(desk)
    start(desk, "a", "b")
    drive_through(desk, "a")
    drive_through(desk, "b")
    desk.restart(30, crashed=True)
    assert (use(desk).in_use, use(desk).vehicles, use(desk).peak) == (2, 2, 2)
    assert start(desk, "c") == []
    desk.now_s += 600
    assert "d" in start(desk, "d")
    assert use(desk).in_use == 0


def test_a_vehicle_that_came_unasked_takes_the_place_of_one_that_can_still_go_round(desk):
    cap(desk, 1)
    assert start(desk, "a", "b") == ["a"]
    desk.report("b", "2", EAST, after=12)
    desk.report("b", "B", EAST, after=12)
    assert use(desk).in_use == 1
    assert desk.route("a") == "ACDB"


def test_a_vehicle_without_a_trip_counts(desk):
    cap(desk, 1)
    for spot in "12B":
        desk.report("idle", spot, EAST, after=12)
    assert start(desk, "a") == []


def test_residents_are_served_beyond_the_cap_and_the_desk_is_told(desk):
    cap(desk, 1, radius_m=60)
    start(desk, "a", "b", to="3")
    assert [desk.held[name].status for name in "ab"] == ["ok", "ok"]
    desk.cycle(1)
    assert alerts(desk) == ["the cap 'cap' allows 1 in 10 min, and more vehicles must enter, with no way round"]
    desk.incident("cap", status="cleared")
    desk.cycle(1)
    assert alerts(desk) == []


def test_a_cap_counts_only_its_profiles_and_hours_and_may_spare_emergencies(desk):
    desk.profile("empty")
    cap(desk, 0, profiles=["empty"], allow_emergency=True, schedule=Schedule({"friday": ["07:00-09:00"]}))
    start(desk, "car")
    start(desk, "taxi", profile="empty")
    assert start(desk, "ambulance", profile="empty", priority="emergency") == ["ambulance", "car"]
    desk.now_s += 3700  # It was 08:00 on a Friday.
    assert "later" in start(desk, "later", profile="empty")


def test_a_later_leg_books_a_place_too(desk):
    cap(desk, 1)
    stops = Stop(*TOWN.at("8")), Stop(*TOWN.at("9"))
    desk.report("a", "P", SOUTH, stops=stops, speed_mps=0.0)
    desk.report("b", "P", SOUTH, stops=stops, speed_mps=0.0)
    assert passing(desk) == ["a"]


@pytest.mark.parametrize("kind", ["plain", "uncoordinated"])
def test_the_control_group_keeps_the_cap(kind):
    desk = Desk(TOWN, CoordinatorParameters(control_share=1.0, control_kind=kind))
    cap(desk)
    assert start(desk, *"abc") == ["a", "b"]
    for _ in range(5):
        desk.now_s += 10
        start(desk, *"abc")
        desk.cycle()
    assert passing(desk) == ["a", "b"]


def test_a_cap_on_one_direction_leaves_the_other_free(desk):
    desk.incident("cap", "23", kind="cap", max_vehicles=0, direction="forward")
    desk.report("back", "5", NORTH, to="1")
    assert start(desk, "a") == []
    assert desk.route("back") == "BA"


def test_quotes_and_tables_go_round_a_cap_while_it_is_full_and_take_no_place(desk):
    def metres(after_s=0.0):
        coordinator, depart_s = desk.coordinator, desk.now_s + after_s
        wanted = Wanted(0, (), depart_s if after_s else None, coordinator.limits.full_caps.at(depart_s))
        quoter = Quoters().get(coordinator.roads, wanted, coordinator.incidents)
        wishes = wishes_at(*np.transpose([TOWN.lon_lat(spot) for spot in "193"]), np.inf)
        places = quoter.snapper.nearest(wishes)
        table = matrix_of(quoter, places.to(places), depart_s, lambda: None)
        assert quoter.plain_route(wishes[:2], depart_s, False).metres == pytest.approx(table.metres[0, 1], abs=1)
        return round(table.metres[0, 1], -1), round(table.metres[0, 2], -1)

    cap(desk)
    start(desk, "a")
    assert metres() == metres() == (650, 380)
    start(desk, "b")
    assert metres() == metres(500) == (1000, 380)
    assert metres(700) == (650, 380)


def test_the_preview_gives_the_price_that_the_cap_then_has(desk):
    start(desk, "a", "b", to="5")
    start(desk, "c", "d")
    coordinator = desk.coordinator
    _, rule = preview(Incident("cap", "cap", CAPPED, max_vehicles=1), HeldRoutesCopy.of(coordinator), [], desk.now_s)
    moved, added_s = coordinator.limits.price(coordinator.roads, rule, desk.now_s)
    assert (moved, coordinator.limits.uses(desk.now_s), coordinator.limits.ledger.accounts) == (3, [], {})
    before_s = sum(held.duration_s for held in desk.held.values())
    assert cap(desk, 1).vehicles_rerouted == moved
    assert added_s == pytest.approx(sum(held.duration_s for held in desk.held.values()) - before_s, abs=0.5)
