"""Open511: its roads and its schedules."""

import pytest

from tests.daemon.feeds.city import City
from tests.daemon.feeds.samples import open511, pos_list, road_event, xml

WEST_CLOSED = {"state": "CLOSED", "direction": "W"}
EAST_NARROWED = {"state": "SOME_LANES_CLOSED", "direction": "E", "lanes_open": 1, "lanes_closed": 2}


@pytest.mark.parametrize(
    ("event", "closed", "speeds"),
    [
        (road_event("e", "BC"), "BC CB", {}),
        (road_event("e", "BC", WEST_CLOSED), "CB", {}),
        (road_event("e", "3", WEST_CLOSED), "CB", {}),
        (road_event("e", "BC", WEST_CLOSED, EAST_NARROWED), "CB", {"BC": 12}),
        (road_event("e", "BE", WEST_CLOSED, WEST_CLOSED | {"direction": "E"}), "BE EB", {}),
        (road_event("e", "BC", {"restrictions": [{"restriction_type": "SPEED", "value": 9}]}), "", {"BC": 9, "CB": 9}),
        (road_event("e", "BC", WEST_CLOSED | {"impacted_systems": ["SIDEWALK"]}), "", {}),
        (road_event("e", "BC", {"state": "ALL_LANES_OPEN"}), "", {}),
        (road_event("e", "BC", status="ARCHIVED"), "", {}),
    ],
)
def test_what_an_event_does(event, closed, speeds):
    city = City().take(open511(event))
    assert (city.sync.errors, city.closed(), city.speeds_kph()) == ([], set(closed.split()), speeds)


def test_xml_is_read_as_json_is():
    event = {
        "id": "e",
        "status": "ACTIVE",
        "geography": {"gml:LineString": {"@srsName": "urn:ogc:def:crs:EPSG::4326", "gml:posList": pos_list("BC")}},
        "roads": {"road": [WEST_CLOSED | {"impacted_systems": {"impacted_system": "ROAD"}}, EAST_NARROWED]},
        "schedule": {"intervals": {"interval": "2020-01-01T00:00/"}},
    }
    links = {"link": [{"@rel": "next", "@href": "/events?offset=1"}, {"@rel": "previous", "@href": "/"}]}
    root = {"@xmlns:gml": "http://www.opengis.net/gml", "events": {"event": event}, "pagination": links}
    city = City().take(xml("open511", root).encode())
    assert (city.closed(), city.speeds_kph(), city.snapshot.next_page) == ({"CB"}, {"BC": 12}, "/events?offset=1")


@pytest.mark.parametrize(("fields", "offset"), [({}, "+02:00"), ({"timezone": "America/Toronto"}, "-04:00")])
def test_schedules_are_in_the_events_zone_or_else_that_of_its_place(fields, offset):
    nights = {"start_date": "2027-06-07", "end_date": "2027-06-21", "days": [1]}
    nights |= {"daily_start_time": "22:00", "daily_end_time": "05:00"}
    schedule = {"recurring_schedules": [nights], "exceptions": ["2027-06-14 09:00-10:00"]}
    city = City().take(open511(road_event("e", "BC", schedule=schedule, **fields)))
    closed = {"07T21:30": 0, "07T22:30": 1, "08T22:30": 0, "14T09:30": 1, "14T22:30": 0, "22T04:30": 1, "28T22:30": 0}
    assert city.closed_at(*(f"2027-06-{day}{offset}" for day in closed)) == list(closed.values())


def test_each_interval_holds():
    schedule = {"intervals": ["2027-06-07T08:00/2027-06-07T09:00", "2027-06-09T08:00/"]}
    city = City().take(open511(road_event("e", "BC", schedule=schedule)))
    assert city.closed_at(*(f"2027-06-0{day}T08:30+02:00" for day in range(6, 10))) == [False, True, False, True]
