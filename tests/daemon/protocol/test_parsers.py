"""Properties of each parser: it reads back what was written, and anything else is read or refused with a cause."""

import contextlib
import csv
import io
import json
import math
from datetime import UTC, datetime

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.daemon.feeds import samples
from tests.support.desk import Desk
from tfo.errors import InputError
from tfo.files.csv_tables import CsvTable
from tfo.files.text import decode_text, harmless_cell, parse_number, plain_cell, printable
from tfo_cli.config import _parse
from tfo_daemon.core.incidents.schedules import next_period
from tfo_daemon.feeds.gtfs import read_positions
from tfo_daemon.feeds.snapshots import read_snapshot
from tfo_daemon.protocol.decoding import Decoder, Limits
from tfo_daemon.protocol.json_limits import measure
from tfo_daemon.protocol.messages import Incident, Position, encode
from tfo_daemon.protocol.times import parse_time

ODD = st.sampled_from(
    ["", "NaN", "-inf", "1e999", 1e308, -1, 0, 2**70, "9999-12-31T23:59:59-12:00", "0001-01-01", [[]]]
)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text('[]{},"\\a1é') | ODD
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text('[{"\\,a'), inner), max_leaves=8)
POSITION = {"vehicle_id": "v", "time": 1.8e9, "lat": 48.0, "lon": 17.0, "heading_deg": 90, "speed_mps": 5}
POSITION |= {"destination": {"lat": 48.0, "lon": 17.005}, "region": "here"}
WEEKLY = {"starttime": "2027-01-01T00:00:00Z", "schedule": {"monday": "09:00-10:00"}}
RECURRING = {
    "recurring_schedules": [{"start_date": "2027-01-01", "days": [1]}],
    "exceptions": ["2027-02-01 09:00-10:00"],
}
ZONES = {"a": samples.box("3"), "b": samples.box("3", 90)}
DOCUMENTS = [
    samples.wzdx(samples.work_zone("w", "BC", "some-lanes-closed", lanes=[{"type": "general", "status": "closed"}])),
    samples.wzdx(samples.work_zone("w", "2E", shape="MultiPoint")),
    samples.cifs_json(samples.cifs_event("c", "BC", **WEEKLY)),
    samples.waze([samples.alert("a", "3")], [samples.jam(1, "BC", 3, speedKMH=9)]),
    samples.open511(samples.road_event("o", "BC", {"state": "CLOSED", "direction": "W"}, schedule=RECURRING)),
    samples.mds(samples.policy("p", samples.rule("a", maximum=9), samples.rule("b", days=["sat"])), **ZONES),
    samples.geojson(
        samples.feature("BC", radius_m=20, end="2099-01-01", schedule={"hours": {"monday": ["1:00-2:00"]}})
    ),
]


DATEX = samples.datex(samples.record("d", samples.gml("BC")))


def mutations(document, value):
    """The document with each of its parts in turn replaced by `value`."""
    yield value
    if isinstance(document, dict):
        yield from (document | {key: new} for key, part in document.items() for new in mutations(part, value))
    elif isinstance(document, list):
        for index, part in enumerate(document):
            yield from ([*document[:index], new, *document[index + 1 :]] for new in mutations(part, value))


@given(ODD | VALUES)
def test_any_value_anywhere_in_a_feed_is_taken_or_refused_and_leaves_the_roads_finite(value):
    desk, seen = Desk(samples.TOWN), set()
    for document in DOCUMENTS:
        for changed in mutations(json.loads(document), value):
            with contextlib.suppress(InputError):
                for incident in read_snapshot(json.dumps(changed).encode(), "feed", Limits()).incidents:
                    if (text := encode(incident)) not in seen:
                        seen.add(text)
                        assert msgspec.json.decode(text, type=Incident) == incident
                        next_period(incident, desk.now_s)
                        desk.coordinator.incidents.apply(incident, desk.now_s, may_repeat=False)
    assert seen and encode(desk.coordinator.incidents.views(desk.now_s))
    assert all(map(math.isfinite, desk.coordinator.incidents.effects(desk.now_s).least_s))


@pytest.mark.parametrize("fields", [(), [f"{name}={name}" for name in ("time", "lat", "heading_deg", "speed_mps")]])
@given(ODD | VALUES)
def test_any_value_anywhere_in_a_position_is_taken_or_refused_and_a_batch_agrees_with_its_items(fields, value):
    decoder, desk = Decoder(Position, Limits(max_depth=5, max_id_length=4), "here", fields), Desk(samples.TOWN)
    for changed in mutations(POSITION, value):
        alone, batch = (decoder.decode(json.dumps(each).encode()) for each in (changed, [POSITION, changed]))
        if isinstance(changed, dict) and (batch.messages or alone.messages):
            assert batch.messages[1:] == alone.messages
            assert [r.cause for r in batch.refused] == [r.cause for r in alone.refused]
        desk.now_s += 1
        desk.send(*alone.messages)
    records = desk.coordinator.fleet.locations
    assert all(math.isfinite(x) for name in ("x", "y", "offset_m", "speed_mps") for x in records[name])


@given(st.binary(max_size=60), st.integers(0, 400), st.sampled_from([0, 1, 5]))
def test_damaged_bytes_are_read_or_refused(noise, at, dropped):
    table = b"id;kind;wkt;start\na;closure;POINT (17 48);1.2.2027\n"
    for data in (samples.cifs_xml(samples.cifs_event("c", "BC", **WEEKLY)), table, DOCUMENTS[0], DATEX, b""):
        with contextlib.suppress(InputError):
            assert read_snapshot(data[:at] + noise + data[at + dropped :], "feed", Limits()).format
    data = samples.gtfs(("a", 48, 17), ("b", 48, 17))
    with contextlib.suppress(InputError):
        fields = read_positions(data[: at % 80] + noise[:3] + data[at % 80 + dropped :], "", 1.0, Limits())
        assert all(position["time"] for position in fields)


@given(st.lists(st.tuples(st.text(min_size=1), st.floats(-90, 90, width=32), st.floats(-180, 180, width=32))))
def test_gtfs_realtime_reads_back(vehicles):
    found = read_positions(samples.gtfs(*vehicles), "", 1.0, Limits())
    assert [(fields["vehicle_id"], fields["lat"], fields["lon"]) for fields in found] == vehicles


@given(st.lists(VALUES, min_size=1))
def test_json_is_measured_as_it_would_be_built(items):
    def depth(value):
        inner = list(value.values()) if isinstance(value, dict) else value
        return 1 + max(map(depth, inner), default=0) if isinstance(inner, list) else 0

    assert measure(json.dumps(items).encode()) == (depth(items), len(items))


@given(st.floats(-1e12, 1e12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_number_reads_back_with_any_marks(number, marks):
    text = f"{number:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text) == parse_number(text, marks[1]) == float(f"{number:.2f}")


@given(st.datetimes(datetime(2001, 1, 1), datetime(2090, 1, 1)))
def test_a_time_reads_back(moment):
    for spelling in ("%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%b %d, %Y %I:%M:%S %p", "%Y/%m/%d %H:%M:%S"):
        assert parse_time(moment.strftime(spelling), UTC) == moment.replace(microsecond=0, tzinfo=UTC)


@given(st.text("0123456789.,:/-+eTZ naif") | st.text())
def test_any_text_is_a_finite_number_a_time_or_refused(text):
    with contextlib.suppress(InputError):
        assert math.isfinite(parse_number(text))
    with contextlib.suppress(InputError):
        assert 1970 <= parse_time(text).year <= 3000


@given(st.text("ab=\"'[]{},;.#1 \n\\“"))
def test_any_settings_text_is_a_table_or_refused(text):
    with contextlib.suppress(InputError):
        assert isinstance(_parse(text), dict)


@given(st.text().map("id,".__add__), st.sampled_from(["utf-8-sig", "utf-16", "utf-32"]))
def test_unicode_reads_back(text, encoding):
    assert decode_text((text + "\n").encode(encoding), "file") == text + "\n"


@given(st.lists(st.text("a1,;\"'\t\n=+-@ é").map(str.strip).filter(bool)), st.sampled_from(",;\t|"))
def test_cells_read_back_and_none_is_a_formula(cells, separator):
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(
        [["id", "n"], *([harmless_cell(c), 1] for c in cells)]
    )
    assert [row["id"] for _, row in CsvTable(text.getvalue(), ["id", "n"]).rows()] == cells
    for cell in cells:
        assert plain_cell(safe := harmless_cell(cell)) == cell
        assert safe[0] not in "=+-@" or math.isfinite(float(safe))


@given(st.text())
def test_printable_text_is_one_line_with_no_controls(text):
    assert printable(text).isprintable()
