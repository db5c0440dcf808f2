"""The map's timed rules. The town keeps Central European Time, and 3 March 2027 is a Wednesday."""

import pytest

from tests.support.journeys import BYPASS, ROUND, SHORT, journey
from tests.support.maps import draw

MORNINGS = "@ (Mo-Fr 07:00-10:00)"


@pytest.mark.parametrize(
    "rule",
    [
        {"ways": {SHORT: {"motor_vehicle:conditional": f"no {MORNINGS}"}}},
        {"ways": {SHORT: {"access:conditional": f"destination {MORNINGS}"}}},
        {"ways": {SHORT: {"access": "no", "access:conditional": "yes @ (10:00-07:00); yes @ Sa-Su"}}},
        {"ways": {SHORT: {"oneway:conditional": f"-1 {MORNINGS}"}}},
        {"ways": {SHORT: {"hov:conditional": f"designated {MORNINGS}"}}},
        {"ways": {SHORT: {"maxweight:conditional": f"1.5 {MORNINGS}"}}},
        {"ways": {SHORT: {"maxspeed:conditional": f"10 {MORNINGS}"}}},
        {"nodes": {"M": {"barrier": "gate", "access:conditional": f"no {MORNINGS}"}}},
        {"restrictions": [(None, "AB", "B", "BM", {"restriction:conditional": f"no_straight_on {MORNINGS}"})]},
        {"restrictions": [(None, "AB", ["BM"], "MC", {"restriction:conditional": f"no_straight_on {MORNINGS}"})]},
    ],
    ids=str,
)
def test_a_rule_holds_in_its_hours_by_the_maps_clock_in_winter_and_summer(rule):
    town = draw(BYPASS, **rule, metres=100)  # so that the way round is longer than the wait at a gate
    routes = {
        "2027-03-03T06:30": SHORT,
        "2027-03-03T07:10": ROUND,
        "2027-03-03T10:10": SHORT,
        "2027-03-07T08:00": SHORT,
        "2027-07-07T07:10": ROUND,
        "2027-07-07T10:10": SHORT,
    }
    assert {at: journey(town, at=at).nodes for at in routes} == routes


def test_the_time_that_counts_is_that_of_getting_there():
    """It takes ten minutes to get to B."""
    slow = {"maxspeed": "3"}
    town = draw(BYPASS, ways={"AB": slow, SHORT: {"access:conditional": f"no {MORNINGS}"}}, metres=250)
    routes = {"06:40": SHORT, "06:55": ROUND, "09:45": ROUND, "09:55": SHORT}
    assert {clock: journey(town, at=f"2027-03-03T{clock}").nodes for clock in routes} == routes


@pytest.mark.parametrize(
    "tags", [{"access:conditional": "no @ (market days)"}, {"access": "no", "access:conditional": "yes @ (low tide)"}]
)
def test_a_condition_that_is_not_understood_is_counted_and_read_cautiously(tags):
    town = draw(BYPASS, ways={SHORT: tags})
    assert journey(town).nodes == ROUND
    assert ["not understood" in note for note in town.network.notes] == [True]


def test_public_holidays_are_those_of_the_maps_country():
    town = draw(BYPASS, ways={SHORT: {"access:conditional": "no @ (Su,PH)"}})
    assert [journey(town, at=f"2027-01-0{day}T12:00").nodes for day in (5, 6)] == [SHORT, ROUND]


def test_hours_are_named_when_they_shut_the_only_way():
    town = draw("A-1-B---C---2-D", ways={"BC": {"access:conditional": f"no {MORNINGS}"}}, metres=100)
    assert journey(town, at="2027-03-03T08:00").rule == "hours"
    assert journey(town).nodes == "BC"
