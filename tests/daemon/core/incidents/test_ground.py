"""Incidents from one map, on the next."""

import numpy as np
import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo_daemon.core.incidents.ground import cover_again, first_cover
from tfo_daemon.protocol.messages import Incident

PICTURE = """
    X1--A---B-2-C---D--9Y
        |       |   |
        E-------F---G
"""
BEFORE = draw(PICTURE, ways={"ABC": {"name": "Old Street"}, "CD": {}})
RENUMBERED = {"EF": {}, "AB": {"name": "New Street"}, "BCD": {"name": "New Street"}}
WITHOUT_IT = draw("""
    X1--A---B   C---D--9Y
        |       |   |
        E-------F---G
""")
PLACES = [{"osm_way_ids": [BEFORE.way_id("ABC")]}, {"street": "Old Street"}]


def closed(desk):
    metric = desk.coordinator.navigator.metric
    both_ways = [name for street in ("AB", "BC", "CD", "EF", "XA") for name in (street, street[::-1])]
    return {name for name in both_ways if metric.is_closed[desk.town.edge(name)]}


def move_to(desk, town):
    desk.town = town
    desk.restart()
    return desk.coordinator.incidents.views(desk.now_s)


@pytest.mark.parametrize("place", PLACES, ids=["ways", "street"])
@pytest.mark.parametrize("metres", [25, 25.5], ids=["same", "moved"])
def test_an_incident_keeps_its_ground(place, metres):
    desk = Desk(BEFORE)
    desk.incident("works", **place)
    (view,) = move_to(desk, draw(PICTURE, ways=RENUMBERED, metres=metres))
    assert closed(desk) == {"AB", "BA", "BC", "CB"} and view.warnings == []
    assert desk.incident("works", description="for longer", **place).result == "accepted"
    desk.restart()
    desk.report("v", "1", EAST, to="9")
    assert closed(desk) == {"AB", "BA", "BC", "CB"} and desk.route("v").startswith("AEF")


@pytest.mark.parametrize(("direction", "expected"), [("forward", {"AB", "BC"}), ("both", {"AB", "BA", "BC", "CB"})])
def test_a_one_way_street_that_becomes_two_way_is_closed_as_was_meant(direction, expected):
    desk = Desk(draw(PICTURE, ways={"ABC": {"oneway": "yes"}}))
    desk.incident("works", osm_way_ids=[1], direction=direction)
    move_to(desk, draw(PICTURE, ways=RENUMBERED))
    assert closed(desk) == expected


@pytest.mark.parametrize("place", [PLACES[1], {"where": "2"}], ids=["street", "point"])
def test_an_incident_that_does_not_fit_is_kept_and_flagged_and_fits_again_on_the_old_map(place):
    desk = Desk(BEFORE)
    desk.incident("works", **place)
    before = closed(desk)
    (view,) = move_to(desk, WITHOUT_IT)
    assert ("50%" if "street" in place else "covers no road") in view.warnings[0]
    assert view.edges_matched == (2 if "street" in place else 0)
    (view,) = move_to(desk, BEFORE)
    assert closed(desk) == before and view.warnings == []


def test_the_ground_of_real_streets_is_found_again_with_little_else(helsinki):
    for name in np.random.default_rng(0).choice(sorted(filter(None, helsinki.names)), 25).tolist():
        first = first_cover(helsinki, Incident("works", "closure", street=name))
        again = cover_again(helsinki, Incident("works", "closure", street="Renamed"), first.ground)
        length_m = helsinki.edges.length_m
        lost, gained = (
            np.setdiff1d(first.spans.edge, again.spans.edge),
            np.setdiff1d(again.spans.edge, first.spans.edge),
        )
        assert again.misfit is None and (length_m[lost] < 3).all(), name
        assert length_m[gained].sum() <= 0.2 * first.ground.length_m, name


def test_a_cleared_closure_stays_cleared_when_its_message_is_replayed_days_later():
    desk = Desk(BEFORE)
    desk.incident("works", "2", may_repeat=True)
    desk.incident("works", status="cleared", may_repeat=True)
    desk.restart()
    desk.cycle(after=8 * 86_400)
    assert desk.incident("works", "2", may_repeat=True).result == "stale"
    desk.cycle(after=7 * 86_400)
    assert desk.incident("works", "2", may_repeat=True).result == "accepted"


@pytest.mark.parametrize(
    ("place", "field", "before", "after"),
    [
        ({"street": "Main"}, "between", ("First", "Second"), ("Second", "Third")),
        ({"where": "2"}, "bearing_deg", 90.0, 270.0),
        ({"where": "19", "follow_road": True}, "trim_m", (0.0, 0.0), (120.0, 0.0)),
    ],
)
def test_an_update_that_narrows_an_incident_otherwise_moves_it(place, field, before, after):
    names = {"ABCD": "Main", "AE": "First", "CF": "Second", "DG": "Third"}
    town = draw(PICTURE, ways={way: {"name": name} for way, name in names.items()})
    moved, fresh = Desk(town), Desk(town)
    moved.incident("works", **place, **{field: before})
    was_closed = closed(moved)
    for desk in (moved, fresh):
        desk.incident("works", **place, **{field: after})
    assert was_closed != closed(moved) == closed(fresh)


def test_a_closure_of_one_bearing_keeps_its_side_on_a_new_map():
    desk = Desk(BEFORE)
    desk.incident("works", "2", street="Old Street", bearing_deg=90.0)
    move_to(desk, draw(PICTURE, ways=RENUMBERED))
    assert closed(desk) == {"BC"}
