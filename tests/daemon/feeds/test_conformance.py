"""What every format of incidents must do. A new one needs only its line in `WRITERS`."""

import gzip
import json
import re

import pytest

from tests.daemon.feeds import samples
from tfo.errors import InputError
from tfo_daemon.core.incidents.coverage import match_incident
from tfo_daemon.feeds.formats.catalogue import FORMATS
from tfo_daemon.feeds.snapshots import read_snapshot
from tfo_daemon.protocol.decoding import Limits


def own(name, points):
    return {"incident_id": name, "kind": "closure", "geometry": {"type": "LineString", "coordinates": points}}


def row(name, points):
    return f'{name},closure,"LINESTRING ({", ".join(f"{lon} {lat}" for lon, lat in points)})"\n'


# For each format, a feed that closes the roads along these lines, which are (lon, lat) points by id.
WRITERS = {
    "WZDx": lambda lines: samples.wzdx(*(samples.work_zone(*each) for each in lines.items())),
    "GeoJSON": lambda lines: samples.geojson(*(samples.feature(points, id=name) for name, points in lines.items())),
    "Waze CIFS": lambda lines: samples.cifs_xml(*(samples.cifs_event(*each) for each in lines.items())),
    "Waze for Cities": lambda lines: samples.waze(jams=[samples.jam(*each, 5) for each in lines.items()]),
    "DATEX II": lambda lines: samples.datex(*(samples.record(name, samples.gml(p)) for name, p in lines.items())),
    "Open511": lambda lines: samples.open511(*(samples.road_event(*each) for each in lines.items())),
    "MDS policies": lambda lines: samples.mds(
        *(samples.policy(name, samples.rule(name)) for name in lines),
        **{name: own(name, points)["geometry"] for name, points in lines.items()},
    ),
    "TFO": lambda lines: json.dumps([own(*each) for each in lines.items()]).encode(),
    "CSV": lambda lines: "".join(["incident_id,kind,geometry\n", *(row(*each) for each in lines.items())]).encode(),
}
LINES = {"north": samples.line("BC"), "south": samples.line("DE")}


@pytest.fixture(params=FORMATS, ids=lambda each: each.name)
def name(request):
    return request.param.name


def read(data, **limits):
    return read_snapshot(data, "feed", Limits(**limits))


def test_it_knows_its_own_feed_and_closes_the_roads_that_it_names(name):
    snapshot = read(WRITERS[name](LINES))
    assert (snapshot.format, snapshot.faults) == (name, [])
    assert [(each.incident_id, each.kind) for each in snapshot.incidents] == [(key, "closure") for key in LINES]
    for incident, road in zip(snapshot.incidents, ("BC", "DE"), strict=True):
        covered = set(match_incident(samples.TOWN.network, incident).edge.tolist())
        assert covered - {samples.TOWN.edge(road[::-1])} == {samples.TOWN.edge(road)}


@pytest.mark.parametrize(
    "saved",
    [
        lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n") + b"\r\n",
        lambda data: data.decode().encode("utf-16"),
        lambda data: gzip.compress(data, mtime=0),
    ],
    ids=["windows", "utf-16", "gzip"],
)
def test_how_it_was_saved_changes_nothing(name, saved):
    assert read(saved(WRITERS[name](LINES))) == read(WRITERS[name](LINES))


def test_one_bad_event_is_named_and_spoils_no_other(name):
    snapshot = read(WRITERS[name](LINES | {"north": [[1e12, 0.0], [0.0, 0.0]]}))
    assert [fault.incident_id for fault in snapshot.faults] == ["north"]
    assert [each.incident_id for each in snapshot.incidents] == ["south"]


def test_a_feed_that_is_cut_off_inside_an_event_does_not_pass_for_whole(name):
    data = WRITERS[name](LINES)
    try:
        assert read(data[: data.rindex(str(LINES["south"][1][1]).encode())]).faults
    except InputError as error:
        assert str(error).startswith("feed: ")


def test_a_field_that_is_not_used_is_named(name):
    data = WRITERS[name](LINES)
    if data.startswith(b"<"):
        data = re.sub(rb"(</incident>|</situationRecord>)", rb"<Contractor>Moles</Contractor>\1", data)
    elif name == "CSV":
        data = data.replace(b"geometry\n", b"geometry,Contractor\n").replace(b'"\n', b'",Moles\n')
    else:
        data = re.sub(rb'("(?:id|uuid|incident_id|policy_id)": )', rb'"Contractor": "Moles", \1', data)
    assert "`Contractor`" in " ".join(read(data).warnings)
    assert read(data).incidents == read(WRITERS[name](LINES)).incidents


def test_too_many_events_are_refused(name):
    with pytest.raises(InputError, match="over 20 events"):
        read(WRITERS[name]({f"n{number}": LINES["north"] for number in range(21)}), max_batch_messages=20)
