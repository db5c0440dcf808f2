import pytest
from hypothesis import given
from hypothesis import strategies as st

from tfo.network.access.units import parse_size

METRES = {"3,5": 3.5, "3.5 m": 3.5, "350cm": 3.5, "12'": 3.658, "6'6\"": 1.981, "6 ft 6 in": 1.981, "4;3": 3}
TONNES = {"7.5": 7.5, "7,5 t": 7.5, "3,500 kg": 3.5, "10 st": 9.072, "10000 lbs": 4.536, "2 lt": 2.032}


@pytest.mark.parametrize(("dimension", "sizes"), [("height_m", METRES), ("weight_t", TONNES)])
def test_the_usual_units(dimension, sizes):
    assert {text: parse_size(text, dimension) for text in sizes} == pytest.approx(sizes, abs=0.001)


@given(st.text("0123456789.,;' \"ftmkgin-"), st.sampled_from(["height_m", "weight_t"]))
def test_any_text_is_a_size_or_none(text, dimension):
    size = parse_size(text, dimension)
    assert size is None or size >= 0
