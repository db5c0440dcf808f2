"""Input past a limit is refused, in memory that is in proportion to its size."""

import gzip
import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest

from tests.daemon.feeds import samples
from tests.network.loading.test_maps import LAUGHS
from tests.support.desk import EAST, Desk
from tfo.errors import InputError
from tfo.planning.trips import read_trips
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.trips.intake import OVER_CAPACITY
from tfo_daemon.feeds.gtfs import read_positions
from tfo_daemon.feeds.snapshots import read_snapshot
from tfo_daemon.protocol.decoding import MIB, Decoder, Limits
from tfo_daemon.protocol.messages import Incident, Position

POSITION = b'{"vehicle_id": "v", "time": 1, "lat": 48, "lon": 17, "extra": %b}'


def with_peak(work):
    """The result, or the refusal's text, and the most memory that was held."""
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    except InputError as error:
        return str(error), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("kind", "make", "cause"),
    [
        (Position, lambda: POSITION % b'"%b"' % (b"x" * MIB), "over 1048576 bytes"),
        (Position, lambda: b"[%b]" % POSITION % b'"%b"' % (b"x" * MIB), "over 1048576 bytes"),
        (Position, lambda: POSITION % (b"[" * 64 + b"]" * 64), "deeper than 64"),
        (Position, lambda: b"[%b]" % POSITION % (b"[" * 64 + b"]" * 64), "deeper than 64"),
        (Position, lambda: b"[" * 4 * MIB, "nests too deeply"),
        (Position, lambda: b"[" + b"0," * 4 * MIB + b"0]", "over 500000 messages"),
        (Position, lambda: b"[%b]" % POSITION.replace(b'"v"', b'"%b"' % (b"v" * 129)) % b"0", "over 128 characters"),
        (Position, lambda: POSITION.replace(b"48", b"NaN") % b"0", "malformed"),
        (Position, lambda: POSITION.replace(b"48", b"1e999") % b"0", "out of range"),
        (
            Incident,
            lambda: (
                b'{"incident_id":"a","geometry":{"type":"LineString","coordinates":[%b[0,0]]}}' % (b"[0,0]," * 10**5)
            ),
            "over 100000 points",
        ),
    ],
)
def test_a_message_past_a_limit(kind, make, cause):
    payload = make()
    batch, peak = with_peak(lambda: Decoder(kind, Limits(), None).decode(payload))
    assert not batch.messages and cause in batch.refused[0].error
    assert peak < 48 * MIB


def test_a_message_at_the_limits_is_taken():
    payload = POSITION.replace(b'"v"', b'"%b"' % (b"v" * 128)) % (b"[" * 63 + b"]" * 63)
    assert all(Decoder(Position, Limits(), None).decode(each).messages for each in (payload, b"[%b]" % payload))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: f"{LAUGHS}<incidents>&a9;</incidents>".encode(), "declares entities"),
        (lambda: b'<!DOCTYPE x [<!ENTITY a SYSTEM "other.xml">]><incidents>&a;</incidents>', "declares entities"),
        (lambda: b"<incidents>" + b"<a>" * MIB, "deeper than 64"),
        (lambda: b"<incidents><incident>" + b"<a/>" * MIB, "too many elements"),
        (lambda: b'<incidents><a b="' + b"x" * 4 * MIB + b'"/></incidents>', "an event is over 1048576 bytes"),
        (lambda: gzip.compress(b" " * 16 * MIB) * 64, "over 8388608 bytes"),
        (lambda: b'{"features": ' + b"[" * 4 * MIB, "deeper than 64"),
        (lambda: b'{"features": [' + b"0," * 2 * MIB + b"0]}", "over 500000 events"),
        (lambda: b"id,kind\n" + b"," * 4 * MIB, "a line is over"),
        (lambda: b"title" + b"\n" * 4 * MIB + b"id,kind", "over 1100000 lines"),
        (lambda: b"{}\n{}" + b"\r" * 4 * MIB + b"{}", "over 500000 events"),
    ],
)
def test_a_feed_past_a_limit(make, cause):
    data = make()
    refusal, peak = with_peak(lambda: read_snapshot(data, "feed", Limits(max_body_bytes=8 * MIB)))
    assert cause in refusal and peak < 64 * MIB


def test_gtfs_realtime_past_a_limit():
    with pytest.raises(InputError, match="over 1000 entities"):
        read_positions(samples.gtfs() + b"\x12\x00" * MIB, "", 0.0, Limits(max_batch_messages=1000))
    with pytest.raises(InputError, match="an entity is over 100 bytes"):
        read_positions(samples.gtfs(("v" * 100, 48, 17)), "", 0.0, Limits(max_message_bytes=100))


def test_vehicles_and_incidents_past_capacity_are_refused_and_the_others_stay():
    desk = Desk(samples.TOWN, CoordinatorParameters(max_vehicles=2, max_incidents=1))
    reported = desk.coordinator.report([desk.position(name, "1", EAST, "9") for name in "abc"], desk.now_s)
    assert (reported.outcomes == OVER_CAPACITY).tolist() == [False, False, True]
    assert [desk.incident(name, "7").result for name in "aba"] == ["accepted", "refused", "accepted"]


@pytest.mark.parametrize("reader", ["positions", "wzdx", "cifs", "trips"])
def test_ten_times_the_input_takes_about_ten_times_the_memory(reader, tmp_path):
    def peak(count):
        names = [f"n{number}" for number in range(count)]
        if reader == "trips":
            header = "vehicle_id,origin_lat,origin_lon,destination_lat,destination_lon\n"
            (path := tmp_path / "trips.csv").write_text(header + "".join(f"{name},1,2,3,4\n" for name in names))
            found, used = with_peak(lambda: read_trips(path).vehicle_id)
        elif reader == "positions":
            data = json.dumps([{"vehicle_id": name, "time": 1, "lat": 1, "lon": 1} for name in names]).encode()
            found, used = with_peak(lambda: Decoder(Position, Limits(), None).decode(data).messages)
        else:
            feed, event = {"wzdx": (samples.wzdx, samples.work_zone), "cifs": (samples.cifs_xml, samples.cifs_event)}[
                reader
            ]
            data = feed(*(event(name, samples.FAR_AWAY) for name in names))
            found, used = with_peak(lambda: read_snapshot(data, "feed", Limits()).incidents)
        assert len(found) == count
        return used

    assert peak(1000) < 15 * peak(100)


def test_awkward_shapes_feeds_and_times_stay_within_a_cap_on_memory_and_time():
    command = [sys.executable, "-m", "tests.daemon.protocol.fuzzing", "1", "2"]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert done.returncode == 0 and int(done.stdout) > 300, done.stderr[-2000:]
