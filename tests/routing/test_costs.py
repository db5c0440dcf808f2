"""A cost changes which route is taken, and never how long a route is said to take."""

import numpy as np
import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo.errors import InputError
from tfo.network.access.profiles import Profile
from tfo.routing.profile_map import ProfileMap
from tfo.routing.quotes.matrices import matrix_of
from tfo.routing.quotes.quoter import Quoter
from tfo.routing.snapping import wishes_at

MAIN = {"highway": "secondary"}
TOWN = draw(
    """
    X1--A---------------B--9Y
        |               |
        |               |
        C---------------D
    """,
    ways=dict.fromkeys(["XA", "ACDB", "BY"], MAIN),
)


def held_after_cycles(**profile):
    desk = Desk(TOWN)
    desk.profile("ours", **profile)
    desk.report("v", "1", EAST, to="9", profile="ours")
    for _ in range(5):
        desk.cycle(after=10)
    return desk.route("v"), desk.held["v"].duration_s, desk.held["v"].version


def test_a_cost_too_small_for_a_detour_changes_neither_the_route_nor_its_eta():
    assert held_after_cycles(road_cost_factors={"residential": 1.1}) == held_after_cycles()


def test_a_costly_road_is_avoided_and_no_cycle_goes_back_to_it():
    allowed = [TOWN.way_id(way) for way in ("XA", "ACDB", "BY")]
    costly = held_after_cycles(road_cost_factors={"residential": 5})
    assert costly == held_after_cycles(allowed_way_ids=allowed) and costly[0] == "ACDB"


@pytest.mark.parametrize(("factor", "metres"), [(1.1, 550), (5, 700)])
def test_quotes_and_matrices_go_by_the_cost_and_give_the_time(factor, metres):
    profile_map = ProfileMap(TOWN.network, Profile(road_cost_factors={"residential": factor}))
    quoter = Quoter(profile_map, profile_map.navigator(0.0))
    wishes = wishes_at(*np.transpose([TOWN.lon_lat(spot) for spot in "19" * 8]), np.inf)
    places = quoter.snapper.nearest(wishes)
    matrix = matrix_of(quoter, places.to(places), 0.0, lambda: None)
    route = quoter.plain_route(wishes[:2], 0.0, False)
    assert [matrix.metres[0, 1], route.metres] == pytest.approx([metres] * 2, abs=2)
    assert matrix.seconds[0, 1] == pytest.approx(route.route_s, abs=0.005)  # A table sums whole milliseconds.
    assert route.route_s == pytest.approx(metres / 10 + 6 * (factor > 2), abs=1)


@pytest.mark.parametrize("cost_s", [1, 200])
def test_a_turn_may_cost_seconds(cost_s):
    town = draw(
        """
        A-9-B-1-C--------D
            |   |        |
            |   Z        |
            E------------F
        """
    )
    desk = Desk(town)
    desk.profile("ours", turn_costs_s={"u_turn": cost_s})
    desk.report("v", "1", EAST, to="9", profile="ours")
    assert ("Z" in desk.route("v")) == (cost_s == 1)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"road_cost_factors": {"residental": 2}}, "no road 'residental'"),
        ({"road_cost_factors": {"toll": 0.5}}, "from 1 to 20"),
        ({"turn_costs_s": {"u_turn": -1}}, "from 0 to 900"),
        ({"turn_costs_s": {"left": 5}}, "'left'"),
    ],
)
def test_a_cost_that_makes_no_sense_is_refused(fields, words):
    with pytest.raises(InputError, match=words):
        Profile.of(fields)


@pytest.mark.parametrize(("kph", "route"), [("27", "ACDB"), ("60", "AB")])
def test_a_route_leaves_a_main_road_for_residential_streets_only_to_gain_more_than_seconds(kph, route):
    picture = """
        X1--A---------------B--9Y
            |               |
            |               |
            C---------------D
    """
    desk = Desk(draw(picture, ways=dict.fromkeys(["XA", "ACDB", "BY"], MAIN) | {"AB": {"maxspeed": kph}}))
    desk.report("v", "1", EAST, to="9")
    assert (desk.town.route("XA", "BY"), desk.route("v")) == ("AB", route)


@pytest.mark.parametrize("across", [{"highway": "secondary_link", "oneway": "yes"}, {"highway": "secondary"}])
def test_a_route_does_not_dodge_signals_by_slip_roads_but_takes_one_to_turn(across):
    picture = """
                            P Q
                            | |
                            | |
        X1--------------A---B-C---D-------------9Y
                            | |
                            E F
                            | |
                            | |
                            2 |
                            | |
                            R S
    """
    one_way = {"highway": "secondary", "oneway": "yes"}
    slip = {"highway": "primary_link", "oneway": "yes", "maxspeed": "50"}
    ways = {"XABCDY": {"highway": "primary"}, "PBER": one_way, "SFCQ": one_way, "AE": slip, "FD": slip, "EF": across}
    signals = {node: {"highway": "traffic_signals"} for node in "BC"}
    desk = Desk(draw(picture, ways=ways | {"RS": {}, "QP": {}}, nodes=signals, metres=10))
    desk.report("v", "1", EAST, to="9")
    desk.report("turning", "1", EAST, to="2")
    assert desk.town.route("XA", "DY") == "AEFCD", "by time alone"
    assert (desk.route("v"), desk.route("turning")) == ("ABCD", "AE")
