"""Trips files as people write them."""

import pytest

from tfo import read_trips


def read(tmp_path, titles, *cells):
    rows = [f"v{number},1,2,3,4,{each}\n" for number, each in enumerate(cells)]
    (path := tmp_path / "trips.csv").write_text(
        "".join([f"id,pickup_lat,pickup_lon,dest_lat,dest_lon,{titles}\n", *rows])
    )
    return read_trips(path)


@pytest.mark.parametrize(
    ("titles", "cells", "seconds"),
    [
        ("pickup_time", ["30", ""], [30, 0]),
        ("Departure (min)", ["1.5", "2"], [90, 120]),
        ("Pickup Time", ["08:30", "8:31:05 AM"], [30_600, 30_665]),
        ("pickup_datetime", ["2027-05-14 08:01", "14.5.2027 8:00"], [60, 0]),
        ("Pickup Time,Pickup Date", ["23:59,2027-05-14", "00:01,2027-05-15"], [0, 120]),
        ("pickup_time", ["46521.33333333", "46521.35416667"], [0, 1800]),
        ("pickup_time", ["0.25", "0.5"], [21_600, 43_200]),
        ("depart_at", ["1800000005000", "1800000000000"], [5, 0]),
        ("depart_s", ["1800000005", "0"], [1_800_000_005, 0]),
    ],
)
def test_departures_are_read_as_meant(tmp_path, caplog, titles, cells, seconds):
    assert read(tmp_path, titles, *cells).depart_s.tolist() == seconds
    assert not caplog.messages


def test_what_is_not_used_is_named(tmp_path, caplog):
    assert read(tmp_path, "pickup_time,Fare,Leaves", "30,1,2", "soon,1,2").depart_s.tolist() == [0, 0]
    for words in ("line 3: pickup_time must be", "`Fare`", "`Leaves` is not used; did you mean `depart_s`?"):
        assert words in caplog.text


def test_other_titles_are_mapped(tmp_path):
    (path := tmp_path / "trips.csv").write_text("Wagen;B1;L1;B2;L2;Ab;id\nw;1,5;2;3;4;2;x\n")
    rules = "vehicle_id=Wagen origin_lat=B1 origin_lon=L1 destination_lat=B2 destination_lon=L2 depart_min=Ab"
    trips = read_trips(path, columns=rules.split())
    assert (trips.vehicle_id, trips.origin_lat[0], trips.depart_s[0]) == (["w"], 1.5, 120)
