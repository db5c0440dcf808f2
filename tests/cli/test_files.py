"""Trips, incidents and settings, as people save them."""

import re
from datetime import UTC, datetime

import click
import pytest

from tfo.errors import InputError
from tfo.files.text import decode_text
from tfo.planning.trips import read_trips
from tfo_cli.config import check_variables, read_config
from tfo_cli.main import tfo
from tfo_daemon.feeds.snapshots import read_snapshot
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.protocol.times import parse_time

TRIPS = """vehicle_id,origin_lat,origin_lon,destination_lat,destination_lon,depart_s
Müller,48.7164,21.2611,48.7302,21.2449,0
av-2,-48.7,21.25,48.72,21.2655,12.5
"""
INCIDENTS = """incident_id,kind,lat,lon,radius_m,starts_at,allow_emergency,description
a,closure,48.7164,21.2611,12.5,2027-05-14 07:30,true,Straße
"""
SETTINGS = """map = "café.osm"
[plan]
radius_km = 2.5
vehicles = 1500
points = true
"""
ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be with no mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
}
SPREADSHEETS = {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "title": lambda text: f"Export of May, 2027\n,,,\n{text},,,\n".encode(),
    "sep": lambda text: f"sep=;\n{text.replace(',', ';')}".encode(),
    "header case": lambda text: re.sub(".*", lambda line: line[0].replace("_", " ").title(), text, count=1).encode(),
    "upper case": lambda text: text.replace("closure", "CLOSURE").replace("true", "TRUE").encode(),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).encode(),
    "other date": lambda text: text.replace("2027-05-14 07:30", "14/5/27 7:30 AM").encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (path := tmp_path / "saved").write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    return save


@pytest.mark.parametrize("variant", ENCODINGS | SPREADSHEETS)
def test_trips_are_the_same_however_they_were_saved(saved, variant):
    trips = read_trips(saved((ENCODINGS | SPREADSHEETS)[variant](TRIPS)))
    assert list(zip(*trips, strict=True)) == [
        ("Müller", 48.7164, 21.2611, 48.7302, 21.2449, 0),
        ("av-2", -48.7, 21.25, 48.72, 21.2655, 12.5),
    ]


@pytest.mark.parametrize("variant", ENCODINGS | SPREADSHEETS)
def test_incidents_are_the_same_however_they_were_saved(variant):
    (found,) = read_snapshot((ENCODINGS | SPREADSHEETS)[variant](INCIDENTS), "file", Limits(), UTC).incidents
    assert (found.kind, found.geometry.coordinates, found.radius_m) == ("closure", [21.2611, 48.7164], 12.5)
    assert (found.allow_emergency, found.description) == (True, "Straße")
    assert found.starts_at == datetime(2027, 5, 14, 7, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("origin_lon", "orgin_lon", "is 'orgin_lon' meant to be 'origin_lon'"),
        ("48.7164", "NaN", "line 2: origin_lat must be a number, not 'NaN'"),
        ("48.7164", "148.7", "line 2: origin_lat must be within"),
        ("48.7164", "48,7164", "decimal commas mixed with commas"),
        ("av-2", "Müller", "line 3: vehicle_id 'Müller' is used twice"),
        ("depart_s", "depart_zone", "call it depart_s"),
    ],
)
def test_a_fault_in_a_trips_file_is_named(saved, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_trips(saved(TRIPS.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "page"),
    [("Košice, Štúrova, Ťahanovce", "cp1250"), ("Łódź", "cp1250"), ("São João", "cp1252"), ("café", "cp1252"),
     ("Улица Ленина закрыта на ремонт", "cp1251")],
)  # fmt: skip
def test_a_code_page_is_guessed_with_a_warning(text, page, caplog):
    assert decode_text(text.encode(page), "file") == text
    assert f"read as {page}" in caplog.text


def test_one_stray_byte_does_not_garble_a_file(caplog):
    assert decode_text("Košice\nŠtúrova ".encode() + b"\xe9 x", "file") == "Košice\nŠtúrova \ufffd x"
    assert "line 2" in caplog.text


@pytest.mark.parametrize(
    "text",
    ["2027-05-14T09:30:00+02:00", "14.5.2027 7:30", "5/14/2027 7:30 AM", "14 May 2027 09:30 GMT+2", "1810279800",
     "1810279800000", "Fri, 14 May 2027 07:30:00 GMT", "46521,3125"],
)  # fmt: skip
def test_a_time_in_any_common_spelling(text):
    assert parse_time(text, UTC) == datetime(2027, 5, 14, 7, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("3/4/2027", "2027-04-03 or 2027-03-04"), ("2027-05-14 07:30 CST", "zone 'CST'"), ("07:30", "must be a time")],
)
def test_an_ambiguous_time_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_time(text, UTC)


def test_a_date_that_ends_something_includes_that_day():
    assert parse_time("2027-05-14", UTC, is_end=True) == datetime(2027, 5, 15, tzinfo=UTC)


def context_of(command):
    context = click.Context(tfo)
    context.invoked_subcommand = command
    return context


def plan_settings(path):
    context = context_of("plan")
    defaults = read_config(path, context)["plan"]
    values = tfo.get_command(context, "plan").make_context("plan", ["--out", "out"], default_map=defaults).params
    return values["source"], values["radius_km"], values["vehicles"], values["points"]


TYPED = {
    "decimal comma": lambda text: text.replace("2.5", "2,5"),
    "numbers as text": lambda text: text.replace("2.5", '"2,5"').replace("1500", '"1500"'),
    "case": lambda text: text.title().replace("Café.Osm", "café.osm").replace("_", "-"),
    "semicolons": lambda text: "; a comment\n" + re.sub(r"(=.*)", r"\1;", text),
    "typeset": lambda text: text.replace('"café.osm"', "“café.osm”").replace(" ", "\xa0"),
}


@pytest.mark.parametrize("variant", ENCODINGS | TYPED)
def test_settings_are_the_same_however_they_were_saved(saved, variant):
    assert plan_settings(saved((ENCODINGS | TYPED)[variant](SETTINGS))) == ("café.osm", 2.5, 1500, True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("vehicles", "vehicels", "no setting 'vehicels'; did you mean 'vehicles'"),
        ("vehicles", "port", "no setting of `tfo plan` called 'port'"),
        ("[plan]", "[plna]", "no command 'plna'; did you mean 'plan'"),
        ("1500", "1,500", "line 4: vehicles is ambiguous"),
        ("1500", "2.5", "not a valid integer"),
        ("1500", "true", "not a valid integer"),
        ("1500", "[1, 2]", "vehicles takes one value"),
        ("points", "Vehicles", "'vehicles' is given twice"),
        ("café.osm", "C:\\maps\\city.osm", "single quotes"),
        ('"café.osm"', "city.osm", "put text in quotes"),
        ("map", "Our settings\nmap", "a title or a comment starts with #"),
    ],
)
def test_a_fault_in_the_settings_is_named(saved, old, new, cause):
    with pytest.raises((InputError, click.ClickException), match=re.escape(cause)):
        plan_settings(saved(SETTINGS.replace(old, new)))


def test_a_misspelt_variable_gets_a_suggestion(monkeypatch, caplog):
    for name in ("TFO_CYCLES_S", "TFO_BUDGET_S", "TFO_TEST_KAFKA", "TFO_VEHICLES"):
        monkeypatch.setenv(name, "5")
    check_variables(context_of("serve"))
    assert caplog.messages == ["there is no setting TFO_CYCLES_S; did you mean TFO_CYCLE_S?"]
