import asyncio

import pytest

from tfo_daemon import retrying
from tfo_daemon.retrying import SHORTEST_WAIT_S, until_done


async def test_it_tries_until_there_is_a_result_and_waits_within_its_limits(monkeypatch):
    waits_s, results = [], iter([None] * 40 + [0])

    async def attempt():
        return next(results)

    async def sleep(seconds):
        waits_s.append(seconds)

    monkeypatch.setattr(asyncio, "sleep", sleep)
    assert await until_done(attempt, 2.0) == 0
    assert len(waits_s) == 40 and SHORTEST_WAIT_S <= min(waits_s) <= waits_s[0] <= 0.4 < max(waits_s) <= 2


async def test_an_error_is_not_retried():
    async def attempt():
        raise KeyError

    with pytest.raises(KeyError):
        await until_done(attempt)


@pytest.mark.parametrize("swallows", [1, 2])
async def test_a_cancellation_ends_the_retries_though_an_attempt_swallows_it(monkeypatch, swallows):
    monkeypatch.setattr(retrying, "CLEANING_UP_S", 0.01)
    attempts, begun = [], asyncio.Event()

    async def attempt():
        attempts.append(None)
        begun.set()
        for _ in range(swallows):
            try:
                await asyncio.sleep(30)
            except asyncio.CancelledError:
                continue

    task = asyncio.create_task(until_done(attempt))
    await begun.wait()
    task.cancel()
    await asyncio.wait([task], timeout=20)
    assert task.cancelled() and len(attempts) == 1
