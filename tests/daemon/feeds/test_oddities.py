"""Feeds that are sound, but not quite as their formats' examples have them."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.daemon.feeds.city import City
from tests.daemon.feeds.samples import TOWN
from tfo_daemon.feeds.incident_files import effects_of_file
from tfo_daemon.feeds.snapshots import read_snapshot
from tfo_daemon.protocol.decoding import Limits

LINE = "60.16 24.93 60.17 24.94"


def read(document):
    return read_snapshot((document if isinstance(document, str) else json.dumps(document)).encode(), "feed", Limits())


def collection(*properties, **members):
    point = {"type": "Point", "coordinates": TOWN.lon_lat("E")}
    features = [{"type": "Feature", "geometry": point, "properties": each} for each in properties]
    return {"type": "FeatureCollection", "features": features, **members}


def cifs(**fields):
    return read({"incidents": [{"id": "a", "type": "ROAD_CLOSED", "polyline": LINE, **fields}]})


def datex(location):
    return read(f"""<d2LogicalModel xmlns:xsi="x"><payloadPublication xsi:type="SituationPublication"><situation id="s">
        <situationRecord id="r" xsi:type="RoadOrCarriagewayOrLaneManagement">
        <groupOfLocations>{location}</groupOfLocations>
        <roadOrCarriagewayOrLaneManagementType>roadClosed</roadOrCarriagewayOrLaneManagementType>
        </situationRecord></situation></payloadPublication></d2LogicalModel>""")


def test_an_error_that_is_null_is_none():
    assert len(read(collection({}, error=None)).incidents) == 1


def test_geojson_names_its_next_page():
    links = [{"rel": "self", "href": "items"}, {"rel": "next", "href": "items?offset=1"}]
    assert [read(collection({}, links=links[:count])).next_page for count in (1, 2)] == [None, "items?offset=1"]


def test_it_is_said_when_an_unreadable_event_keeps_others_from_being_cleared():
    city = City().take(json.dumps(collection({"name": "old"})).encode())
    city.take(json.dumps(collection({"end_date": "TBD"})).encode())
    assert city.closed() and city.sync.warnings == ["1 missing events are kept while one with no id cannot be read"]


def test_a_cifs_direction_may_be_both():
    snapshot = cifs(direction="BOTH")
    assert (snapshot.incidents[0].direction, snapshot.warnings) == ("both", [])


@pytest.mark.parametrize(
    ("start", "zone"),
    [
        (None, "Europe/Helsinki"),
        ("2036-05-14T08:00:00+03", "Europe/Helsinki"),  # so that the hours follow the clocks into the winter
        ("2036-05-14T08:00:00+01", "+01:00"),
        ("2036-05-14T08:00:00Z", "UTC"),
    ],
)
def test_cifs_hours_are_at_the_offset_of_the_start_or_in_the_zone_of_the_place(start, zone):
    assert cifs(starttime=start, schedule={"monday": "07:00-09:00"}).incidents[0].schedule.time_zone == zone


def test_a_timestamp_among_cifs_incidents_is_no_incident():
    incident = f'<incident id="a"><type>ROAD_CLOSED</type><polyline>{LINE}</polyline></incident>'
    snapshot = read(f"<incidents><timestamp>2036-05-14</timestamp>{incident}</incidents>")
    assert (len(snapshot.incidents), snapshot.faults) == (1, [])


def test_a_datex_line_may_have_heights():
    line = '<gmlLineString><posList srsDimension="3">60.16 24.93 12 60.17 24.94 14</posList></gmlLineString>'
    assert datex(line).incidents[0].geometry.coordinates == [[24.93, 60.16], [24.94, 60.17]]


@pytest.mark.parametrize(("holder", "places"), [("Itinerary", 2), ("Group", 1)])
def test_a_point_beside_a_line_is_a_place_of_its_own_only_in_an_itinerary(holder, places):
    line = f"<gmlLineString><posList>{LINE}</posList></gmlLineString>"
    point = "<pointCoordinates><latitude>60.3</latitude><longitude>25.1</longitude></pointCoordinates>"
    tag = f"locationContainedIn{holder}"
    assert len(datex(f"<{tag}>{line}</{tag}><{tag}>{point}</{tag}>").incidents) == places


def test_offline_a_file_is_read_by_the_clock_of_the_map_as_the_start_is(helsinki, tmp_path):
    path = tmp_path / "works.csv"
    path.write_text("id,kind,street,start,end\na,closure,Annankatu,24.12.2036 08:00,09:00\n")
    start_s = datetime(2036, 12, 24, 8, 30, tzinfo=ZoneInfo("Europe/Helsinki")).timestamp()
    assert len(effects_of_file(helsinki, path, start_s).closed.edge) > 0
