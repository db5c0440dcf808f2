"""Roads by name and number, and stretches of them between two streets."""

import pytest

from tests.support.maps import draw
from tfo.errors import InputError
from tfo.network.spatial.streets import spans_of_street
from tfo.network.spatial.stretches import spans_between_streets


def covered(town, spans):
    """Whole metres of each edge, by its first and last node."""
    shapes = town.network.shapes
    ends = (town.letters(shapes.node_id[[shapes.first[edge], shapes.first[edge + 1] - 1]]) for edge in spans.edge)
    return dict(zip(ends, (spans.to_m - spans.from_m).round().tolist(), strict=True))


FAST = {"highway": "motorway", "name": "Orbital", "ref": "E 1;A 20"}
DUAL = draw(
    """
        P       R
        |       |
    A---+-B-----+---C                              G---H
    F---+---E---+---D
        |       |
        Q       S
    """,
    ways={
        "AB": FAST | {"short_name": "ORB"},
        "BC": FAST | {"name": None, "ref": "A20"},
        "DE": FAST,
        "EF": FAST,
        "GH": FAST,
    },
)


@pytest.mark.parametrize("number", ["A20", "a 20", "A-20"])
def test_a_number_covers_every_carriageway_however_it_is_tagged(number):
    assert set(covered(DUAL, spans_of_street(DUAL.network, number))) == {"AB", "BC", "DE", "EF", "GH"}


@pytest.mark.parametrize("name", ["Orbital", "orb"])
def test_a_ring_road_that_leaves_the_map_is_one_road(name):
    assert set(covered(DUAL, spans_of_street(DUAL.network, name))) == {"AB", "DE", "EF", "GH"}


@pytest.mark.parametrize(
    ("metres", "picture", "is_one"), [(100, "A--B         C--D", False), (200, "A--------------B   C--D", True)]
)
def test_far_parts_of_a_name_are_other_streets_unless_the_road_is_long(metres, picture, is_one):
    street = {"name": "High Street", "highway": "primary", "ref": "A48"}
    town = draw(picture, ways={"AB": street, "CD": street}, metres=metres)
    if is_one:
        assert spans_of_street(town.network, "High Street").edge_count == 4
    else:
        with pytest.raises(InputError, match="2 separate streets"):
            spans_of_street(town.network, "High Street")


def test_a_stretch_between_two_flyovers_has_both_carriageways():
    assert covered(DUAL, spans_between_streets(DUAL.network, "A20", "RS", "PQ")) == {
        "AB": 50,
        "BC": 150,
        "DE": 100,
        "EF": 100,
    }


RING = draw(
    """
        P   Q   R
        |   |   |
    A---B---C---D---E
    |               |
    G---------------F                   X---Y
    """,
    ways={"ABC": {"name": "Ring"}, "CD": {"name": "Bridge"}, "DEFGA": {"name": "Ring"}},
)


def test_a_stretch_of_a_ring_is_the_shorter_way_round_and_passes_over_other_names():
    for other in ("QC", "RD"):
        assert covered(RING, spans_between_streets(RING.network, "Ring", "PB", other)) == {"BC": 100, "CB": 100}


@pytest.mark.parametrize(("other", "cause"), [("XY", "does not meet"), ("PB", "no stretch"), ("Ring", "does not meet")])
def test_a_stretch_that_is_not_there_is_refused(other, cause):
    with pytest.raises(InputError, match=cause):
        spans_between_streets(RING.network, "Ring", "PB", other)
