import json
import math

import numpy as np
import polyline
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from tfo.routing.geometry.encoding import DETAIL, matrix_json, polyline_of, simplified

POINTS = st.lists(st.tuples(st.integers(-180_000, 180_000), st.integers(-90_000, 90_000)), min_size=2, max_size=30)


@given(POINTS, st.sampled_from([5, 6]))
def test_a_polyline_is_the_librarys(points, decimals):
    line = np.array(points) / 1000
    assert polyline_of(line, decimals) == polyline.encode(line.tolist(), decimals, geojson=True)


@given(POINTS)
def test_a_simplified_line_keeps_its_joints_and_stays_near(points):
    line = np.array(points) / 1e7
    kept = np.unique([0, len(line) // 2, len(line) - 1])
    simple = simplified(line, kept)
    assert all(point in simple.tolist() for point in line[kept].tolist())
    away = shapely.distance(shapely.points(line), shapely.linestrings(simple))
    assert away.max() <= 1.001 * np.ptp(line, axis=0).max() / DETAIL + 1e-12


@given(st.lists(st.floats(0, 1e9) | st.just(math.inf), min_size=6, max_size=6))
def test_a_matrix_is_json(values):
    rows = json.loads(bytes(matrix_json(np.reshape(values, (2, 3)), 1)))
    assert [*rows[0], *rows[1]] == [None if each == math.inf else pytest.approx(each, abs=0.0501) for each in values]
