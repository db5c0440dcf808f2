"""Timing only the routes that pass a change finds the same vehicles as timing them all."""

import itertools

import numpy as np
import pytest

from tests.support.desk import Desk
from tests.support.maps import draw
from tfo_daemon.core.dispatch.blocked_routes import blocked, newly_blocked
from tfo_daemon.protocol.messages import Incident

PICTURE = """
    A---1---B-------C---2---D
    |       |       |       |
    E-------F-------G-------H
    |       |       |       |
    I---3---J-------K---4---L
"""
TOWN = draw(PICTURE, ways={"BC": {}, "FG": {}, "JK": {"motor_vehicle:conditional": "no @ (09:10-12:00)"}})


@pytest.mark.parametrize(("way", "starts_in_s"), [("BC", 0), ("BC", 600), (None, 0)])
def test_those_who_pass_a_closure_or_a_timed_rule_are_all_that_can_be_blocked(way, starts_in_s):
    desk = Desk(TOWN)  # It is 09:00 there.
    trips = list(itertools.permutations("1234", 3))
    for later_s in (0, 100, 100, 100, 100, 100, 100):
        for number, (start, stop, end) in enumerate(trips):
            plan = {"to": end} if number % 2 else {"stops": desk.stops(stop + end)}
            desk.report(f"v{number}", start, after=later_s * (number == 0), **plan)
    coordinator = desk.coordinator
    if way:
        closure = Incident("works", "closure", osm_way_ids=[TOWN.way_id(way)], starts_at=desk.now_s - 590 + starts_in_s)
        coordinator.incidents.apply(closure, desk.now_s, may_repeat=False)
    roads = coordinator.roads.under(coordinator.incidents.effects(desk.now_s))
    everyone = coordinator.fleet.routed()
    expected = blocked(roads, coordinator.fleet, everyone)
    assert 0 < len(expected) < len(everyone)
    roads_changed = bool(way) and not starts_in_s
    assert np.array_equal(newly_blocked(roads, coordinator.fleet, everyone, roads_changed=roads_changed), expected)
