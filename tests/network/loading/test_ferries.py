"""Ferries whose duration and hours are on a way or on a relation."""

import numpy as np
import pytest

from tests.support.journeys import journey
from tests.support.maps import draw
from tfo.network.access.road_tags import parse_duration_s
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.provider_speeds import EdgeSpeeds
from tfo.traffic.history.usual import Usual
from tfo.traffic.movements import Movements

SOUND = "A-1-B   M     C-2-D"
UNTAGGED = {"highway": None, "maxspeed": None, "name": None}
FERRY = UNTAGGED | {"route": "ferry"}
LINE = {"type": "route", "route": "ferry"}
ASHORE_S = 40 + 600  # on the roads, and waiting to board


def sound(ways, *relations):
    return draw(SOUND, ways=ways, relations=relations, metres=100)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("25", 1500), ("1:05", 3900), ("PT1H5M", 3900), ("1 h 5 min", 3900), ("1.5h", 5400), ("", None)],
)
def test_durations(text, seconds):
    assert parse_duration_s(text) == seconds


@pytest.mark.parametrize(
    ("first", "second", "line", "crossing_s"),
    [
        (FERRY, FERRY, {"duration": "00:25"}, 1500),
        (FERRY | {"duration": "20"}, FERRY, {"duration": "00:25"}, 1500),
        (FERRY | {"duration": "20"}, FERRY | {"duration": "20"}, {"duration": "00:25"}, 2400),
        (UNTAGGED, UNTAGGED, {"duration": "00:25", "motorcar": "yes"}, 1500),
        (FERRY, FERRY, {"duration": "09:00"}, 32_400),
        (UNTAGGED, UNTAGGED, {"duration": "00:25"}, None),
        (FERRY, FERRY, {"motor_vehicle": "no"}, None),
    ],
)
def test_a_relation_s_duration_is_shared_among_its_ways(first, second, line, crossing_s):
    town = sound({"BM": first, "MC": second}, (["BM", "MC"], LINE | line))
    for ends, nodes in (("12", "BMC"), ("21", "CMB")):
        found = journey(town, *ends)
        assert found.nodes == (nodes if crossing_s else None)
        assert found.duration_s == pytest.approx(ASHORE_S + crossing_s if crossing_s else 0, abs=1)
    assert (town.network.edges.twin >= 0).all()


def test_a_passenger_line_on_the_same_way_does_not_time_the_car_ferry():
    lines = LINE | {"foot": "yes", "duration": "50"}, LINE | {"motorcar": "yes", "duration": "20"}
    town = sound({"BMC": FERRY}, *((["BMC"], line) for line in lines))
    assert journey(town).duration_s == pytest.approx(ASHORE_S + 1200, abs=1)


def test_a_duration_that_cannot_be_used_is_counted():
    assert ["durations" in note for note in sound({"BMC": FERRY | {"duration": "a while"}}).network.notes] == [True]


@pytest.mark.parametrize("on_relation", [False, True])
def test_a_ferry_is_taken_only_in_its_opening_hours(on_relation):
    hours = {"opening_hours": "06:30-19:00"}
    way = FERRY | {"hgv": "yes", "motor_vehicle": "yes"} | ({} if on_relation else hours)
    town = sound({"BMC": way}, (["BMC"], LINE | (hours if on_relation else {})))
    assert journey(town).nodes == "BMC"
    for profile in ({}, {"weight_t": 12}):
        assert journey(town, at="2027-03-03T02:00", **profile).rule == "hours"


def test_hours_that_cannot_be_read_do_not_cut_off_an_island():
    town = sound({"BMC": FERRY | {"opening_hours": "see the timetable"}})
    assert journey(town).nodes == "BMC"
    assert ["not understood" in note for note in town.network.notes] == [True]


def test_slow_streets_do_not_slow_a_ferry():
    town = sound({"BMC": FERRY | {"duration": "01:00"}})
    movements = Movements(town.network)
    ferry, street = (movements.turn_count + town.edge(name) for name in ("BM", "AB"))
    cells = Cells.of(np.full(200, street), np.arange(200) + 2_000_000, np.full(200, 5), np.full(200, 120))
    for seen in (Cells.none(), cells):
        assert Usual(movements, seen, EdgeSpeeds.none()).at(40)[ferry] == pytest.approx(3600, abs=1)
