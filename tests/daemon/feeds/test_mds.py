"""MDS policies: the zones and hours in which a city bars or slows a fleet."""

import pytest

from tests.daemon.feeds.city import City
from tests.daemon.feeds.samples import box, mds, policy, rule

ZONES = {"square": box("3"), "north": box("B", 190, 60)}


@pytest.mark.parametrize(
    ("rules", "closed", "speeds"),
    [
        ([rule("square")], "BC CB", {}),
        ([rule("square", "time", vehicle_types=["car", "scooter"], states={})], "BC CB", {}),
        ([rule("square", "speed", 5, rule_units="mph")], "", {"BC": 15, "CB": 15}),  # over 80 of its 200 m
        ([rule("square", vehicle_types=["scooter_standing", "bicycle"])], "", {}),
        ([rule("square", states={"available": [], "on_trip": ["trip_start"]})], "", {}),
        ([rule("square", rate_amount=25)], "", {}),
        ([rule("north", maximum=None), rule("square")], "", {}),
    ],
)
def test_what_a_rule_does(rules, closed, speeds):
    city = City().take(mds(policy("p", *rules), **ZONES))
    assert (city.sync.errors, city.closed(), city.speeds_kph()) == ([], set(closed.split()), speeds)
    assert closed or speeds or any("not applied" in warning for warning in city.sync.warnings)


def test_an_operating_area_is_cut_out_of_the_rule_that_bars_all_else():
    rules = rule("inside", maximum=None), rule("all")
    city = City().take(mds(policy("p", *rules), inside=box("B", 300, 30), all=box("B", 900, 900)))
    assert city.closed() == {name for way in ("AD", "BE", "CF", "DE", "EF") for name in (way, way[::-1])}


def test_a_rule_holds_in_its_local_hours_until_a_later_policy_replaces_it():
    weekends = rule("square", days=["sat", "sun"], start_time="12:00:00", end_time="23:59:59")
    later = policy("new", prev_policies=["old"], start_date="2027-06-10T00:00:00Z")
    city = City().take(mds(policy("old", weekends), later, **ZONES))
    moments = (f"2027-06-{day}+02:00" for day in ("04T13:00", "05T11:30", "05T12:30", "06T23:59:30", "12T12:30"))
    assert city.closed_at(*moments) == [False, False, True, True, False]


def test_a_missing_geography_is_reported():
    city = City().take(mds(policy("p", rule("lost")), **ZONES))
    assert city.sync.summary() == "1 that cannot be placed" and "'lost' is missing" in city.sync.errors[0]


def test_an_earlier_rule_exempts_only_in_its_own_hours():
    mornings = rule("square", maximum=None, start_time="06:00:00", end_time="10:00:00")
    city = City().take(mds(policy("p", mornings, rule("square", days=["mon"])), **ZONES))
    moments = (f"2027-06-{day}+02:00" for day in ("07T05:30", "07T08:00", "07T10:30", "08T12:00"))
    assert city.closed_at(*moments) == [True, False, True, False]


def test_a_zone_is_not_closed_to_all_where_an_earlier_rule_lets_some_in():
    electric = rule("square", maximum=None, propulsion_types=["electric"])
    city = City().take(mds(policy("p", electric, rule("square")), **ZONES))
    assert not city.closed() and "propulsion_types" in city.sync.warnings[0]
