"""The one policy for trying again: for ever, after a random wait whose limit doubles with each failure."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from tenacity import AsyncRetrying, retry_if_not_result, wait_random_exponential

T = TypeVar("T")

SHORTEST_WAIT_S = 0.1
LONGEST_WAIT_S = 5.0
LONGEST_STORE_WAIT_S = 1.0  # routes wait for the store, and a region's ownership lasts only seconds without it
CLEANING_UP_S = 4.0  # for an attempt that was cancelled, before it is cancelled again


async def until_done(attempt: Callable[[], Awaitable[T | None]], longest_wait_s: float = LONGEST_WAIT_S) -> T:
    """The first result of `attempt` that is not None. An error that it raises is not retried."""
    wait = wait_random_exponential(multiplier=4 * SHORTEST_WAIT_S, min=SHORTEST_WAIT_S, max=longest_wait_s)
    retrying = AsyncRetrying(retry=retry_if_not_result(lambda result: result is not None), wait=wait)
    return await retrying(sure_to_end, attempt)


async def sure_to_end(attempt: Callable[[], Awaitable[T]]) -> T:
    """A cancellation can turn into a connection's error on its way out, which an attempt takes for a failure.

    So it runs as a task of its own, and the cancellation is raised here whatever became of it there.
    """
    task = asyncio.ensure_future(attempt())
    try:
        await asyncio.wait([task])
    except asyncio.CancelledError:
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        while task.cancel():
            await asyncio.wait([task], timeout=CLEANING_UP_S)
        raise
    return task.result()
