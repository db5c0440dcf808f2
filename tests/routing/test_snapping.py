import numpy as np
import pytest

from tests.support.maps import draw
from tfo.network.graph import Places
from tfo.network.spatial.nearest import locate, nearest_places
from tfo.routing.profile_map import ProfileMap
from tfo.routing.snapping import START, STOP, STREET_FIRST_M, wishes_at


@pytest.fixture(scope="module")
def points(helsinki):
    random = np.random.default_rng(0)
    near = random.choice(len(helsinki.shapes.lon), 500)
    return [degrees[near] + random.normal(0, 3e-4, len(near)) for degrees in (helsinki.shapes.lon, helsinki.shapes.lat)]


@pytest.mark.parametrize("purpose", [START, STOP])
def test_a_quote_begins_and_ends_where_a_trip_does(helsinki, points, purpose):
    profile_map = ProfileMap(helsinki)
    lon, lat = points
    found = profile_map.snapper(profile_map.open_map).nearest(wishes_at(lon, lat, 1000, purpose))
    places, off_m = (profile_map.snap_starts if purpose == START else profile_map.snap_stops)(lat, lon, 1000)
    allowed = profile_map.may_start if purpose == START else profile_map.may_stop
    any_m, street_m = (
        nearest_places(helsinki, lat, lon, 1000, allowed & among)[1] for among in (True, profile_map.is_street)
    )
    assert off_m == pytest.approx(np.where(street_m <= any_m + STREET_FIRST_M, street_m, any_m), abs=1e-3)
    assert found.spots["distance_m"] == pytest.approx(off_m, abs=1e-3)
    assert found.spots["lat"] == pytest.approx(locate(helsinki, places).lat, abs=1e-6)


def test_the_nearest_come_in_order_and_head_the_way_that_was_asked(helsinki, points):
    profile_map = ProfileMap(helsinki)
    wishes = wishes_at(*points, np.inf)
    wishes["bearing_deg"], wishes["range_deg"] = 350, 30
    found = profile_map.snapper(profile_map.open_map).nearest(wishes, 5)
    assert (np.diff(found.spots["distance_m"].reshape(-1, 5)) > -1e-6).all()
    shapes, segment = helsinki.shapes, found.spots["segment"]
    middle = Places(found.edge[:, 0], (shapes.offset_m[segment] + shapes.offset_m[segment + 1]) / 2)
    assert (np.abs((locate(helsinki, middle).heading_deg - 350 + 180) % 360 - 180) <= 30.6).all()


FLYOVER = """
           N
           |
           P
           |
           |
    A------+------B
           |
           Q
           |
           S
"""


@pytest.mark.parametrize("high", [{"bridge": "yes", "layer": "1"}, {"bridge": "viaduct"}, {"layer": "2"}])
@pytest.mark.parametrize("low", [{}, {"highway": "service"}])
@pytest.mark.parametrize("metres", [8, 50])
def test_a_stop_under_a_flyover_is_on_the_street_and_a_start_may_be_on_top(high, low, metres):
    town = draw(FLYOVER, ways={"PQ": high, "AB": low}, metres=metres)
    roads = ProfileMap(town.network)
    point = town.at("Q", east=2, north=2 * metres + 12)
    stop, start = (snap(*point, 500)[0].edge[0] for snap in (roads.snap_stops, roads.snap_starts))
    assert (town.network.street_name(stop), town.network.street_name(start)) == ("AB", "PQ")


def test_a_stop_on_a_bridge_over_water_stays_there():
    town = draw("A-----B-C-1-D-----E", ways={"CD": {"bridge": "yes"}}, metres=5)
    assert ProfileMap(town.network).snap_stops(*town.at("1"), 500)[1] == pytest.approx(0, abs=0.1)
