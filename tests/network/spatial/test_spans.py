import pytest
import shapely

from tests.support.maps import draw
from tfo.network.spatial.spans import spans_of_shape

SIDE_BY_SIDE = """
    A-----------B
    C--1-----2--D
"""


@pytest.mark.parametrize(("metres", "covered"), [(10, {"AB", "CD"}), (25, {"CD"})])
@pytest.mark.parametrize("is_line", [False, True])
def test_a_nearer_service_road_does_not_stand_in_for_a_street_within_reach(metres, covered, is_line):
    town = draw(SIDE_BY_SIDE, ways={"CD": {"highway": "service", "tunnel": "yes"}}, metres=metres)
    points = [town.lon_lat(spot) for spot in "12"]
    spans = spans_of_shape(town.network, shapely.LineString(points) if is_line else shapely.Point(points[0]), 15)
    assert {town.network.street_name(edge) for edge in spans.edge} == covered
    assert len(spans.edge) == 2 * len(covered)
