import asyncio

import pytest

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
