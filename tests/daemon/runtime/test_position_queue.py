"""More positions than the daemon can take, and readers slower than it."""

import asyncio
import contextlib
import json
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, SOUTHWARD, closure, letters, position
from tests.support.clients import soon
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.protocol.decoding import Decoder, Limits
from tfo_daemon.protocol.messages import LatLon, Position
from tfo_daemon.runtime.assignment_log import AssignmentLog
from tfo_daemon.runtime.intake.position_queue import essential

pytestmark = pytest.mark.xdist_group("brokers")


@contextlib.asynccontextmanager
async def clogged(daemon, monkeypatch):
    """In this block the daemon is stuck applying a position."""
    stuck, go, report = threading.Event(), threading.Event(), Coordinator.report
    monkeypatch.setattr(Coordinator, "report", lambda *arguments: (stuck.set(), go.wait(60), report(*arguments))[2])
    plug = asyncio.create_task(daemon.post("positions", position("plug")))
    try:
        await soon(stuck.is_set)
        yield
    finally:
        go.set()
        await plug


async def test_under_pressure_only_outdated_positions_are_shed_and_counted(tmp_path, broker, monkeypatch):
    async with serving(tmp_path, broker.settings, max_waiting=100) as daemon, broker.client() as client:
        start = time.time() - 10
        flood = [position("av-1", to=None, time=start + n / 1000) for n in range(2000)]
        flood[700] = position("av-1", to="5", time=flood[700]["time"])
        flood[900] = position("av-2", time=start)
        async with clogged(daemon, monkeypatch):
            await client.send("positions", flood[:1000])
            await daemon.until_counted("positions_waiting", 1000)
            await client.send("incidents", closure("crash"))
            await daemon.until_counted("messages_total", kind="incident")
            await client.send("positions", flood[1000:])
            status, body = await daemon.post("positions", position("av-3"))
            assert status == 503 and "max_waiting" in body["error"]
            await asyncio.sleep(0.3)  # Time in which it would have read on.
            assert await daemon.metric("positions_waiting") == 1000
        await soon(lambda: (letters(client.held("av-1")), letters(client.held("av-2"))) == (SOUTHWARD, DETOUR))
        await daemon.until_counted("messages_shed_total", 1996, transport=broker.name)
        assert await daemon.metric("messages_shed_total") == 1996 and await soon(lambda: client.acks("crash"))


@given(st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from([None, 1, 2])), max_size=30), st.randoms())
def test_shedding_keeps_each_vehicles_newest_position_and_its_last_destination(reports, random):
    positions = [
        Position(name, t, 0, 0, destination=goal and LatLon(goal, 0)) for t, (name, goal) in enumerate(reports)
    ]
    random.shuffle(positions)

    def outcome(some):
        in_order = sorted(some, key=lambda p: p.time)
        return {p.vehicle_id: p for p in in_order}, {p.vehicle_id: p for p in in_order if p.destination}

    kept = [positions[index] for index in essential(positions)]
    assert outcome(kept) == outcome(positions) and len(kept) == len(set(reports))


def test_a_slow_reader_costs_no_memory_and_gets_the_newest_route_of_each_vehicle():
    assignment_log = AssignmentLog()
    for version in range(1000):
        assignment_log.post([("av-1", b"%d" % version), ("av-2", b"%d" % version)])
    assert [entry[1:] for entry in assignment_log.since(0)] == [("av-1", b"999"), ("av-2", b"999")]


_FLAWS = [{"lat": 91}, {"vehicle_id": "x" * 129}, {"region": "atlantis"}, {"pad": "x" * 999}, {"deep": [[[[[[1]]]]]]}]
_PAYLOADS = [json.dumps(position("av-1") | change).encode() for change in (*_FLAWS, {"region": "here"})]
_PAYLOADS += [b"{", b"\xff", b"[%b]" % _PAYLOADS[-1], b"\xef\xbb\xbf" + _PAYLOADS[-1]]


@pytest.mark.parametrize("odd", _PAYLOADS, ids=range(len(_PAYLOADS)))
def test_decoding_many_records_at_once_gives_what_each_gives_alone(odd):
    decoder = Decoder(Position, Limits(max_message_bytes=900, max_depth=5), "here")
    payloads = [json.dumps(position("av-2")).encode(), odd]
    first, second = map(decoder.decode, payloads)
    assert decoder.decode_many(payloads) == (first.messages + second.messages, {1: second} if second.refused else {})


def test_shedding_keeps_a_request_for_steps():
    assert essential([Position("v", 1.0, 0, 0, steps=True), Position("v", 2.0, 0, 0), Position("v", 3.0, 0, 0)]) == [
        0,
        2,
    ]


async def test_only_the_position_at_fault_is_refused(tmp_path):
    async with serving(tmp_path, coordinator={"profiles": '{"van": {}}'}) as daemon:
        status, receipt = await daemon.post("positions", [position("av-1"), position("av-1", profile="vna")])
        assert (status, receipt["accepted"], [each["index"] for each in receipt["refused"]]) == (200, 1, [1])
        assert await daemon.held("av-1")
