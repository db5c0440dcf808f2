"""What each kind of rule accepts and covers."""

import json
from typing import get_args

import pytest

from tests.support.desk import Desk
from tests.support.maps import draw
from tfo.network.road_classes import CLASS_INDEX
from tfo_daemon.core.incidents.turn_lines import turn_of
from tfo_daemon.protocol.decoding import Decoder, Limits
from tfo_daemon.protocol.messages import Incident, LineString, RoadClassName

TOWN = draw(
    """
        P       Q
        |       |
    X-1-A---2---B-3-Y
        |       |
        4       |
        |       |
        C---5---D
    """,
    ways={"XABY": {"highway": "primary"}},
)
FIELDS = {
    "avoid": {"cost_factor": 2},
    "no_through": {},
    "size_limit": {"max_height_m": 3},
    "cap": {"max_vehicles": 3, "per_s": 300},
    "stop_capacity": {"max_vehicles": 4},
}


def line(spots):
    return LineString([TOWN.lon_lat(spot) for spot in spots])


def decode(**fields):
    return Decoder(Incident, Limits(), None).decode(json.dumps({"incident_id": "r", "street": "CD"} | fields).encode())


def test_the_protocol_names_every_road_class():
    assert list(get_args(RoadClassName)) == list(CLASS_INDEX)


@pytest.mark.parametrize("kind", FIELDS)
def test_a_rule_is_scheduled_stored_and_listed_and_slows_no_road(kind):
    desk = Desk(TOWN)
    assert desk.incident("r", "5", kind=kind, starts_at=desk.now_s + 60, **FIELDS[kind]).result == "accepted"
    assert (list(desk.coordinator.roads.effects.upcoming_rules), desk.coordinator.roads.effects.rules) == (["r"], {})
    desk.restart(after=90)
    effects = desk.coordinator.roads.effects
    assert list(effects.rules) == ["r"]
    assert (effects.least_s == TOWN.network.free_flow_s).all()
    (view,) = desk.coordinator.incidents.views(desk.now_s)
    assert (view.kind, view.in_force, view.edges_matched) == (kind, True, 2)
    assert {name: getattr(view, name) for name in FIELDS[kind]} == FIELDS[kind]


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("size_limit", "max_height_m"),
        ("cap", "max_vehicles"),
        ("stop_capacity", "1 or more"),
        ("turn_ban", "LineString"),
    ],
)
def test_an_incomplete_rule_is_refused_also_as_an_update(kind, cause):
    desk = Desk(TOWN)
    assert cause in desk.incident("r", "5", kind=kind).error
    desk.incident("r", "5", kind="avoid")
    assert cause in desk.incident("r", "5", kind=kind).error


def test_road_classes_narrow_a_place_or_stand_for_one():
    desk = Desk(TOWN)
    assert desk.incident("all", kind="avoid", road_classes=["primary"]).edges_matched == 6
    assert desk.incident("some", "A", kind="avoid").edges_matched == 8
    assert desk.incident("some", "A", kind="avoid", road_classes=["primary"]).edges_matched == 4
    assert "no road of the" in desk.incident("none", kind="avoid", road_classes=["motorway"]).error
    assert "needs a `geometry`" in desk.incident("closure", road_classes=["primary"]).error


@pytest.mark.parametrize(
    ("spots", "approach", "exit_"),
    [("1A4", "XA", "AC"), ("4A2", "CA", "AB"), ("12", "XA", "AB"), ("3B2A4", "BA", "AC")],
)
def test_a_line_picks_one_turn(spots, approach, exit_):
    desk = Desk(TOWN)
    desk.incident("r", line(spots), kind="turn_ban")
    assert turn_of(desk.coordinator.incidents.spans("r")) == (TOWN.edge(approach), TOWN.edge(exit_))


@pytest.mark.parametrize(("spots", "cause"), [("13", "several junctions"), ("1A", "follows no turn")])
def test_a_line_that_is_not_one_turn_is_refused(spots, cause):
    assert cause in Desk(TOWN).incident("r", line(spots), kind="turn_ban").error


def test_a_value_that_does_not_fit_is_ignored_in_a_closure_and_refuses_a_rule():
    batch = decode(kind="closure", cost_factor="high", max_vehicles=3)
    assert [warning.split()[0] for warning in batch.warnings[0]] == ["`cost_factor`", "`max_vehicles`"]
    assert "road_classes" in decode(kind="avoid", road_classes=["residental"]).refused[0].error
    assert decode(kind="avoid", cost_factor=None, max_vehicles=None).warnings == {0: []}
