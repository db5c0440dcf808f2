import random

import msgspec
import numpy as np
import pytest

from tests.support.maps import draw
from tests.support.traffic import PICTURE, at, fresh, having_seen, usual_s
from tfo.errors import InputError
from tfo.traffic.history.model import History
from tfo.traffic.history.storing import every_part, read_records, records_of

TIMES = having_seen(*((way, at(day, 8), took_s) for day in range(4) for way, took_s in (("ABC", 90), ("DEF", 45))))
RECORDS = {
    name: body for name, body in records_of(TIMES.movements, TIMES.history, every_part(TIMES.history)).items() if body
}


def restored(times):
    sources, unplaced = read_records(times.movements, RECORDS)
    history = History()
    history.restore(sources)
    times.start_from(history, at(4, 8))
    return unplaced


def test_the_same_map_gets_the_same_times():
    assert restored(times := fresh()) == 0
    assert times.usual.at(32) == pytest.approx(TIMES.usual.at(32))


def test_a_new_map_with_other_ids_gets_the_times_of_the_same_ground():
    town = draw(PICTURE.translate(str.maketrans("ABCXY", "RQPMN")).replace("D---4---E", "D       E"))
    assert restored(times := fresh(town)) == 4
    assert usual_s(times, "RQP", at(4, 8), town) == pytest.approx(90, rel=0.1)


def test_a_newer_format_is_refused_by_name():
    with pytest.raises(InputError, match="format 3, from a newer TFO"):
        read_records(TIMES.movements, {"history/1": msgspec.msgpack.encode({"version": 3})})


def test_a_damaged_record_is_refused_or_reads_the_same():
    (name, body), *_ = RECORDS.items()
    assert name.rpartition("/")[2].isdigit()
    whole, chance, refused = read_records(TIMES.movements, {name: body})[0][0].cells(), random.Random(0), 0
    for _ in range(200):
        damaged = bytearray(body)
        damaged[chance.randrange(len(body))] ^= 1 << chance.randrange(8)
        try:
            assert np.array_equal(read_records(TIMES.movements, {name: bytes(damaged)})[0][0].cells(), whole)
        except InputError:
            refused += 1
    assert refused > 150
