import json
from datetime import UTC

import numpy as np
import pytest

from tests.support.history import sheet, stamp
from tests.support.traffic import TOWN, at, fresh, usual_s
from tfo.errors import InputError
from tfo.files.streams import InputFile
from tfo.traffic.history.provider_speeds import SegmentIndex
from tfo_daemon.history.files import read_history_file
from tfo_daemon.history.importing import Importer
from tfo_daemon.history.summary import export
from tfo_daemon.history.tally import RowTally

ASKED_S = at(4, 8.2)


def fixes():
    """Of cars that crawl from A to C."""
    for day, car, second in np.ndindex(4, 4, 45):
        lat, lon = TOWN.at("A", east=10 * second - 30)
        time = stamp(at(day, 8) + 400 * car + 5 * second)
        yield {"vehicle_id": f"car{car}", "time": time, "lat": lat, "lon": lon}


def trips():
    ends = dict(
        zip(
            ("origin_lat", "origin_lon", "destination_lat", "destination_lon"),
            (*TOWN.at("2"), *TOWN.at("3")),
            strict=True,
        )
    )
    return [{"depart_at": stamp(at(day, 8) + 60 * n), **ends, "duration_s": 100} for day, n in np.ndindex(4, 30)]


SLOW_FILES = {
    "log": ("positions", sheet(list(fixes()))),
    "lines": ("positions", "\n".join(map(json.dumps, fixes()))),
    "trips": ("trips", sheet(trips())),
    "segments": ("speeds", f"{ord('A')},{ord('B')},7.2\n"),
    "named segments": ("speeds", f"from_node,to_node,kph\n{ord('A')},{ord('B')},7.2\n"),
}
SAVED = {
    "Windows": lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "semicolons": lambda text: (text if "{" in text else text.replace(",", ";").replace(".", ",")).encode(),
}


def take(times, data):
    source, receipt = Importer.of(times, ASKED_S).read(InputFile.of(data, "the file"))
    if source:
        times.history.learn(source)
    times.start_from(times.history, ASKED_S)
    return receipt


def read(text):
    return read_history_file(InputFile.of(text.encode(), "the file"), UTC, {}, SegmentIndex(TOWN.network), RowTally())


@pytest.mark.parametrize("name", SLOW_FILES)
def test_each_kind_of_file_is_recognised_teaches_and_counts_once(name):
    times, (kind, text) = fresh(), SLOW_FILES[name]
    assert take(times, text.encode()).kind == kind
    once_s, passes = usual_s(times, "ABC", ASKED_S), times.history.cells().passes.sum()
    assert once_s > 1.5 * usual_s(fresh(), "ABC", ASKED_S)
    take(times, text.encode())
    assert (usual_s(times, "ABC", ASKED_S), times.history.cells().passes.sum()) == (once_s, passes)


@pytest.mark.parametrize("count", [1, 3, 120])
def test_promises_are_checked_on_every_trip_by_a_fit_that_has_not_seen_it(count):
    def checks(last_s):
        rows = [*trips()[: count - 1], trips()[count - 1] | {"duration_s": last_s}]
        take(times := fresh(), sheet(rows).encode())
        return times.history.arrivals.trips

    # Both end their first half in the same quarter hour, by which a trip is timed.
    assert checks(115)[:, 1].tolist() == [100] * (count - 1) + [115]
    assert checks(115)[-1, 0] == pytest.approx(checks(100)[-1, 0])


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", SLOW_FILES)
def test_it_makes_no_difference_how_a_file_was_saved(name, saved):
    plain, other, (_, text) = fresh(), fresh(), SLOW_FILES[name]
    assert take(plain, text.encode()) == take(other, SAVED[saved](text))
    assert usual_s(plain, "ABC", ASKED_S) == usual_s(other, "ABC", ASKED_S)


def test_a_typical_week_begins_on_sunday():
    kph = np.full((7, 24, 12), 36)
    kph[5, 8] = 6
    take(times := fresh(), ",".join(map(str, [ord("A"), ord("B"), *kph.ravel()])).encode())
    friday_s, thursday_s = (usual_s(times, "ABC", at(day, 8.5)) for day in (4, 3))
    assert (friday_s, thursday_s) == pytest.approx((120, 20), rel=0.1)


def test_an_export_reads_back_and_adds_nothing_to_its_own_history():
    take(times := fresh(), SLOW_FILES["log"][1].encode())
    exported, before_s = export(times.movements, times.history), usual_s(times, "ABC", ASKED_S)
    for target in (fresh(), times):
        assert take(target, exported).kind == "history"
        assert usual_s(target, "ABC", ASKED_S) == pytest.approx(before_s)


def test_a_log_with_the_words_of_trips_in_it_is_still_a_log():
    assert take(fresh(), sheet([fix | {"status": "pickup"} for fix in fixes()]).encode()).kind == "positions"


@pytest.mark.parametrize("text", ["65.0,66.0,7.2", "65,0;66,0;7,2", "65,66,7.2,roadworks"])
def test_segments_may_have_ids_with_a_point_or_a_note(text):
    segments = read(text)
    assert (segments.from_node[0], segments.to_node[0], segments.kph[0, 0]) == pytest.approx((65, 66, 7.2))


def test_a_date_among_times_is_midnight():
    text = sheet([trips()[0] | {"depart_at": time} for time in ("1970-01-02", "1970-01-02 00:01")])
    assert next(read(text).batches).depart_s.tolist() == [86_400, 86_460]


@pytest.mark.parametrize("rows", [trips(), [{"from_node": 65, "to_node": 66, "kph": 7}]], ids=["trips", "segments"])
def test_a_column_that_is_not_used_is_named(rows):
    receipt = take(fresh(), sheet([row | {"fare": 7} for row in rows]).encode())
    assert receipt.warnings == ["the column 'fare' is not used"]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("", "it is empty"),
        ("a,b\n1,2\n", "not completed trips or segment speeds"),
        (sheet([trips()[0], *[trips()[2] | {"duration_s": -5}] * 2]), "line 3: duration_s must be from 1.*2 of its 3"),
        (sheet([trips()[0] | {"depart_at": "soon"}]), "line 2: depart_at"),
        (sheet([trips()[0] | {"origin_lat": 10}]), "nothing in the file can be used on this map"),
        (json.dumps(next(fixes()))[:-9], "line 1: it is not a position"),
        ("65,66,fast\n", "line 1: the speed"),
        (sheet([trips()[0] | {"depart_at": "2026-03-14"}]), "depart_at has only dates"),
        ("65,66,7\n" + "2.53E+07,66,7\n" * 2, "line 2: a node id must be plain digits, not '2.53E"),
        ("65,66,NaN" + ",30" * 2015, "line 1: the speed"),
        ("1,2,30\n", "1 on no road of this map"),
        ('{"format": "tfo-history", "version": 1, "records": {"hist', "damaged or cut off"),
    ],
    ids=range(12),
)
def test_a_bad_file_names_its_fault(text, fault):
    with pytest.raises(InputError, match=fault):
        take(fresh(), text.encode())


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (sheet([*trips()[:2], trips()[2] | {"duration_s": 0}]), "line 4: duration_s must be from 1"),
        (sheet([*trips()[:2], trips()[2] | {"destination_lat": ""}]), "line 4: destination_lat must be a number"),
        (SLOW_FILES["lines"][1][:-9], "line 720: it is not a position"),
        ("65,66,7\n66,67,7\n66,65,fast\n", "line 3: the speed"),
    ],
    ids=range(4),
)
def test_a_bad_row_is_left_out_and_named(text, fault):
    receipt = take(fresh(), text.encode())
    assert receipt.used >= 2 and receipt.left_out["with a fault"] == 1
    assert receipt.warnings[0].startswith(fault)
