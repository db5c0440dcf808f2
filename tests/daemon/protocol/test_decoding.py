"""Messages as other fleets send them, and the warnings about what is not used."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tfo_daemon.protocol.decoding import Decoder, Limits
from tfo_daemon.protocol.messages import Incident, LatLon, Position
from tfo_daemon.protocol.unknown_fields import paths_of, unknown_in

FIX = {"time": 1_800_000_000_000, "lat": 48.0, "lon": 17.0}
POSITION = {"vehicle_id": "v", **FIX}
CLOSURE = {"incident_id": "i", "kind": "closure", "street": "High Street"}


def decode(value, *rules, kind=Position, topic=""):
    return Decoder(kind, Limits(), None, rules).decode(json.dumps(value).encode(), topic)


EXTRAS = st.dictionaries(st.text('ab"\\`$[0]. ', max_size=3), st.integers() | st.just({"x": [1]}), max_size=2)


@given(st.lists(st.tuples(EXTRAS, EXTRAS), max_size=12))
def test_the_quick_search_for_unknown_fields_finds_them_all(extras):
    items = [POSITION | outer | {"destination": {"lat": 1, "lon": 2} | inner} for outer, inner in extras]
    expected = {(key,) for outer, _ in extras for key in outer}
    expected |= {("destination", key) for _, inner in extras for key in inner}
    assert unknown_in(json.dumps(items).encode(), paths_of(Position)) == expected


@pytest.mark.parametrize(
    ("kind", "message", "warning"),
    [
        (Position, POSITION | {"heading": 5}, "`heading` is not used; did you mean `heading_deg`?"),
        (Position, POSITION | {"speed_kph": 5}, "did you mean `speed_mps`?"),
        (Incident, CLOSURE | {"end": 5}, "`end` is not used; did you mean `ends_at`?"),
        (Incident, CLOSURE | {"speed_mph": 5}, "did you mean `speed_kph`?"),
        (Incident, CLOSURE | {"schedule": {"hours": {}, "timezone": "UTC"}}, "did you mean `schedule.time_zone`?"),
        (Incident, CLOSURE | {"between": 5}, "`between` is not used: Expected `array`"),
        (Incident, CLOSURE | {"radius_m": 5}, "`radius_m` is not used: it needs a point or a line"),
    ],
)
def test_a_field_that_is_not_used_is_named_and_the_message_is_taken(kind, message, warning):
    for payload in (message, [message]):
        batch = decode(payload, kind=kind)
        (found,) = batch.warnings[0]
        assert len(batch.messages) == 1 and warning in found


def test_a_brokers_messages_are_warned_of_once(caplog):
    decoder = Decoder(Position, Limits(), None)
    for _ in range(2):
        assert len(decoder.decode_many([json.dumps(POSITION | {"fuel": 1}).encode()] * 3)[0]) == 3
    assert caplog.messages == ["in positions: not used: `fuel`"]


def test_numbers_may_be_text_but_must_be_numbers():
    written = {name: str(value) for name, value in POSITION.items()} | {"destination": {"lat": "1", "lon": "2.5"}}
    assert decode(written).messages == [Position(**POSITION, destination=LatLon(1, 2.5))]
    assert decode(CLOSURE | {"radius_m": "20"}, kind=Incident).messages[0].radius_m == 20
    assert all(decode(written | {name: odd}).refused for name in FIX for odd in ("nan", "inf", "", "1e99"))
    assert decode(CLOSURE | {"ends_at": "20360514"}, kind=Incident).refused


def test_utf_16_is_read():
    assert Decoder(Position, Limits(), None).decode(json.dumps(POSITION).encode("utf-16")).messages


@pytest.mark.parametrize("fix", ["gps", "location"])
@pytest.mark.parametrize(
    "wrap", [lambda p: p, lambda p: [p], lambda p: {"data": [p]}, lambda p: {"data": {"telemetry": [p]}, "links": []}]
)
def test_mds_telemetry_needs_no_rules(fix, wrap):
    point = {"device_id": "v", "timestamp": FIX["time"], fix: {"lat": 48, "lng": 17, "speed": 5, "altitude": 9}}
    batch = decode(wrap(point))
    assert batch.messages == [Position(**POSITION, speed_mps=5)] and f"`{fix}.altitude`" in batch.warnings[0][0]


def test_an_envelope_is_found_or_named_and_a_bad_position_is_none():
    assert len(decode({"fixes": [FIX | {"id": 1}] * 2}, "vehicle_id=id").messages) == 2
    batch = decode({"car": "v", "log": {"fixes": [FIX]}, "alarms": [{}]}, "batch=log.fixes", "vehicle_id=car")
    assert (batch.messages, batch.warnings) == ([Position(**POSITION)], {0: ["not used: `alarms`"]})
    assert decode(POSITION, "batch=log.fixes").messages == [Position(**POSITION)]
    assert "$.lat" in decode(POSITION | {"lat": 99, "stops": [{"lat": 1, "lon": 2}]}).refused[0].error


def test_an_id_is_joined_from_fields_and_levels_of_the_topic():
    parts = [(18, 640), (22, 640), ("a/b", "c"), ("a", "b/c"), (18, None)]
    batch = decode([FIX | {"VP": {"oper": oper, "veh": veh}} for oper, veh in parts], "vehicle_id=VP.oper+VP.veh")
    assert [each.vehicle_id for each in batch.messages] == ["18/640", "22/640", "a%2Fb/c", "a/b%2Fc"]
    assert "a part of `vehicle_id` is missing" in batch.refused[0].error
    decoder = Decoder(Position, Limits(), None, ["vehicle_id=@topic.3+@topic.-1"])
    found, _ = decoder.decode_many([json.dumps(FIX).encode()] * 2, [f"tfo/r/positions/{n}/bus/7" for n in "ab"])
    assert [each.vehicle_id for each in found] == ["a/7", "b/7"]
