"""Polygons and points, against Shapely's own overlay."""

import numpy as np
import pytest
import shapely

from tests.support.maps import draw
from tfo.network.spatial.spans import spans_of_shape


def in_degrees(network, shape):
    return shapely.transform(shape, lambda p: np.column_stack(network.frame.to_lat_lon(*p.T)[::-1]))


@pytest.mark.parametrize("seed", range(12))
def test_each_edge_is_covered_for_the_length_that_shapely_finds(riverton, seed):
    random = np.random.default_rng(seed)
    west, south, east, north = riverton.grid.bounds
    points = shapely.multipoints(random.uniform((west, south), (east, north), (5, 2)))
    discs = [point.buffer(300, quad_segs=256) for point in points.geoms]
    rings = [disc.simplify(30) - disc.centroid.buffer(90) for disc in discs]
    shapes = riverton.shapes
    lines = shapely.linestrings(
        shapes.x, shapes.y, indices=np.repeat(np.arange(riverton.edge_count), np.diff(shapes.first))
    )
    for shape, parts in ((shapely.multipolygons(rings), rings), (points.geoms[0], discs[:1])):
        expected = shapely.length(shapely.intersection(lines, shapely.union_all(parts))) / shapely.length(lines)
        if expected.any():
            spans = spans_of_shape(riverton, in_degrees(riverton, shape), 300)
            found_m = np.bincount(spans.edge, spans.to_m - spans.from_m, riverton.edge_count)
            assert found_m == pytest.approx(expected * riverton.edges.length_m, abs=1.0)


def test_a_ring_that_crosses_itself_covers_both_its_loops():
    town = draw("A-1---B---C---2-D")
    bow = shapely.Polygon([town.lon_lat(*at) for at in (("1", 0, 50), ("2", 0, -40), ("2", 0, 50), ("1", 0, -40))])
    assert spans_of_shape(town.network, bow, 15).length_m == pytest.approx(2 * (300 - 100 / 3), abs=1)


@pytest.mark.parametrize("tags", [{"bridge": "yes"}, {"tunnel": "yes"}, {"layer": "2"}])
@pytest.mark.parametrize(
    ("east", "north", "radius_m", "covered"),
    [(0, 10, 15, {"PQ"}), (10, 0, 15, {"AB"}), (0, 0, 15, {"AB", "PQ"}), (0, 10, 60, {"AB", "PQ"})],
)
def test_a_spot_covers_the_level_that_it_is_on(tags, east, north, radius_m, covered):
    town = draw("    P\n    |\nA---1---B\n    |\n    Q", ways={"AB": tags})
    spans = spans_of_shape(town.network, shapely.Point(town.lon_lat("1", east, north)), radius_m)
    assert set(map(town.network.street_name, spans.edge)) == covered
