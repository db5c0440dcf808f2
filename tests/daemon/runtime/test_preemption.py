"""Getting routes out quickly: chunks that overlap, and cycles that give way to a closure."""

import asyncio
import threading
import time
from types import SimpleNamespace
from unittest.mock import AsyncMock, Mock

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import closure, position
from tests.support.clients import soon
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.cycle.planning import Cycle
from tfo_daemon.runtime.assignment_log import AssignmentLog
from tfo_daemon.runtime.intake import preemption
from tfo_daemon.runtime.intake.preemption import Preemption
from tfo_daemon.runtime.warmup import warm_up
from tfo_daemon.transports.publishing import follow_log

pytestmark = pytest.mark.xdist_group("brokers")

HOUR_S = 3600.0


async def is_stuck(future):
    await asyncio.wait([future], timeout=0.05)
    return not future.done()


def read_clock(deadline):
    return asyncio.ensure_future(asyncio.to_thread(deadline.clock))


async def test_a_chunk_leaves_before_the_last_is_confirmed_and_a_broker_is_told_only_once_all_are():
    assignment_log, sent = AssignmentLog(["mqtt"]), []
    region = SimpleNamespace(name="here", assignments=assignment_log, committer=AsyncMock(), health=Mock())

    def send(chunk):
        sent.append((chunk, confirmation := asyncio.get_running_loop().create_future()))
        return confirmation

    assignment_log.post((name, b"old") for name in "abcdef")
    told = asyncio.create_task(assignment_log.all_told())
    following = asyncio.create_task(follow_log(region, "mqtt", send, 2))
    await soon(lambda: len(sent) == 2)
    assignment_log.post([("e", b"new")])
    sent[1][1].set_result(None)
    await soon(lambda: len(sent) == 3)
    sent[2][1].set_result(None)
    assert await is_stuck(told) and len(sent) == 3
    sent[0][1].set_result(None)
    await told
    await soon(lambda: len(sent) == 4)
    following.cancel()
    assert ["".join(entry.vehicle_id for entry in chunk) for chunk, _ in sent] == ["ab", "cd", "f", "e"]


async def test_a_cycle_waits_until_every_incident_is_decided_and_published(monkeypatch):
    monkeypatch.setattr(preemption, "LONGEST_PUBLISHING_S", HOUR_S)
    way = Preemption((published := asyncio.Event()).wait)
    deadline = way.deadline(time.monotonic(), 300)
    await read_clock(deadline)
    with way.claim():
        with way.claim():
            published.set()
        reading = read_clock(deadline)
        assert await is_stuck(reading)
        published.clear()
    assert await is_stuck(reading)
    published.set()
    await asyncio.wait_for(reading, 30)


async def test_a_broker_that_is_away_does_not_hold_cycles_up(monkeypatch):
    monkeypatch.setattr(preemption, "LONGEST_PUBLISHING_S", 0.01)
    way = Preemption(asyncio.Event().wait)
    with way.claim():
        reading = read_clock(way.deadline(time.monotonic(), 300))
    await asyncio.wait_for(reading, 30)


@pytest.mark.parametrize(("claimed_at_s", "resumes_at_s"), [(0, 2), (1, 3), (4, 5), (7, 7)])
async def test_endless_incidents_cost_a_cycle_a_fifth_of_its_budget_and_none_of_its_second_half(
    monkeypatch, claimed_at_s, resumes_at_s
):
    way, now_s = Preemption(AsyncMock()), [claimed_at_s]
    monkeypatch.setattr(preemption, "time", SimpleNamespace(monotonic=lambda: now_s[-1]))
    monkeypatch.setattr(way._clear, "wait", lambda seconds: now_s.append(now_s[-1] + max(seconds, 0)))
    deadline = way.deadline(0, 10)
    with way.claim():
        assert [deadline.clock() for _ in range(3)] == [resumes_at_s] * 3


async def test_the_daemons_cycle_gives_way_to_a_closure(tmp_path, monkeypatch):
    deadlines, deciding, go, update = [], threading.Event(), threading.Event(), Coordinator.update_incidents

    def slow_update(*arguments, **options):
        deciding.set()
        go.wait(60)
        return update(*arguments, **options)

    warm_up("delay")  # Or the daemon would do it with the slow step.
    monkeypatch.setattr(Cycle, "run", lambda _, deadline: deadlines.append(deadline))
    monkeypatch.setattr(Coordinator, "update_incidents", slow_update)
    async with serving(tmp_path, budget_s=300, coordinator={"cycle_s": 600}) as daemon:
        try:
            await daemon.post("positions", position("av-1"))
            await soon(lambda: deadlines)
            closing = asyncio.create_task(daemon.post("incidents", closure("works")))
            await soon(deciding.is_set)
            reading = read_clock(deadlines[-1])
            assert await is_stuck(reading)
        finally:
            go.set()
        assert (await closing).body["vehicles_rerouted"] == 1
        await asyncio.wait_for(reading, 30)
