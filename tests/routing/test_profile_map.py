"""A profile's own rules, and the ends of a trip."""

import pytest

from tests.support.journeys import BYPASS, ROUND, SHORT, journey
from tests.support.maps import draw
from tfo.network.access.profiles import Profile
from tfo.network.permissions import Use
from tfo.routing.profile_map import ProfileMap

ONLY_WAY = "A-1-B---M---C-2-D"
DEPOT = """
    A-1-B-------C-2-D
        |       |
        G       |
        |       |
        H---3---I
"""


@pytest.mark.parametrize(
    ("tags", "profile", "rule"),
    [
        ({"maxheight": "2.5"}, {"height_m": 2.8}, "height_m"),
        ({"maxweight": "3"}, {"weight_t": 3.5}, "weight_t"),
        ({"maxspeed": "70"}, {"max_road_speed_kph": 60}, "max_road_speed_kph"),
        ({"highway": "motorway"}, {"avoid": ["motorway"]}, "motorway"),
        ({"toll": "yes"}, {"avoid": ["toll"]}, "toll"),
        ({"tunnel": "yes"}, {"avoid": ["tunnel"]}, "tunnel"),
        ({"surface": "gravel"}, {"avoid": ["unpaved"]}, "unpaved"),
        ({}, {"allowed_way_ids": list(range(2, 9))}, "allowed_way_ids"),
    ],
)
def test_a_profile_goes_round_or_is_told_the_rule_in_its_way(tags, profile, rule):
    town = draw(BYPASS, ways={SHORT: tags})
    assert (journey(town).nodes, journey(town, **profile).nodes) == (SHORT, ROUND)
    assert journey(draw(ONLY_WAY, ways={SHORT: tags}, metres=100), **profile).rule == rule


def test_a_route_stays_inside_its_area():
    town = draw(BYPASS, ways={SHORT: {"maxspeed": "5"}})
    corners = [("A", -10, 10), ("D", 10, 10), ("D", 10, -10), ("A", -10, -10), ("A", -10, 10)]
    area = {"type": "Polygon", "coordinates": [[town.lon_lat(*corner) for corner in corners]]}
    assert (journey(town).nodes, journey(town, area=area).nodes) == (ROUND, SHORT)


def test_a_top_speed_slows_the_trip():
    town = draw(BYPASS)
    assert journey(town, max_speed_kph=18).duration_s == pytest.approx(2 * journey(town).duration_s)


@pytest.mark.parametrize(
    "tags",
    [
        {"highway": "service", "service": "parking_aisle"},
        {"access": "destination"},
        {"access": "private"},
        {"highway": "service", "access": "customers"},
        {"highway": "pedestrian", "motor_vehicle": "destination"},
    ],
    ids=str,
)
def test_a_road_for_a_trips_ends_serves_both_and_is_no_short_cut(tags):
    town = draw(DEPOT, ways={"BC": {"maxspeed": "1"}, "BGHIC": tags})
    assert journey(town).nodes == "BC"
    assert journey(town, "1", "3").end == journey(town, "3", "1").start == "3"


@pytest.mark.parametrize("gate", [{"access": "private"}, {"locked": "yes"}, {"access": "no"}], ids=str)
@pytest.mark.parametrize("drive", [{}, {"highway": "service"}, {"highway": "service", "access": "private"}], ids=str)
def test_a_trip_to_behind_a_gate_ends_at_the_gate(gate, drive):
    picture = DEPOT.replace("|       |", "|").replace("G       |", "G")
    town = draw(picture, ways={"GHI": drive}, nodes={"G": {"barrier": "gate"} | gate}, metres=50)
    assert journey(town, "1", "3").end == "G"
    leaving = journey(town, "3", "1")
    assert (leaving.start, leaving.rule) == (("", "access") if gate == {"access": "no"} else ("3", None))


def test_a_private_road_leads_to_the_streets_behind_it_but_not_into_a_one_way_street_from_its_wrong_end():
    picture = """
        A-1-B-------------------C-2-D
            |
            G-3-H
    """
    private = {"BG": {"access": "private"}}
    assert journey(draw(picture, ways=private), "1", "3").end == "3"
    assert "G" not in (journey(draw(picture, ways=private | {"GHC": {"oneway": "yes"}}), "1", "3").nodes or "")


def test_a_vehicle_that_makes_no_u_turn_does_not_turn_round_in_a_private_yard():
    picture = """
        K-2-A---B-1-C---D-E
        |       |       | |
        L-------M       F-G
    """
    town = draw(picture, ways={"BC": {}, "CD": {"access": "destination"}, "DEGFD": {"access": "destination"}})
    assert "D" not in journey(town, avoid=["u_turn"]).nodes
    uses = ProfileMap(town.network, Profile(avoid=("u_turn",))).open_map.permissions.uses
    assert uses.edge[town.edge("BC")] == Use.THROUGH


@pytest.mark.parametrize(("stub", "ends"), [("BGHI", "32"), ("IHGB", "23")])
def test_a_one_way_pocket_moves_the_trips_end_to_the_street(stub, ends):
    town = draw(DEPOT.replace("|       |", "|").replace("G       |", "G"), ways={stub: {"oneway": "yes"}})
    found = journey(town, *ends)
    assert found.nodes is not None and "2" in (found.start, found.end) and "G" not in found.nodes


@pytest.mark.parametrize(
    "tags", [{"highway": "motorway"}, {"highway": "motorway_link"}, {"motorroad": "yes"}, {"tunnel": "yes"}], ids=str
)
def test_a_stop_is_on_a_street_though_a_motorway_or_tunnel_is_nearer(tags):
    picture = """
        A-1-B-------C
            |   2   |
            |       |
            E---3---F
    """
    assert journey(draw(picture, ways={"BC": tags})).end == "3"


@pytest.mark.parametrize(("side", "nodes"), [("right", "BEFC"), ("left", "B")])
def test_the_kerb_is_on_the_side_that_traffic_keeps_to(side, nodes):
    picture = """
                2
        A-1-B-------C
            |       |
            E-------F
    """
    town = draw(picture, ways={way: {"driving_side": side} for way in ("AB", "BC", "BEFC")})
    assert (journey(town).nodes, journey(town, curb=True).nodes) == ("B", nodes)


def test_no_hairpin_is_made_where_two_carriageways_merge():
    picture = """
        A-1-B
                    M-----C
        D-2-E
    """
    town = draw(picture, ways={"ABM": {"oneway": "yes"}, "MED": {"oneway": "yes"}})
    assert journey(town).nodes == "BMCME"
    assert journey(town, avoid=["u_turn"]).rule == "u_turn"


@pytest.mark.parametrize(("junction", "nodes"), [({}, "XCDSX"), ({"highway": "traffic_signals"}, "X")])
def test_a_turn_across_oncoming_traffic_needs_a_signal(junction, nodes):
    picture = """
            N
            2
        A-1-X---C
            |   |
            S---D
    """
    town = draw(picture, nodes={"X": junction}, metres=50)
    assert journey(town, avoid=["unprotected_turn"]).nodes == nodes


def test_a_trip_with_no_place_to_end_is_unreachable():
    assert journey(draw("A-1-B" + " " * 30 + "2")).nodes is None
