"""What fleets export. The same driving must give the same source, whatever the format."""

import csv
import gzip
import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.history import GRID, City, fixes, sheet, trips
from tests.support.traffic import at
from tfo.errors import InputError
from tfo.files import table_streams
from tfo.files.csv_tables import csv_records
from tfo.files.streams import InputFile
from tfo.traffic.history.provider_speeds import SegmentIndex
from tfo_daemon.history.columns import parse_rules
from tfo_daemon.history.files import read_history_file
from tfo_daemon.history.tally import RowTally

ZONE = ZoneInfo("Europe/Bratislava")
TRIPS = trips([-8, 3], 6)  # on 3 and 14 January
LOG = [fix | {"heading_deg": 90, "speed_mps": 7} for fix in fixes(at(3, 8), 2, 3)]


def read(data, *columns):
    file = InputFile.of(data.encode() if isinstance(data, str) else data, "the file")
    return read_history_file(file, ZONE, parse_rules(columns), SegmentIndex(GRID.network), RowTally())


def columns_of(data, *columns):
    """As numbers, with each vehicle's rank for its name."""
    every = [np.concatenate(column) for column in zip(*read(data, *columns).batches, strict=True)]
    return np.array([np.unique(each, return_inverse=True)[1] if each.dtype.kind == "U" else each for each in every])


def table(header, line, rows):
    return "\n".join([header, *(line.format(**row) for row in rows)])


def trip_words(trip):
    start = datetime.fromisoformat(trip["depart_at"]).astimezone(ZONE).replace(tzinfo=None)
    start_ms = round(datetime.fromisoformat(trip["depart_at"]).timestamp() * 1000)
    seconds, metres = trip["duration_s"], trip["distance_m"]
    return {
        "start": start,
        "end": start + timedelta(seconds=seconds),
        "start_ms": start_ms,
        "end_ms": start_ms + 1000 * seconds,
        "ends": "{origin_lat},{origin_lon},{destination_lat},{destination_lon}".format(**trip),
        "lon_first": "{origin_lon},{origin_lat},{destination_lon},{destination_lat}".format(**trip),
        "s": seconds,
        "min": seconds / 60,
        "span": timedelta(seconds=seconds),
        "m": metres,
        "km": metres / 1000,
        "mi": metres / 1609.344,
    }


def fix_words(fix):
    utc = datetime.fromtimestamp(fix["time"], UTC)
    return fix | {"utc": utc, "local": utc.astimezone(ZONE).replace(tzinfo=None), "number": id(fix)}


ENDS = "origin_lat,origin_lon,destination_lat,destination_lon"
TRIP_FORMATS = {
    "an end time": ("started_at,ended_at,start_lat,start_lng,end_lat,end_lng,distance_km", "{start},{end},{ends},{km}"),
    "units in headers": (f"Departure,{ENDS},Duration (min),Distance [mi]", "{start},{ends},{min},{mi}"),
    "hours and minutes": (f"depart_at,{ENDS},duration,distance_m", "{start},{ends},{span},{m}"),
    "a duration with no unit": (f"startTime,endTime,{ENDS},duration,distance_m", "{start},{end},{ends},{s}000,{m}"),
    "New York": (
        "VendorID,tpep_pickup_datetime,tpep_dropoff_datetime,trip_distance,"
        "pickup_longitude,pickup_latitude,dropoff_longitude,dropoff_latitude",
        "2,{start},{end},{mi},{lon_first}",
    ),
    "Chicago": (
        "Trip Start Timestamp,Trip End Timestamp,Trip Seconds,Trip Miles,Pickup Centroid Latitude,"
        "Pickup Centroid Longitude,Dropoff Centroid Latitude,Dropoff Centroid Longitude",
        "{start},{start},{s},{mi},{ends}",
    ),
    "Samsara": (
        "startMs,endMs,startCoordinates.latitude,startCoordinates.longitude,"
        "endCoordinates.latitude,endCoordinates.longitude,distanceMeters",
        "{start_ms},{end_ms},{ends},{m}",
    ),
    "month first": (f"depart_at,{ENDS},duration_s,distance_m", "{start:%m/%d/%Y %I:%M:%S %p},{ends},{s},{m}"),
    "day first": (f"depart_at,{ENDS},duration_s,distance_m", "{start:%d/%m/%y %H:%M:%S},{ends},{s},{m}"),
    "--columns": (
        f"Abfahrt,{ENDS},Fahrzeit,Strecke",
        "{start:%d.%m.%Y %H:%M:%S},{ends},{min},{km}",
        "depart_at=Abfahrt",
        "duration_s=Fahrzeit:min,distance_m=Strecke:km",
    ),
}
LOG_FORMATS = {
    "Traccar": (
        "id,deviceId,protocol,serverTime,deviceTime,fixTime,valid,latitude,longitude,altitude,speed,course",
        "{number},{vehicle_id},osmand,2030-01-01 00:00:00,,{local},true,{lat},{lon},5,13.6069114,90",
    ),
    "Geotab": ("DeviceId,DateTime,Latitude,Longitude,Speed,Bearing", "{vehicle_id},{utc},{lat},{lon},25.2,90"),
    "Geotab's data feed": (
        "Vehicle Name,Vehicle Serial Number,VIN,Date,Longitude,Latitude,Speed,Bearing",
        "{vehicle_id},G9,,{utc:%Y-%m-%dT%H:%M:%S},{lon},{lat},25.2,90",
    ),
    "Samsara": (
        "id,gps.time,gps.latitude,gps.longitude,gps.headingDegrees,gps.speedMilesPerHour",
        "{vehicle_id},{utc:%Y-%m-%dT%H:%M:%SZ},{lat},{lon},90,15.6585540",
    ),
    "a row's number": (
        "id,device_id,timestamp,lat,lng,course,speed_kmh",
        "{number},{vehicle_id},{time},{lat},{lon},90,25.2",
    ),
    "a date and a time": (
        "vehicle,date,time,lat,lon,heading,speed_mps",
        "{vehicle_id},{local:%d/%m/%Y},{local:%H:%M:%S},{lat},{lon},90,7",
    ),
    "--columns": (
        "Wagen,Zeit,lat,lon,heading,v",
        "{vehicle_id},{utc:%Y-%m-%d %H:%M:%S},{lat},{lon},90,25.2",
        "vehicle_id=Wagen",
        "time=Zeit:UTC",
        "speed_mps=v:km/h",
    ),
}


def assert_same(columns, rows):
    np.testing.assert_allclose(columns, columns_of(sheet(rows)), rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", TRIP_FORMATS)
def test_trips(name):
    header, line, *columns = TRIP_FORMATS[name]
    assert_same(columns_of(table(header, line, map(trip_words, TRIPS)), *columns), TRIPS)


@pytest.mark.parametrize("name", LOG_FORMATS)
def test_position_logs(name):
    header, line, *columns = LOG_FORMATS[name]
    assert_same(columns_of(table(header, line, map(fix_words, LOG)), *columns), LOG)


def test_gpx_has_a_vehicle_for_each_track():
    log = fixes(at(3, 8), 2, 3)
    point = '<trkpt lat="{lat}" lon="{lon}"><ele>9</ele><time>{utc:%Y-%m-%dT%H:%M:%SZ}</time></trkpt>'
    tracks = (
        table("<trk><name>Track 1</name><trkseg>", point, (fix_words(fix) for fix in log if fix["vehicle_id"] == name))
        for name in ("car0", "car1")
    )
    text = (
        f'<gpx xmlns="http://www.topografix.com/GPX/1/1">{"".join(f"{each}</trkseg></trk>" for each in tracks)}</gpx>'
    )
    assert_same(columns_of(text), log)
    with pytest.raises(InputError, match="not well-formed GPX"):
        columns_of(text[:-30])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("zone", [None, "UTC", "America/New_York"])
def test_parquet_with_typed_columns(pack, zone):
    def typed(trip):
        start = datetime.fromisoformat(trip["depart_at"]) if zone else trip_words(trip)["start"]
        return trip | {"depart_at": start, "duration_s": timedelta(seconds=trip["duration_s"])}

    frame = pyarrow.Table.from_pylist(list(map(typed, TRIPS)))
    frame = frame.set_column(0, "depart_at", frame["depart_at"].cast(pyarrow.timestamp("ns", zone)))
    pyarrow.parquet.write_table(frame, file := io.BytesIO(), row_group_size=5)
    assert_same(columns_of(pack(file.getvalue())), TRIPS)
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        columns_of(file.getvalue()[:-20])


def test_dates_that_never_show_their_order_are_not_guessed():
    text = table(*TRIP_FORMATS["month first"], map(trip_words, TRIPS[:6]))
    with pytest.raises(InputError, match="--columns depart_at=depart_at:dmy or :mdy"):
        City().load(text)
    assert_same(columns_of(text, "depart_at=depart_at:mdy"), TRIPS[:6])


def test_one_date_far_down_the_file_settles_the_order():
    rows = TRIPS[:6] * 400 + TRIPS[-1:]
    assert_same(columns_of(table(*TRIP_FORMATS["month first"], map(trip_words, rows))), rows)


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        ("duration=x", "did you mean 'duration_s'"),
        ("duration_s=x", "it has no column 'x'"),
        ("duration_s=duration_s:miles", "duration_s has no unit 'miles'"),
        ("depart_at=depart_at:Mars", "dmy, mdy or a time zone"),
        ("kph=duration_s", "which have no column kph"),
    ],
)
def test_a_mistake_in_the_columns_is_named(columns, fault):
    with pytest.raises(InputError, match=fault):
        read(sheet(TRIPS), columns)


def test_a_bad_optional_cell_costs_only_itself():
    receipt = City().load(sheet([LOG[0] | {"heading_deg": -1}, *LOG[1:]]))
    assert "with a fault" not in receipt.left_out and "line 2: heading_deg must be" in receipt.warnings[0]


def test_swapped_coordinates_are_named():
    with pytest.raises(InputError, match="latitude and longitude look swapped"):
        City().load(sheet(fix | {"lat": fix["lon"], "lon": fix["lat"]} for fix in LOG))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("from_node,to_node,hour,kph\n65,66,3,50\n65,66,17,8\n", ()),
        ("osm_start_node_id,osm_end_node_id,hour_of_day,speed_mph_mean\n65,66,3,31.06856\n65,66,17,4.97097\n", ()),
        ("from,to,weekday,hour,kph\n65,66,Tue,03:00,50\n65,66,tuesday,5 pm,8\n65,66,Mon,17,30\n", ()),
        ("from,to,dow,hour,kph\n65,66,2,3,50\n65,66,2,17,8\n65,66,1,17,30\n", ("weekday=dow:sunday0",)),
        ("65,66" + ",50" * 17 + ",8" * 7, ()),
    ],
    ids=["hours", "Uber Movement", "weekdays", "numbered weekdays", "24 speeds"],
)
def test_speeds_by_the_hour(text, columns):
    tuesday = read(text, *columns).kph[0, 96:192]
    assert tuesday[[3 * 4, 17 * 4 + 3]] == pytest.approx([50, 8], rel=1e-4)


@given(st.lists(st.lists(st.sampled_from(["", " ", "a", "b", "1 ", "x,y", 'q"']), max_size=3), max_size=12), st.data())
def test_batches_hold_what_reading_row_by_row_gives(rows, data):
    rows = [
        ["a", "b"],
        *(row if data.draw(st.integers(0, 3)) == 0 else ["1", "2\n3"[: 1 + 2 * len(row)]] for row in rows),
    ]
    csv.writer(text := io.StringIO()).writerows(rows)
    records = csv_records(io.StringIO(text.getvalue(), newline=""), ",")
    expected = [(line, *[*cells, ""][:2]) for line, cells in records if cells != ["a", "b"]]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table_streams, "ROWS_AT_ONCE", 2)
        batches = next(table_streams.possible_tables(InputFile.of(text.getvalue().encode(), "x"))).batches([0, 1])
        assert [row for batch in batches for row in zip(batch.numbers, *batch.cells, strict=True)] == expected


def test_a_vehicles_number_is_the_same_when_a_data_frame_has_given_it_a_point():
    batch = next(read(sheet(LOG[0] | {"vehicle_id": name} for name in ("7", "7.0", "v7.0"))).batches)
    assert batch.vehicle_id == ["7", "7", "v7.0"]
