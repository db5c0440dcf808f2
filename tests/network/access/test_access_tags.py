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
        ("access:hgv=no", "car taxi bus pool"),
        ("oneway=yes & maxheight:lanes=3.0|3.5", "car taxi bus pool"),
        ("oneway=yes & maxheight:lanes=3.0|4.5", ALL),
        ("oneway=yes & maxheight:lanes=3.0|", ALL),
        ("oneway=yes & maxheight:lanes=3.0|default", ALL),
        ("oneway=yes & maxheight:lanes=3.0|4.5 & hgv:lanes=yes|no", "car taxi bus pool"),
        ("oneway=yes & maxheight:lanes=3.0|4.5 & bus:lanes=|designated", "car taxi bus pool"),
        ("oneway=yes & maxheight:lanes=3.0|3.1 & access:lanes=yes|yes|yes", "car taxi pool"),
        ("oneway=yes & maxheight:lanes=3.0|4.5 & maxwidth:lanes=3|2.1", "car taxi pool"),
        ("maxheight:lanes=3.0|4.5", "car taxi pool"),
        ("maxheight:lanes:forward=3.0|3.1 & maxheight:lanes:backward=5", "car taxi pool"),
        ("maxheight:lanes:backward=3.0|3.1", ALL),
        ("maxheight:physical:lanes=10'6\"|11'", "car taxi bus pool"),
        ("maxweight:hgv:lanes=7.5|7.5", "car taxi bus pool"),
        ("hgv:lanes=no|no", "car taxi bus pool"),
        ("oneway=yes & hgv:lanes=no|yes", ALL),
        ("oneway=yes & hgv:lanes:conditional=no|no @ (Mo-Fr 06:00-20:00; Sa 08:00-12:00)", "car taxi bus pool"),
        ("oneway=yes & hgv:lanes:conditional=no @ (06:00-20:00)|no @ (11:00-13:00)", "car taxi bus pool"),
        ("oneway=yes & hgv:lanes:conditional=no|no @ (20:00-06:00)", ALL),
        ("oneway=yes & hgv:lanes:conditional=no| @ (06:00-20:00)", ALL),
        ("maxaxleload=0.8", ""),
        ("maxaxleload=9000 kg", "car taxi bus pool"),
        ("vehicle:conditional=no @ (axleload>5)", "car taxi pool"),
        ("maxweight=6 & hgv:conditional=destination @ (weight>6)", "car taxi pool"),
        ("4wd_only=yes", ""),
        ("4wd_only=recommended", ""),
        ("opening_hours=Sa-Su", ""),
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
        ("barrier=height_restrictor", "car taxi pool"),
        ("maxheight:forward=3", "car taxi pool"),
        ("maxaxleload=5", "car taxi pool"),
        ("barrier=lift_gate & access=private", ""),
        ("barrier=gate & opening_hours=06:00-20:00", ALL),
        ("barrier=gate & opening_hours=Sa-Su 06:00-20:00", ""),
    ],
)
def test_on_a_node(tags, passing):
    assert who_passes(draw(BYPASS, nodes={"M": tags_of(tags)}, metres=100)) == passing


@pytest.mark.parametrize(
    ("tags", "rule"),
    [
        ("maxweight=6 & hgv:conditional=destination @ (weight>6)", None),
        ("maxweight=7500 kg & motor_vehicle:conditional=delivery @ (weight > 7.5 t)", None),
        ("maxweightrating:hgv=12 & hgv:conditional=destination @ (weightrating>12)", None),
        ("maxlength=8 & vehicle:conditional=destination @ (length>8)", None),
        ("maxweight=3.5 & hgv=destination", None),
        ("maxweight=7.5 & maxweight:destination=none", None),
        ("maxweight=7.5 & maxweight:destination=12", "weight_t"),
        ("maxweight=12 & hgv:conditional=destination @ (weight>6)", "weight_t"),
        ("maxweight=12 & hgv=destination", "weight_t"),
        ("maxheight=3 & hgv:conditional=destination @ (height>3)", "height_m"),
        ("maxaxleload=5", "axle_load_t"),
    ],
)
def test_a_lorry_may_call_in_a_street_whose_limit_excepts_it(tags, rule):
    found = journey(draw("A-1-B---C\n    |\n    2\n    D", ways={"BD": tags_of(tags)}, metres=100), **VEHICLES["lorry"])
    assert (found.nodes, found.rule) == (None if rule else "B", rule)


def test_a_profile_s_own_axle_load_and_four_wheel_drive_count():
    town = draw(BYPASS, ways={SHORT: {"maxaxleload": "8", "4wd_only": "yes"}})
    assert journey(town, weight_t=32, axle_load_t=8, access=["4wd"]).nodes == SHORT
    assert journey(town, weight_t=32, access=["4wd"]).nodes == ROUND


@pytest.mark.parametrize(
    ("way", "node", "free"),
    [
        ("toll:hgv=yes", "", "car taxi bus pool"),
        ("toll:N3=yes", "", "car taxi bus pool"),
        ("toll:N2=yes", "", ALL),
        ("toll=yes & toll:bus=no", "", "bus"),
        ("toll:backward=yes", "", ALL),
        ("toll:conditional=yes @ (weight>7.5)", "", "car taxi pool"),
        ("toll:conditional=yes @ (06:00-09:00)", "", ""),
        ("toll=no", "barrier=toll_booth & toll=no & toll:hgv=yes", "car taxi bus pool"),
        ("toll=no", "highway=toll_gantry & toll:hgv=yes", "car taxi bus pool"),
    ],
)
def test_a_profile_avoids_only_the_tolls_that_it_would_pay(way, node, free):
    town = draw(BYPASS, ways={SHORT: tags_of(way)}, nodes={"M": tags_of(node or "a=b")}, metres=100)
    for wish in ({"avoid": ["toll"]}, {"road_cost_factors": {"toll": 5}})[: 1 if node else 2]:
        assert [name for name, own in VEHICLES.items() if journey(town, **own, **wish).nodes == SHORT] == free.split()


@pytest.mark.parametrize(("way", "node"), [({"ford": "yes"}, {}), ({}, {"ford": "yes"})])
def test_a_profile_may_avoid_fords(way, node):
    town = draw("A-1-B-M-C-2-D", ways={"BMC": way}, nodes={"M": node})
    assert journey(town).duration_s >= 20 + 14
    assert journey(town, avoid=["ford"]).rule == "ford"


@pytest.mark.parametrize(
    ("tags", "lost_s"),
    [("barrier=lift_gate", 30), ("barrier=toll_booth", 20), ("barrier=border_control", 180), ("barrier=entrance", 0)],
)
def test_a_barrier_takes_time(tags, lost_s):
    assert journey(draw("A-1-M-2-B", nodes={"M": tags_of(tags)})).duration_s == pytest.approx(10 + lost_s, abs=0.1)


@pytest.mark.parametrize(
    ("tags", "kph"),
    [
        ("surface=asphalt", 80),
        ("surface=gravel", 45),
        ("surface=asphalt;mud", 15),
        ("surface=gravel & maxspeed=20", 13),
        ("surface=gravel & smoothness=very_bad", 20),
        ("tracktype=grade3", 30),
        ("surface=gravel & maxspeed:hgv=60", 39),
    ],
)
def test_a_bad_surface_slows_a_road_and_leaves_its_limit(tags, kph):
    town = draw("A-1---2-B", ways={"AB": {"maxspeed": "80"} | tags_of(tags)})
    assert 3.6 * 100 / journey(town, weight_t=9).duration_s == pytest.approx(kph, abs=0.1)
    assert journey(town, max_road_speed_kph=19).rule == "max_road_speed_kph"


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
