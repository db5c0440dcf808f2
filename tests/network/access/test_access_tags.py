"""Who may take a short cut that has these tags."""

import pytest

from tests.support.journeys import BYPASS, ROUND, SHORT, journey
from tests.support.maps import draw

VEHICLES = {
    "car": {},
    "taxi": {"access": ["taxi"]},
    "bus": {"access": ["bus"], "height_m": 3.2, "width_m": 2.5, "length_m": 12, "weight_t": 12},
    "pool": {"access": ["hov"]},
    "lorry": {"access": ["delivery"], "height_m": 3.9, "width_m": 2.5, "length_m": 9, "weight_t": 16},
}
ALL = " ".join(VEHICLES)


def tags_of(text):
    return dict(pair.split("=", 1) for pair in text.split(" & "))


def who_passes(town):
    routes = {name: journey(town, **profile).nodes for name, profile in VEHICLES.items()}
    assert set(routes.values()) <= {SHORT, ROUND}
    return " ".join(name for name, nodes in routes.items() if nodes == SHORT)


@pytest.mark.parametrize(
    ("tags", "passing"),
    [
        ("access=no & motorcar=permissive", ALL),
        ("access=no & psv=yes", "taxi bus"),
        ("access=designated & bus=designated", "bus"),
        ("access=official & taxi=official", "taxi"),
        ("access=share_taxi", ""),
        ("highway=busway", "bus"),
        ("bus:lanes=designated|designated", "bus"),
        ("bus:lanes=designated|", ALL),
        ("hov=designated", "pool"),
        ("hov:lanes=designated & bus=yes", "bus pool"),
        ("hgv=no", "car taxi bus pool"),
        ("motor_vehicle:forward=no", ""),
        ("motor_vehicle:backward=no", ALL),
        ("oneway=-1 & oneway:psv=no", "taxi bus"),
        ("access=destination", ""),
        ("access=delivery", ""),
        ("access=agricultural;yes", ALL),
        ("highway=service", ""),
        ("highway=pedestrian & motor_vehicle=destination", ""),
        ("maxheight=1.4", ""),
        ("maxheight=11'6\"", "car taxi bus pool"),
        ("maxheight=below_default", "car taxi pool"),
        ("maxheight=none", ALL),
        ("maxwidth=220 cm", "car taxi pool"),
        ("maxlength=33 ft", "car taxi pool lorry"),
        ("maxweight=15 st", "car taxi bus pool"),
        ("maxweight=3500 kg & maxweight:bus=none", "car taxi bus pool"),
        ("maxweight=7.5 & maxweight:conditional=none @ destination", "car taxi pool"),
        ("motor_vehicle:conditional=no @ (weight>7.5)", "car taxi pool"),
        ("smoothness=impassable", ""),
        ("surface=impassable", ""),
        ("construction=yes", ""),
        ("construction=minor", ALL),
        ("highway=construction & access=yes", ""),
    ],
)
def test_on_a_way(tags, passing):
    assert who_passes(draw(BYPASS, ways={SHORT: tags_of(tags)})) == passing


@pytest.mark.parametrize(
    ("tags", "passing"),
    [
        ("motor_vehicle=no & taxi=yes", "taxi"),
        ("barrier=bus_trap", "bus"),
        ("barrier=kerb & kerb=raised", ""),
        ("barrier=kerb & kerb=lowered", ALL),
        ("barrier=height_restrictor & maxheight=2.1", "car taxi pool"),
        ("barrier=lift_gate & access=private", ""),
        ("barrier=gate & opening_hours=06:00-20:00", ALL),
        ("barrier=gate & opening_hours=Sa-Su 06:00-20:00", ""),
    ],
)
def test_on_a_node(tags, passing):
    assert who_passes(draw(BYPASS, nodes={"M": tags_of(tags)})) == passing


@pytest.mark.parametrize(
    ("tags", "passing"),
    [
        ({"except": "psv"}, "taxi bus"),
        ({"restriction": None, "restriction:hgv": "no_straight_on"}, "car taxi bus pool"),
    ],
)
def test_at_a_turn(tags, passing):
    assert who_passes(draw(BYPASS, restrictions=[("no_straight_on", "AB", "B", "BM", tags)])) == passing


def test_an_only_turn_onto_a_road_that_is_elsewhere_is_counted_and_not_obeyed():
    town = draw(BYPASS, restrictions=[("only_right_turn", "AB", "B", "EF")])
    assert journey(town).nodes == SHORT
    assert town.network.notes == {"turn restrictions that fit no road of this map": 1}


def test_taking_turns_does_not_make_a_roundabout_two_way():
    town = draw(BYPASS, ways={SHORT: {"junction": "roundabout", "oneway": "alternating"}})
    assert (journey(town).nodes, journey(town, "2", "1").nodes) == (SHORT, ROUND[::-1])


@pytest.mark.parametrize(
    ("tags", "is_taken"),
    [({"motor_vehicle": "yes", "foot": "yes"}, True), ({"foot": "yes"}, False), ({"motorcar": "no"}, False)],
)
def test_a_ferry_that_carries_cars_takes_its_duration_and_a_wait(tags, is_taken):
    ferry = {"highway": None, "route": "ferry", "duration": "00:20"} | tags
    town = draw("A-1---B       C---2-D", ways={"BC": ferry}, metres=100)
    assert journey(town).nodes == ("BC" if is_taken else None)
    if is_taken:
        assert journey(town).duration_s == pytest.approx(80 + 600 + 1200, abs=1)
        assert journey(town, avoid=["ferry"]).rule == "ferry"
