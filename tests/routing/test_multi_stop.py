"""A trip, a quote and an offline plan take the same way through their stops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.desk import Desk
from tests.support.maps import draw
from tfo.planning.drivers import Drivers
from tfo.planning.itineraries import Itineraries
from tfo.planning.trips import Trips
from tfo.routing.metric import Metric
from tfo.routing.profile_map import ProfileMap
from tfo.routing.quotes.journeys import journey
from tfo.routing.quotes.quoter import Quoter
from tfo.routing.snapping import STOP, wishes_at
from tfo.routing.timetable import distances_m
from tfo_daemon.protocol.messages import Stop

TOWN = draw(
    """
    X1--A---2---B---3---C
        |       |       |
        4       5       6
        |       |       |
        D---7---E---8---F--9Y
    """,
    ways={"AB": {"oneway": "yes"}},
)
START = TOWN.at("1")


def as_a_trip_m(points):
    (told,) = Desk(TOWN).report("v", "1", stops=tuple(Stop(*point) for point in points))
    return told.distance_m


def as_a_quote_m(points):
    profile_map = ProfileMap(TOWN.network)
    quoter = Quoter(profile_map, profile_map.navigator(0.0))
    lat, lon = np.transpose([START, *points])
    wishes = wishes_at(lon, lat, np.inf, STOP)
    table = journey(quoter, wishes, quoter.snapper.nearest(wishes), 0.0, True, lambda: None)
    return distances_m(TOWN.network, table.routes).sum()


def as_a_plan_m(points):
    count = len(points)
    trips = Trips(["v"] * count, *np.transpose([START] * count), *np.transpose(points), np.zeros(count))
    itineraries = Itineraries.plain(count)._replace(leg=np.arange(count))
    routes = Drivers(Metric(TOWN.network), (), trips, itineraries, 1.3).fastest.found.routes
    return distances_m(TOWN.network, routes).sum()


@pytest.mark.parametrize("route_m", [as_a_trip_m, as_a_quote_m, as_a_plan_m])
def test_a_stop_just_behind_the_last_on_a_one_way_street_is_served_from_there(route_m):
    assert route_m([TOWN.at("2"), TOWN.at("2", east=-15), TOWN.at("3")]) == pytest.approx(375, abs=1)
    assert route_m([TOWN.at("2"), TOWN.at("2", east=-30), TOWN.at("3")]) > 900


@given(st.lists(st.sampled_from("23456789BE"), min_size=2, max_size=4, unique=True))
def test_a_quote_and_a_plan_are_equally_long(spots):
    points = [TOWN.at(spot) for spot in spots]
    assert as_a_plan_m(points) == pytest.approx(as_a_quote_m(points), abs=2)
