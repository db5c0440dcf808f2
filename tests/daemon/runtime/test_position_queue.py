"""More positions than the daemon can take, and readers slower than it."""

import asyncio
import contextlib
import itertools
import json
import math
import operator
import threading
import time

import numpy as np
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
from tfo_daemon.runtime.intake import position_intake
from tfo_daemon.runtime.intake.position_queue import PositionQueue, Remark, essential
from tfo_daemon.telemetry.health import health_of
from tfo_daemon.telemetry.metrics import Metrics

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


async def test_a_new_trip_overtakes_a_batch_of_long_trips(tmp_path, monkeypatch):
    monkeypatch.setattr(position_intake, "TRIPS_AT_ONCE", 8)
    steps, report = [], Coordinator.report

    def noting(coordinator, positions, now_s):
        steps.append([each.vehicle_id for each in positions])
        return report(coordinator, positions, now_s)

    monkeypatch.setattr(Coordinator, "report", noting)
    stops = [position("", to=spot)["destination"] for spot in "59"]
    tours = [position(f"van-{n}", to=None, stops=stops) for n in range(10)]
    async with serving(tmp_path) as daemon:
        async with clogged(daemon, monkeypatch):
            batch = asyncio.create_task(daemon.post("positions", tours))
            await daemon.until_counted("positions_waiting", 10)
            trip = asyncio.create_task(daemon.post("positions", position("av-1")))
            await daemon.until_counted("positions_waiting", 11)
        assert (await batch).body["accepted"] == 10 and (await trip).body["accepted"] == 1
        assert steps[1:] == [["av-1"], *([f"van-{n}", f"van-{n + 1}"] for n in range(0, 10, 2))]
        assert len((await daemon.held("van-9"))["legs"]) == 2
        await daemon.post("positions", [*tours, position("av-1")])
        assert len(steps[-1]) == 11, "trips that are only named again take one step"


class Sink:
    """A position's latitude is its work, and its time is its number. It remarks on each."""

    work_at_once = 8

    def __init__(self):
        self.steps = []

    async def work_of(self, positions, *, unless_little):
        return np.array([each.lat for each in positions], np.int64)

    async def apply(self, positions):
        await asyncio.sleep(0)
        self.steps.append(positions)
        return {index: Remark(str(each.time)) for index, each in enumerate(positions)}


_REPORTS = st.lists(st.tuples(st.sampled_from("abcdefgh"), st.sampled_from([0, 0, 1, 5])), max_size=12)


@given(st.lists(st.tuples(_REPORTS, st.booleans(), st.integers(0, 3)), max_size=8))
def test_each_vehicles_positions_stay_in_order_and_a_brokers_batches_finish_in_order(batches):
    async def run():
        sink, numbers = Sink(), itertools.count()
        queue = PositionQueue("default", sink, health_of(Metrics()), 1000, math.inf)
        running, sent, finished = asyncio.create_task(queue.run()), [], []
        for number, (reports, by_broker, pause) in enumerate(batches):
            positions = [Position(name, next(numbers), work, 0) for name, work in reports]
            done = queue.put(positions, "mqtt" if by_broker else "http", in_order=by_broker)
            done.add_done_callback(lambda _, number=number: finished.append(number))
            sent.append((positions, done))
            for _ in range(pause):
                await asyncio.sleep(0)
        for positions, done in sent:
            assert await done == {index: Remark(str(each.time)) for index, each in enumerate(positions)}
        running.cancel()
        by_vehicle = operator.attrgetter("vehicle_id")
        applied = [each for step in sink.steps for each in step]
        assert sorted(applied, key=by_vehicle) == sorted((p for some, _ in sent for p in some), key=by_vehicle)
        assert all(sum(each.lat for each in step) < Sink.work_at_once + 5 for step in sink.steps)
        of_broker = [number for number in finished if batches[number][1]]
        assert of_broker == sorted(of_broker)

    asyncio.run(run())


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
