import numpy as np
import pytest

from tests.support.maps import draw
from tfo.routing.geometry.courses import course_of
from tfo.routing.instructions.step_fields import StepLine
from tfo.routing.instructions.steps import step_writer_of
from tfo.routing.profile_map import ProfileMap
from tfo.routing.quotes.journeys import journey
from tfo.routing.quotes.quoter import Quoter
from tfo.routing.snapping import wishes_at

ONE_WAY = {"oneway": "yes"}
CIRCLE = """
            N
            4
    W1--A---B---C-3-E
        |       |
        F---G---H
            2
            S
"""


def steps(town, spots):
    profile_map = ProfileMap(town.network)
    quoter = Quoter(profile_map, profile_map.navigator(0.0))
    wishes = wishes_at(*np.transpose([town.lon_lat(spot) for spot in spots]), np.inf)
    places = quoter.snapper.nearest(wishes)
    course = course_of(town.network, journey(quoter, wishes, places, 0.0, False, lambda: None), 0, len(spots) - 1)
    return step_writer_of(town.network).steps(course, lambda points: StepLine(points.tolist()))


def said(town, spots):
    return [(step.maneuver.type, step.maneuver.modifier, step.name) for step in steps(town, spots)[1:-1]]


def test_a_driver_is_told_of_turns_and_new_names_but_not_of_side_streets():
    town = draw(
        """
                J       K
                |       |
        A1--B---C---D---E
            |           |
            L           F
                        |
                        |
                        |
                        |
                        |
                        2
                        G
        """,
        ways={"ABCDE": {"name": "High Street", "ref": "B1;B2"}, "KEF": {"name": "Quay"}, "FG": {"name": "Pier"}},
    )
    assert said(town, "12") == [("end of road", "right", "Quay"), ("new name", "straight", "Pier")]
    first, *_, last = found = steps(town, "12")
    assert (first.maneuver.type, first.maneuver.bearing_after, first.ref) == ("depart", 90, "B1; B2")
    assert [each.bearings for each in first.intersections] == [[90], [90, 180, 270], [0, 90, 270]]
    assert [step.distance for step in found] == pytest.approx([375, 50, 150, 0], abs=0.5)
    assert last.geometry.coordinates == [pytest.approx(town.lon_lat("2"), abs=1e-6)] * 2


@pytest.mark.parametrize(("south", "exits"), [("residential", [1, 2, 3]), ("service", [1, 1, 2])])
def test_the_exits_of_a_roundabout_are_counted_without_its_service_roads(south, exits):
    town = draw(CIRCLE, ways={"AFGHCBA": {"junction": "roundabout", "name": None}, "GS": {"highway": south}})
    entries = [steps(town, "1" + goal)[1] for goal in "234"]
    assert [step.maneuver.type for step in entries] == ["roundabout"] * 3
    assert [step.maneuver.exit for step in entries] == exits
    assert [step.name for step in entries] == ["GS", "CE", "NB"]


def test_a_motorway_is_left_by_a_ramp():
    motorway = {"highway": "motorway", "name": None, "ref": "M1"}
    town = draw(
        """
        A1--B---------------C
                      D---2E
        """,
        ways={"ABC": motorway, "BDE": {"highway": "motorway_link", "name": None} | ONE_WAY},
    )
    assert said(town, "12") == [("off ramp", "slight right", "")]
    assert steps(town, "12")[0].intersections[0].classes == ["motorway"]


def test_a_dual_carriageway_is_one_junction():
    town = draw(
        """
        A-2--B----C
        D-3--E----F
             1
             |
             S
        """,
        ways={"CBA": {"name": "Ring"} | ONE_WAY, "DEF": {"name": "Ring"} | ONE_WAY, "SEB": {"name": "Spoke"}},
        metres=15,
    )
    assert [each[1:] for each in said(town, "12")] == [("left", "Ring")]
    assert steps(town, "12")[1].maneuver.location == pytest.approx(town.lon_lat("E"), abs=1e-6)
    assert said(town, "32") == [("continue", "uturn", "Ring")]


def test_turning_round_at_a_place_on_the_way_is_a_step():
    assert said(draw("A-1---2-B"), "121") == [("continue", "uturn", "AB")]


@pytest.mark.parametrize(
    ("side", "spot", "modifier", "number"),
    [("left", "2", "left", 1), ("left", "3", "straight", 2), ("left", "4", "right", 3), ("right", "4", "right", 1)],
)
def test_a_mini_roundabout_is_told_with_its_exit(side, spot, modifier, number):
    picture = """
            N
            2
        W1--X--3E
            4
            S
    """
    ways = {way: {"driving_side": side} for way in ("WXE", "NXS")}
    _, turn, _ = steps(draw(picture, ways=ways, nodes={"X": {"highway": "mini_roundabout"}}), "1" + spot)
    assert (turn.maneuver.type, turn.maneuver.modifier, turn.maneuver.exit) == ("roundabout turn", modifier, number)
