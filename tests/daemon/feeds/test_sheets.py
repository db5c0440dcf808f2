"""Sheets as people type them, and polled ones that are cut short."""

import json
from zoneinfo import ZoneInfo

import pytest

from tests.daemon.feeds.city import City
from tfo.errors import InputError
from tfo_daemon.feeds.snapshots import read_snapshot
from tfo_daemon.feeds.syncing import CUT_GRACE_S
from tfo_daemon.protocol.decoding import Limits


def read(titles, cells, kind="closure"):
    text = f"id,kind,street,{titles}\na,{kind},Mill Lane,{cells}\n"
    return read_snapshot(text.encode(), "sheet", Limits(), ZoneInfo("Europe/Prague"))


@pytest.mark.parametrize(
    ("titles", "cells", "start", "end"),
    [
        ("Start Date,Start Time,End Date,End Time", "2036-05-14,08:00,2036-05-14,09:00", "14 06:00", "14 07:00"),
        ("Start Time,Start Date,End Time,End Date", "8:00 AM,14.5.2036,9 pm,15.5.2036", "14 06:00", "15 19:00"),
        ("Start Date,Time,End Date,Time", "2036-05-14 00:00:00,08:00,2036-05-14,24:00", "14 06:00", "14 22:00"),
        ("start_date,start_time,end_time", "49809,0.75,06:00", "14 16:00", "15 04:00"),
        ("Date,From,To", "2036-05-14,22:00,05:00", "14 20:00", "15 03:00"),
        ("Date,From,To", "2036-05-14,,18:00", "13 22:00", "14 16:00"),
        ("From,Until", "2036-05-14,2036-05-15", "13 22:00", "15 22:00"),
        ("From,Until", "49809,49810", "13 22:00", "15 22:00"),
        ("valid_from,validTo", "2036-05-14T08:00Z,2036-05-15 08:00", "14 08:00", "15 06:00"),
        ("Start (UTC),Duration (min)", "2036-05-14 08:00,90", "14 08:00", "14 09:30"),
    ],
)
def test_times_are_read_as_meant(titles, cells, start, end):
    snapshot = read(titles, cells)
    (incident,) = snapshot.incidents
    assert [f"{incident.starts_at:%d %H:%M}", f"{incident.ends_at:%d %H:%M}", *snapshot.warnings] == [start, end]


@pytest.mark.parametrize(("title", "kph"), [("speed_mph", 16.09344), ("Speed (km/h)", 10), ("Speed [m/s]", 36)])
def test_a_unit_in_the_title_is_applied(title, kph):
    assert read(title, "10", "slowdown").incidents[0].speed_kph == pytest.approx(kph)


@pytest.mark.parametrize(
    ("titles", "cells", "warning"),
    [
        ("Speed", "10", "`Speed` is not used; did you mean `speed_kph`?"),
        ("Descripton", "x", "did you mean `description`?"),
        ("Until", "3/4/2036", "`until` is not used: it is ambiguous"),
        ("start,Duration (min)", "2036-05-14 08:00,-5", "is out of range, and is not used"),
        ("From", "Market Square", "`from` is not used: it must be a time"),
        ("start,from,to", "2036-05-14 08:00,0.5,45000", "`to` is not used"),
        ("ends_at,end", "2036-05-14,2036-05-15", "`end` is not used"),
        ("speed_kph", "10", "`speed_kph` is not used: it needs `kind` slowdown"),
        (",note,note", "x,y,z", "`untitled column 4`"),
    ],
)
def test_what_cannot_be_used_is_named_and_the_row_is_still_taken(titles, cells, warning):
    snapshot = read(titles, cells)
    assert len(snapshot.incidents) == 1 and warning in "\n".join(snapshot.warnings)


def test_a_closure_keeps_its_profiles():
    snapshot = read("profiles", '"van; truck"')
    assert (list(snapshot.incidents[0].profiles), snapshot.warnings) == (["van", "truck"], [])


def test_a_sheet_in_any_language_is_mapped():
    sheet = "Перекрытия\nУлица;Вид;Скорость;id\nMill Lane;Ремонт;12;1\nHlavná;Закрыто;;2\n".encode()
    rules = ["street=улица", "kind=Вид", "speed_kph=Скорость", "closure=Закрыто", "slowdown=ремонт"]
    city = City().take(sheet, columns=rules)
    assert (city.closed(), city.speeds_kph(), city.sync.warnings) == ({"BC", "CB"}, {"DE": 12, "ED": 12}, [])
    assert City().take("通り\nMill Lane\n".encode(), columns=["street=通り"]).closed() == {"DE", "ED"}
    for rules, cause in (([], "--feed-columns"), (["stret=Улица"], "'street'"), (["street=Дорога"], "'Дорога'")):
        with pytest.raises(InputError, match=cause):
            City().take(sheet, columns=rules)


ROWS = {"a": "Mill Lane", "b": "Hlavná", "c": "EF"}


def as_csv(names):
    return "".join(["id,kind,street\n", *(f"{name},closure,{ROWS[name]}\n" for name in names)]).encode()


def as_lines(names):
    return "".join(json.dumps({"id": name, "kind": "closure", "street": ROWS[name]}) + "\n" for name in names).encode()


@pytest.mark.parametrize("write", [as_csv, as_lines])
def test_a_polled_feed_that_lacks_its_last_lines_clears_them_only_after_a_long_time(write):
    city = City(is_polled=True).take(write("abc"))
    everything = city.closed()
    for names in ("ab", "a", "a", "abc", "a"):
        city.desk.now_s += 60
        assert city.take(write(names)).closed() == everything
    assert "may have been cut" in city.sync.warnings[0]
    city.desk.now_s += CUT_GRACE_S
    assert city.take(write("a")).closed() == {"DE", "ED"}


@pytest.mark.parametrize("write", [as_csv, as_lines])
def test_a_line_that_no_cut_would_remove_is_cleared_at_once(write):
    assert City(is_polled=True).take(write("abc")).take(write("c")).closed() == {"EF", "FE"}
    assert City(is_polled=True).take(write("a")).take(write("c")).closed() == {"EF", "FE"}
    assert City(is_polled=True).take(write("abc")).take(b"[]").closed() == set()


def test_a_cut_feed_clears_nothing_after_a_restart_and_a_status_still_does():
    city = City().take(as_csv("ab"))
    city.sync = City(is_polled=True).sync
    assert city.take(as_csv("")).closed() == {"DE", "ED", "BC", "CB"}
    assert city.take(b"id,kind,status\na,,cleared\n").closed() == {"BC", "CB"}
