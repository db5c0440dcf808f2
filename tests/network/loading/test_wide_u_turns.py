"""U-turns through a median or by slip roads."""

import numpy as np
import pytest

from tests.support.journeys import journey
from tests.support.maps import draw
from tfo.network.turns import TURN_TIMES
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.provider_speeds import EdgeSpeeds
from tfo.traffic.history.usual import Usual
from tfo.traffic.movements import Movements

AVENUE = {"highway": "primary", "oneway": "yes", "name": "Avenue"}
SLIP = {"highway": "primary_link", "oneway": "yes", "name": None}
DUAL = """
            N-------------O
            |             |
            |             |
            |             |
            |             |
            |             |
            |             |
            |             |
    H-2--G--F-------------E
          S M
    A-1--B--C-------------D
            |             |
            3             |
            P-------------Q
"""


def dual(crossing, other_side=AVENUE, metres=10):
    return draw(DUAL, ways={"ABCD": AVENUE, "EFGH": other_side} | crossing, metres=metres)


@pytest.mark.parametrize(
    ("crossing", "other_side", "short", "metres"),
    [
        ({"CMF": {}}, AVENUE, "BCMFG", 140),
        ({"CM": {}, "MF": {}}, AVENUE, "BCMFG", 140),
        ({"CMF": {}}, AVENUE | {"name": "Avenue West"}, "BCMFG", 140),
        ({"BSG": SLIP}, AVENUE, "BSG", 88.3),
        ({"CMF": SLIP | {"highway": "motorway_link"}}, AVENUE, "BCMFG", 140),
    ],
)
def test_turning_back_onto_the_other_carriageway_is_a_u_turn(crossing, other_side, short, metres):
    town = dual(crossing, other_side)
    fastest = journey(town)
    assert fastest.nodes == short
    turns_s = fastest.duration_s - metres / 10
    assert TURN_TIMES.u_turn_s - 0.1 < turns_s < TURN_TIMES.u_turn_s + TURN_TIMES.right_angle_s + 0.1
    for profile in ({"avoid": ["u_turn"]}, {"turn_costs_s": {"u_turn": 300}}):
        assert journey(town, **profile).nodes.startswith("BCDQPC")  # round the block, and across


def test_traffic_that_crosses_the_avenue_makes_no_u_turn():
    town = dual({"CMF": {}})
    found = journey(town, "3", "2", avoid=["u_turn"])
    assert (found.nodes, found.duration_s) == ("CMFG", pytest.approx(10 + TURN_TIMES.right_angle_s, abs=0.1))


def test_one_way_streets_a_block_apart_make_no_u_turn():
    assert not dual({"CMF": {}}, AVENUE | {"name": "Other Street"}, metres=20).network.turns.wide_u_turn.any()


def test_the_expected_time_has_the_u_turn_in_it():
    town = dual({"CMF": {}})
    network = town.network
    movements = Movements(network)
    (turn,) = np.flatnonzero(network.turns.wide_u_turn & (network.turn_edge == town.edge("CM")))
    times_s = Usual(movements, Cells.none(), EdgeSpeeds.none()).at(0)
    lost_s = TURN_TIMES.u_turn_s - TURN_TIMES.right_angle_s
    assert times_s[turn] - times_s[movements.original[turn]] == pytest.approx(lost_s, abs=0.1)


@pytest.mark.parametrize(("name", "is_u_turn"), [("End", True), ("Avenue", False)])
def test_the_end_of_a_dual_carriageway_is_a_u_turn_and_a_bend_in_one_street_is_not(name, is_u_turn):
    town = draw("D-2-C\n\nA-1-B", ways={"AB": AVENUE, "BC": AVENUE | {"name": name}, "CD": AVENUE}, metres=20)
    assert town.network.turns.wide_u_turn.any() == is_u_turn


@pytest.mark.parametrize(("junction", "nodes"), [({"highway": "traffic_signals"}, "BXC"), ({}, "BSC")])
def test_slip_roads_are_no_way_round_a_signal(junction, nodes):
    picture = """
                N
                |
        A-1-B---X---C-2-D
                S
                |
                T
    """
    main = {"highway": "primary", "name": "Main", "maxspeed": "30"}
    slip = SLIP | {"maxspeed": "60"}
    town = draw(picture, ways={"ABXCD": main, "BS": slip, "SC": slip}, nodes={"X": junction}, metres=10)
    assert journey(town, default_costs=False).nodes == nodes
