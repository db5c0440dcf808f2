"""The quick reader of stored lines against a JSON library."""

import json

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tfo.routing.geometry.lines import Lines

degrees = st.floats(-180, 180) | st.floats(-1e-4, 1e-4)
writers = st.sampled_from([msgspec.json.encode, lambda line: json.dumps(line, indent=1).upper().encode()])


def lines_of(numbers):
    return st.lists(st.lists(st.tuples(numbers, numbers), max_size=5), max_size=5)


@given(lines_of(degrees.map(lambda number: round(number, 7)) | st.integers(-180, 180)), writers)
def test_the_numbers_that_routes_are_written_in_are_read_exactly(lines, write):
    parsed, expected = Lines.parse([write(line) for line in lines]), Lines.of(lines)
    assert parsed.first.tolist() == expected.first.tolist()
    assert parsed.points.tolist() == expected.points.tolist()


@given(lines_of(degrees), writers)
def test_any_other_number_is_read_closely(lines, write):
    parsed = Lines.parse([write(line) for line in lines])
    assert parsed.points == pytest.approx(Lines.of(lines).points, rel=1e-14, abs=1e-200)


@pytest.mark.parametrize("damaged", [b"[[1,2],[3]]", b"[[1,2],[3,1e999]]", b"[[1,2],[-400,3]]", b"null", b'"a"', b"7"])
def test_a_line_that_is_not_pairs_of_degrees_is_empty_and_spares_its_neighbours(damaged):
    lines = Lines.parse([b"[[1,2]]", damaged, b"[[-3.5,4]]"])
    assert lines.first.tolist() == [0, 1, 1, 2]
    assert np.column_stack(lines.starts).tolist() == [[2, 1], [0, 0], [4, -3.5]]


def test_a_fleets_lines_keep_their_order():
    lines = [[(number / 100, -point) for point in range(number % 4)] for number in range(5000)]
    parsed, expected = Lines.parse([msgspec.json.encode(line) for line in lines]), Lines.of(lines)
    assert np.array_equal(parsed.first, expected.first) and np.array_equal(parsed.points, expected.points)
