"""Lines that a kernel writes as JSON, against lists that a JSON library writes."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tfo.network.graph import Places
from tfo.network.loading.raw_roads import NO_NODE
from tfo.routing.geometry.line_json import write_lines
from tfo.routing.geometry.outlines import Outliner
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes


@pytest.mark.parametrize("count", [0, 1, 2000])
def test_joined_legs_are_the_same_as_json_and_as_lists(helsinki, count):
    random = np.random.default_rng(1)
    metric, outliner = Metric(helsinki), Outliner(helsinki)
    edges = random.choice(np.flatnonzero(helsinki.core), (2, count)).astype(np.int32)
    ends = (Places(edge, helsinki.edges.length_m[edge] * random.random(count)) for edge in edges)
    missing = np.flatnonzero(random.random(count) < 0.2)
    legs = fastest_routes(metric, metric.queries(*ends)).replace(missing, Routes.none(len(missing)))
    first = np.unique([0, count, *random.integers(count + 1, size=count // 3)])
    (lists, end_index), (texts, text_end_index) = (outliner.joined(legs, first, as_json=each) for each in (False, True))
    assert [each and [json.loads(bytes(text)) for text in each] for each in texts] == json.loads(json.dumps(lists))
    assert end_index.tolist() == text_end_index.tolist()
    single = list(outliner.outlines(legs))
    for line, start, stop in zip(lists, first[:-1], first[1:], strict=True):
        for leg in range(start, stop):
            if single[start] and single[leg]:
                assert line.coordinates[end_index[leg]] == single[leg].coordinates[-1]
            else:
                assert end_index[leg] == -1


_DEGREES = st.floats(-180, 180) | st.floats(-1e-4, 1e-4)


@given(st.lists(st.tuples(_DEGREES, _DEGREES, st.integers(-(2**63) + 1, 2**63 - 1) | st.just(NO_NODE)), max_size=4))
def test_any_place_and_node_is_written_truly(points):
    lon, lat = (np.array([point[axis] for point in points], float) for axis in (0, 1))
    nodes = np.array([point[2] for point in points], np.int64)
    ends, passed = np.full((1, 4), -179.9999999), np.arange(len(points))
    text, bounds = write_lines(lon, lat, nodes, np.arange(2), ends, np.array([0, len(points)]), passed)
    assert bounds[2] <= len(text)
    line = json.loads(text[: bounds[1]].tobytes())
    assert line == [[-179.9999999] * 2, *np.column_stack([lon, lat]).round(7).tolist(), [-179.9999999] * 2]
    assert json.loads(text[bounds[1] : bounds[2]].tobytes()) == nodes[nodes != NO_NODE].tolist()
