"""The trip's states, and what is left of a batch that fails half-way."""

from pathlib import Path

import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo_daemon.core.dispatch.dispatcher import Dispatcher
from tfo_daemon.core.dispatch.issuing import Issuer
from tfo_daemon.core.fleet.trips import TripState
from tfo_daemon.core.tracking.apply_fixes import STALE
from tfo_daemon.core.trips.state_machine import TRANSITIONS, TripEvent, transitions_table

TOWN = draw("""
    X1--A-2-3-4-B---5---C--9Y
        |       |       |
        D---7---E---8---F
""")


def state(desk):
    fleet = desk.coordinator.fleet
    return TripState(fleet.trips["state"][fleet.slots["v"]]).name


@pytest.mark.parametrize("restart", [False, True])
def test_a_trip_goes_through_its_states(restart):
    desk = Desk(TOWN)
    stops = desk.stops("39", dwell_s=5.0)
    states = []
    for spot, fields in [("1", {"stops": stops}), ("3", {}), ("5", {}), ("9", {"stops": stops}), ("9", {})]:
        desk.report("v", spot, EAST, after=30, **fields)
        if restart:
            desk.restart()
        states.append(state(desk))
    assert states == ["DRIVING", "AT_STOP", "DRIVING", "ARRIVED", "IDLE"]


def test_every_event_has_a_transition_and_every_state_a_way_in_and_out():
    assert set(TRANSITIONS) == set(TripEvent)
    assert {each.target for each in TRANSITIONS.values()} >= set(TripState)
    assert {source for each in TRANSITIONS.values() for source in each.sources} == set(TripState)


def test_the_manual_has_the_table_of_transitions():
    assert transitions_table() in (Path(__file__).parents[4] / "docs/reference/trip-states.md").read_text()


@pytest.mark.parametrize(("owner", "method"), [(Dispatcher, "route"), (Issuer, "issue")])
def test_a_batch_that_fails_after_it_has_changed_state_loses_nothing(monkeypatch, owner, method):
    desk = Desk(TOWN)
    desk.send(*(desk.position(name, spot, EAST, "9") for name, spot in [("arrives", "5"), ("strays", "1")]))
    fleet = desk.coordinator.fleet
    original = getattr(owner, method)

    def failing(self, *arguments, **options):
        (slots,) = (each for each in arguments if hasattr(each, "dtype"))
        assert fleet.slots["poison"] not in slots
        return original(self, *arguments, **options)

    monkeypatch.setattr(owner, method, failing)
    desk.now_s += 20
    sound = [
        desk.position("arrives", "9", EAST),
        desk.position("strays", "7", EAST),
        desk.position("new", "1", EAST, "9"),
    ]
    with pytest.raises(AssertionError):
        desk.send(*sound, desk.position("poison", "1", EAST, "9"))
    changes, outcomes = desk.coordinator.report(sound, desk.now_s)
    assert STALE not in outcomes
    assert [(each.vehicle_id, each.status, each.reason) for each in changes.assignments] == [
        ("arrives", "arrived", "refresh"),
        ("new", "ok", "new_trip"),
        ("strays", "ok", "off_route"),
    ]
    monkeypatch.undo()
    assert [each.reason for each in desk.report("poison", "1", EAST, after=1)] == ["new_trip"]
