import numpy as np
import pytest

from tfo.network import array_files
from tfo.network.array_files import read_arrays, write_arrays

ARRAYS = {"odd": np.arange(3, dtype=np.int8), "none": np.empty(0), "table": np.eye(3)[:, :2].T, "number": 2.5}


@pytest.fixture(params=[0, 2**30], ids=["mapped", "read"])
def path(request, tmp_path, monkeypatch):
    monkeypatch.setattr(array_files, "MAPPED_FROM", request.param)
    write_arrays(path := tmp_path / "some.arrays", ARRAYS)
    return path


def test_arrays_come_back_as_kernels_need_them_and_changing_one_leaves_the_file(path):
    for name, array in read_arrays(path).items():
        assert np.array_equal(array, ARRAYS[name]) and array.dtype == np.asarray(ARRAYS[name]).dtype
        assert array.flags.aligned and array.flags.c_contiguous
        array[...] = 7
    assert read_arrays(path)["number"] == 2.5


def test_any_damage_is_noticed(path):
    whole = path.read_bytes()
    for at in range(0, len(whole), 37):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            assert read_arrays(path) is None
    assert read_arrays(path.with_name("missing")) is None
