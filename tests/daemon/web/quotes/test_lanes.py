import asyncio
import threading

import pytest

from tfo_daemon.web.quotes import lanes
from tfo_daemon.web.quotes.lanes import Abandoned, ExpressLane, Lane, QuoteJob


async def test_a_quote_waits_while_the_region_is_busy_and_ends_when_its_client_leaves(monkeypatch):
    monkeypatch.setattr(lanes, "LONGEST_PAUSE_S", 600)
    free = threading.Event()
    lane = Lane(2)
    waiting = asyncio.create_task(lane.run(QuoteJob(lambda _: free.is_set(), lambda: not free.is_set(), lambda: True)))
    await asyncio.sleep(0.05)
    free.set()
    assert await waiting
    with pytest.raises(Abandoned):
        await lane.run(QuoteJob(lambda _: "unwanted", lambda: False, lambda: False))
    lane.close()


async def test_the_express_lane_keeps_to_its_share_of_the_loop(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(lanes.time, "thread_time", lambda: clock[0])
    express = ExpressLane()

    def taken(count, each_s):
        def work():
            clock[0] += each_s
            return True

        return sum(bool(express.answer(work)) for _ in range(count))

    assert taken(100, 0.0004) == 8
    slow = 0
    for _ in range(1000):
        await asyncio.sleep(0)
        slow += taken(1, 0.02)
    assert 0 < slow < 40
