"""What each format of incidents does to the roads."""

import gzip
import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from tests.daemon.feeds.city import City
from tests.daemon.feeds.samples import (
    FAR_AWAY,
    TOWN,
    alert,
    cifs_event,
    cifs_json,
    cifs_xml,
    feature,
    geojson,
    gtfs,
    jam,
    line,
    waze,
    work_zone,
    wzdx,
)
from tfo.errors import InputError
from tfo_daemon.feeds.gtfs import read_positions
from tfo_daemon.feeds.snapshots import read_snapshot
from tfo_daemon.protocol.decoding import Limits


@pytest.mark.parametrize(
    ("name", "data", "closed"),
    [
        ("WZDx", wzdx(work_zone("w", "BC")), "BC"),
        ("WZDx", wzdx(work_zone("w", "CB", core={"direction": "westbound"})), "CB"),
        ("WZDx", wzdx(work_zone("w", "CB", core={"direction": "undefined"})), "CB"),
        ("WZDx", wzdx(work_zone("w", "BC", core={"direction": "westbound"})), "CB"),
        ("WZDx", wzdx(work_zone("e", "BC"), work_zone("w", "BC", core={"direction": "westbound"})), "BC CB"),
        ("WZDx", wzdx(work_zone("e", "BE"), work_zone("w", "BE", core={"direction": "westbound"})), "BE EB"),
        ("WZDx", wzdx(work_zone("w", "BC", core={"direction": "southbound"})), "BC"),
        ("WZDx", wzdx(work_zone("w", "2E")), "AB BE"),
        ("WZDx", wzdx(work_zone("w", "DE", core={"direction": "unknown"})), "DE ED"),
        ("WZDx", wzdx(work_zone("w", "BC", core_details=None, direction="westbound")), "CB"),
        ("WZDx", wzdx(work_zone("w", "BC", core_details=None, event_status="cancelled")), ""),
        ("WZDx", wzdx(work_zone("w", "2E", shape="MultiPoint")), "AB BE"),
        ("WZDx", wzdx(work_zone("w", "BC", core={"event_type": "detour"})), ""),
        ("WZDx", wzdx(work_zone("w", "BC", end_date="2021-01-01T00:00:00Z")), ""),
        ("WZDx", gzip.compress(wzdx(work_zone("w", "BC")), mtime=0), "BC"),
        ("Waze CIFS", cifs_xml(cifs_event("c", "BC")), "BC"),
        ("Waze CIFS", cifs_xml(cifs_event("c", "CB", direction="BOTH_DIRECTIONS")), "BC CB"),
        ("Waze CIFS", cifs_xml(cifs_event("c", "BC"), cifs_event("c", "DE")), "BC DE"),
        ("Waze CIFS", cifs_json(cifs_event("c", "CB")), "CB"),
        ("Waze CIFS", cifs_json({"incident": cifs_event("c", "BC")}), "BC"),
        ("Waze CIFS", cifs_json(cifs_event("c", "BC", "POLICE")), ""),
        ("Waze for Cities", waze([alert("a", "3")], [jam(1, "BC", 5, delay=-1, blockingAlertUuid="a")]), "BC"),
        ("Waze for Cities", waze([alert("a", "3"), alert("b", "7", "HAZARD")]), "BC CB"),
        ("GeoJSON", geojson(feature("BC", name="Market", status="In progress", direction="Both ways")), "BC CB"),
        ("GeoJSON", json.dumps(feature("BC", direction="forward")).encode(), "BC"),
        ("TFO", b'{"incident_id": "t", "kind": "closure", "street": "hlavna"}', "BC CB"),
        ("TFO", b'{"id": 1, "kind": "closure", "street": "Mill Lane"}\n{"id": 2, "status": "cleared"}', "DE ED"),
        ("CSV", b"id,kind,lat,lon\nt,closure,%f,%f" % TOWN.at("4"), "EF FE"),
        ("CSV", b"id;kind;wkt\nt;closure;POINT (%f %f)" % TOWN.at("4")[::-1], "EF FE"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_is_recognised_and_closes_what_it_says(name, data, closed):
    city = City().take(data)
    assert (city.snapshot.format, city.closed(), city.speeds_kph()) == (name, set(closed.split()), {})
    assert not city.sync.errors


def lanes(*statuses):
    return [{"type": "shoulder", "status": "closed"}] + [{"type": "general", "status": status} for status in statuses]


@pytest.mark.parametrize(
    ("data", "kph"),
    [
        (wzdx(work_zone("w", "BC", "some-lanes-closed")), 18),
        (wzdx(work_zone("w", "BC", "some-lanes-closed", lanes=lanes("open", "closed", "closed"))), 12),
        (wzdx(work_zone("w", "BC", "all-lanes-open", reduced_speed_limit_kph=20)), 20),
        (wzdx(work_zone("w", "BC", "some-lanes-closed", reduced_speed_limit_kph=10)), 10),
        (wzdx(work_zone("w", "BC", "all-lanes-open", reduced_speed_limit_kph=80, lanes=lanes("open"))), None),
        (cifs_xml(cifs_event("c", "BC", "ACCIDENT")), 18),
        (cifs_xml(cifs_event("c", "BC", "HAZARD", lanes={"lane": lanes("OPEN", "OPEN", "CLOSED")})), 24),
        (waze(jams=[jam(1, "BC", 3, speedKMH=9)]), 9),
        (waze(jams=[jam(1, "BC", 2)]), 18),
        (waze(jams=[jam(1, "BC", 2, speed=2.5)]), 9),
        (
            wzdx(
                work_zone("w", "BC", "all-lanes-open", core_details=None, direction="eastbound", reduced_speed_limit=10)
            ),
            16,
        ),
        (geojson(feature("BC", speed_kph=15, direction="forward")), 15),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_closed_lanes_speed_limits_and_jams_slow_one_direction(data, kph):
    city = City().take(data)
    assert (city.closed(), city.speeds_kph()) == (set(), {"BC": kph} if kph else {})


@pytest.mark.parametrize(("zone", "utc_hour"), [(None, 20), (ZoneInfo("America/New_York"), 2)])
def test_weekly_hours_are_kept_in_the_feeds_zone(zone, utc_hour):
    event = cifs_event("c", "BC", starttime="2027-01-01T00:00:00+02:00", schedule={"monday": "22:00-05:00"})
    city, day = City().take(cifs_xml(event), zone), 7 if zone is None else 8  # 7 June 2027 is a Monday.
    hours = [datetime(2027, 6, day, utc_hour + offset, 30, tzinfo=UTC) for offset in (-1, 0)]
    later = [datetime(2027, 6, day + 1, utc_hour, 30, tzinfo=UTC), datetime(2027, 6, day + 7, utc_hour, 30, tzinfo=UTC)]
    assert [bool(city.closed(at)) for at in hours + later] == [False, True, False, True]


def test_an_event_that_leaves_is_cleared_and_one_that_stays_is_not_sent_again():
    both, city = [work_zone("a", "BC"), work_zone("b", "DE")], City()
    city.desk.incident("operator", "4")
    assert city.take(wzdx(*both)).closed() == {"BC", "DE", "EF", "FE"}
    assert city.take(wzdx(both[1])).closed() == {"DE", "EF", "FE"}
    assert not city.sent and city.sync.summary() == "1 accepted, 1 cleared"
    assert city.take(wzdx(*both)).closed() == {"BC", "DE", "EF", "FE"}
    assert city.take(wzdx()).closed() == {"EF", "FE"}


def test_an_event_that_becomes_unreadable_keeps_its_last_state_and_spoils_no_other():
    city = City().take(wzdx(work_zone("a", "BC")))
    city.take(wzdx(work_zone("a", "BC", end_date="soon"), work_zone("b", "DE")))
    assert city.closed() == {"BC", "DE"}
    assert city.sync.errors == ["event 1 (a): `end_date` must be a time such as 2026-05-04T07:30:00Z, not 'soon'"]


def test_events_outside_the_map_are_counted_and_swapped_ones_are_named():
    swapped = [point[::-1] for point in line("BC")]
    city = City().take(wzdx(work_zone("far", FAR_AWAY), work_zone("swapped", swapped), work_zone("here", "DE")))
    assert city.sync.summary() == "1 accepted, 2 outside the map"
    assert len(city.sync.errors) == 1 and "look swapped" in city.sync.errors[0]


@pytest.mark.parametrize(
    "data",
    [wzdx(work_zone("w", "BC")), cifs_xml(cifs_event("c", "BC")), waze([alert("a", "3")], [jam(1, "BC", 5)])],
    ids=["wzdx", "cifs", "waze"],
)
def test_a_feed_cut_off_anywhere_is_refused_whole(data):
    for whole in (data, gzip.compress(data)):
        for length in range(len(whole)):
            with pytest.raises(InputError):
                read_snapshot(whole[:length], "feed", Limits())


@pytest.mark.parametrize(
    "data",
    [
        b"<html><body>Sign in</body></html>",
        b"Service unavailable",
        b'{"message": "quota exceeded"}',
        b'{"error": {"code": 500}, "features": []}',
        b'{"features": [], "properties": {"exceededTransferLimit": true}}',
    ],
)
def test_an_error_page_is_no_empty_snapshot(data):
    with pytest.raises(InputError):
        read_snapshot(data, "feed", Limits())


def test_gtfs_realtime_vehicles_are_probes_with_the_feeds_time_and_no_made_up_heading():
    (fields,) = read_positions(gtfs(("7", 48.0, 17.0), time_s=1_800_000_000), "bus:", 0.0, Limits())
    assert fields == {"vehicle_id": "bus:7", "time": 1_800_000_000, "lat": 48, "lon": 17} | dict.fromkeys(
        ["heading_deg", "speed_mps"]
    )
    with pytest.raises(InputError, match="cut off"):
        read_positions(gtfs(("7", 48.0, 17.0))[:-3], "", 0.0, Limits())


@pytest.mark.realdata
def test_the_published_samples_are_read_without_a_fault(real_data):
    feeds = real_data / "feeds"
    snapshots = [read_snapshot(path.read_bytes(), "", Limits()) for path in feeds.glob("wzdx/*.geojson")]
    assert {snapshot.format for snapshot in snapshots} == {"WZDx"} and not any(s.faults for s in snapshots)
    kinds = [incident.kind for snapshot in snapshots for incident in snapshot.incidents]
    assert (len(kinds), kinds.count("size_limit"), kinds.count("no_through")) == (22, 4, 2)
    closures = read_snapshot((feeds / "cifs/dialog-closures.xml").read_bytes(), "", Limits())
    assert [incident.kind for incident in closures.incidents] == ["closure"] * 7
    buses = read_positions((feeds / "gtfs-rt/king-county-metro-1.pb").read_bytes(), "", 0.0, Limits())
    assert len(buses) == 627
