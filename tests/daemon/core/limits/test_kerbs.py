"""Kerbs: the waits in the ETAs, the choice among a stop's places, and what the operator is told."""

import pytest

from tests.support.desk import EAST, Desk
from tests.support.kerbs import KERB, TOWN, kerb, start
from tfo_daemon.protocol.messages import Incident
from tfo_daemon.web.preview import HeldRoutesCopy, preview


def waits(desk):
    return [desk.held[name].legs[0].queue_s or 0 for name in sorted(desk.held)]


def places(desk):
    return [desk.held[name].legs[0].chosen_id for name in sorted(desk.held)]


@pytest.fixture
def desk():
    return Desk(TOWN)


def test_the_wait_for_a_place_is_in_the_eta_of_every_later_stop(desk):
    kerb(desk)
    start(desk, "abcde")
    assert waits(desk) == [0, 0, 100, 100, 200]
    first, last = desk.held["a"], desk.held["e"]
    for early, late in zip(first.legs, last.legs, strict=True):
        assert (late.arrives_at - early.arrives_at).total_seconds() == pytest.approx(200, abs=1)
    assert desk.state("e").legs[0].queue_s == 200


def test_a_plain_destination_waits_too(desk):
    kerb(desk, 1)
    for vehicle in "ab":
        desk.report(vehicle, "1", EAST, to="2")
    assert (desk.held["b"].arrives_at - desk.held["a"].arrives_at).total_seconds() == pytest.approx(60, abs=1)


def test_a_stop_moves_to_an_alternative_only_if_that_costs_less_than_queuing(desk):
    kerb(desk)
    start(desk, "abcdef", penalty_s=150)
    assert places(desk) == ["door"] * 4 + ["side"] * 2
    assert waits(desk) == [0, 0, 100, 100, 0, 0]
    (use,) = desk.coordinator.limits.uses(desk.now_s)
    assert (use.diverted, use.added_minutes) == (2, 5.0)


def test_alternatives_are_not_used_without_a_kerb_and_are_given_up_when_it_ends(desk):
    start(desk, "abc", penalty_s=70)
    assert places(desk) == ["door"] * 3
    kerb(desk, 1)
    assert sorted(places(desk)) == ["door", "door", "side"]
    desk.incident("kerb", status="cleared")
    assert (places(desk), waits(desk)) == (["door"] * 3, [0, 0, 0])


def test_a_chosen_place_survives_a_restart_and_is_where_the_stop_is_served(desk):
    desk.coordinator.recorder.is_keeping = True
    kerb(desk, 1)
    start(desk, "ab", penalty_s=0)
    desk.restart(5, crashed=True)
    start(desk, "ab", penalty_s=0)
    desk.cycle()
    assert places(desk) == ["door", "side"]
    desk.report("b", "2", EAST, after=60, speed_mps=10.0)
    assert desk.state("b").legs[0].stop_id == "door"
    desk.report("b", "3", EAST, after=15, speed_mps=0.0)
    assert [leg.stop_id for leg in desk.state("b").legs] == ["end"]
    assert desk.open_alerts("b") <= {"late"}


def test_vehicles_that_stand_at_the_kerb_hold_its_places_and_too_many_raise_an_alert(desk):
    kerb(desk, 1)
    start(desk, "ab")
    desk.now_s += 70
    for vehicle in "ab":
        desk.report(vehicle, "2", EAST, speed_mps=0.0)
    desk.cycle()
    (use,) = desk.coordinator.limits.uses(desk.now_s)
    assert (use.in_use, use.peak, use.over_limit, use.waited_minutes) == (2, 2, 1, 1.7)
    assert desk.open_alerts(None) == {"rule_exceeded"}
    start(desk, "c")
    leg = desk.held["c"].legs[0]
    assert leg.duration_s + leg.queue_s == pytest.approx(200, abs=2)
    desk.report("a", "C", EAST, after=110)
    desk.cycle()
    assert desk.open_alerts(None) == set()


def test_the_preview_gives_the_price_that_the_kerb_then_has(desk):
    start(desk, "abcdef", penalty_s=100)
    coordinator = desk.coordinator
    incident = Incident("kerb", "stop_capacity", KERB, max_vehicles=2)
    _, rule = preview(incident, HeldRoutesCopy.of(coordinator), [], desk.now_s)
    moved, added_s = coordinator.limits.price(coordinator.roads, rule, desk.now_s)
    assert (places(desk), waits(desk)) == (["door"] * 6, [0] * 6)
    kerb(desk)
    assert moved == places(desk).count("side") > 0
    assert added_s == pytest.approx(100 * moved + sum(waits(desk)), abs=1)
