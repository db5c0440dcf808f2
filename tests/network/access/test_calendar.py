"""A map's sun, clock and side of the road."""

from datetime import UTC, datetime, timedelta, timezone
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tfo.network.access import locality
from tfo.network.access.calendar import Calendar
from tfo.network.geo import Frame

LONDON = ZoneInfo("Europe/London")


def periods(hours, day, zone=LONDON, place=(51.5, 0.0)):
    start_s = datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp()
    network = SimpleNamespace(frame=Frame(*place), time_zone="Europe/London")
    return Calendar(network, [hours], zone).periods(start_s, start_s + 86_400)


@pytest.mark.parametrize("zone", [LONDON, UTC, timezone(timedelta(hours=1))])
@pytest.mark.parametrize(("day", "utc_hours"), [("2027-06-21", [3.7, 20.35]), ("2027-12-21", [8.05, 15.9])])
def test_the_sun_rises_and_sets_with_the_season(day, utc_hours, zone):
    starts_s, holding = periods("sunrise-sunset", day, zone)
    assert [bool(each) for each in holding] == [False, True, False]
    assert (starts_s[1:] - starts_s[0]) / 3600 == pytest.approx(utc_hours, abs=0.1)


@pytest.mark.parametrize("day", ["2027-03-28", "2027-10-31"])
@pytest.mark.parametrize("hours", ["01:30-03:00", "00:15-01:30", "01:15-01:45", "01:00-02:00", "22:00-01:10"])
def test_hours_follow_the_wall_clock_on_the_nights_that_it_changes(hours, day):
    starts_s, holding = periods(hours, day)
    begins, ends = hours.split("-")
    for at_s in starts_s[0] + 60 * np.arange(0, 1440, 5):
        clock = f"{datetime.fromtimestamp(at_s, LONDON):%H:%M}"
        expected = begins <= clock < ends if begins < ends else not ends <= clock < begins
        assert bool(holding[np.searchsorted(starts_s, at_s, "right") - 1]) == expected, clock


@pytest.mark.parametrize("day", ["2027-03-27", "2027-10-30"])
def test_a_span_may_begin_at_any_time_near_a_change_of_the_clocks(day):
    for hour in range(20, 32):
        start = datetime.fromisoformat(day) + timedelta(hours=hour, minutes=20)
        assert {bool(each) for each in periods("24/7", start.isoformat())[1]} == {True}


def test_each_point_has_the_side_of_its_own_country():
    places = {
        "Hanoi": (21.03, 105.85, False), "Vinh": (18.67, 105.68, False), "Dien Bien Phu": (21.39, 103.02, False),
        "Bangkok": (13.75, 100.5, True), "Nakhon Phanom": (17.39, 104.76, True), "Chiang Rai": (19.91, 99.83, True),
        "Hong Kong": (22.45, 114.16, True), "Shenzhen": (22.56, 114.06, False),
    }  # fmt: skip
    lat, lon, left = np.array([*places.values()]).T
    assert locality.keeps_left(lat, lon, "UTC").tolist() == left.tolist()
    assert locality.country_of(locality.time_zone_at(21.03, 105.85)) == "VN"


def test_a_map_whose_middle_is_at_sea_has_the_zone_of_its_roads():
    lat, lon = np.array([[-33.87, 151.2], [-33.9, 151.1], [-31.55, 159.08]]).T
    assert locality.time_zone_of_map((-32.7, 155.1), lat, lon) == "Australia/Sydney"
