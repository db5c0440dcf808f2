import os

import numpy as np

from tfo_daemon.runtime.process.parcels import OpenedParcel, Parcel


def test_a_parcel_refers_to_its_base_and_each_reader_writes_to_its_own_copy():
    large = np.arange(100_000)
    records = np.array([(1.5, 2)], [("a", "f8"), ("b", "i1")])
    records.flags.writeable = False
    base = Parcel({"large": large})
    parcel = Parcel([base.value, large, records, large.reshape(-1, 10)[:3, ::2], np.empty((0, 2))], base)
    assert os.fstat(parcel.descriptor).st_size < 2000

    opened = OpenedParcel(base.descriptor)
    whole, same, their_records, strided, empty = OpenedParcel(parcel.descriptor, opened).value
    assert whole is opened.value and np.shares_memory(same, whole["large"])
    assert their_records == records and not their_records.flags.writeable
    assert (strided.tolist(), empty.shape) == (large.reshape(-1, 10)[:3, ::2].tolist(), (0, 2))
    same[:] = 0
    assert np.array_equal(OpenedParcel(base.descriptor).value["large"], large)
