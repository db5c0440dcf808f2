"""The array helpers against plain lists."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tfo.kernels.arrays import lookup, offsets, pick

# Few distinct values, so that keys repeat, and ones that differ only in their high bits.
keys = st.lists(st.integers(-3, 3) | st.integers(-8, 7).map(lambda high: high << 60) | st.integers(-(2**63), 2**63 - 1))
lists = st.lists(st.lists(st.integers(0, 99), max_size=4), max_size=4)


@given(keys, keys)
def test_lookup_finds_where_a_key_first_is(held, others):
    wanted = others + held
    found = lookup(np.array(held, np.int64), np.array(wanted, np.int64))
    assert found.tolist() == [held.index(key) if key in held else -1 for key in wanted]


@given(st.lists(lists, min_size=1, max_size=3), st.data())
def test_pick_takes_lists_from_several_ragged_arrays(parts, data):
    every = [each for part in parts for each in part]
    which = data.draw(st.lists(st.sampled_from(range(len(every))))) if every else []
    ragged = [
        (offsets(np.array([len(each) for each in part], int)), np.array([v for each in part for v in each], np.int32))
        for part in parts
    ]
    first, values = pick(ragged, np.array(which, int))
    assert [values[first[i] : first[i + 1]].tolist() for i in range(len(which))] == [every[i] for i in which]
