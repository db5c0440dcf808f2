"""The one policy for trying again: for ever, after a random wait whose limit doubles with each failure."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from tenacity import AsyncRetrying, retry_if_not_result, wait_random_exponential

T = TypeVar("T")

SHORTEST_WAIT_S = 0.1
LONGEST_WAIT_S = 5.0
LONGEST_STORE_WAIT_S = 1.0  # routes wait for the store, and a region's ownership lasts only seconds without it


async def until_done(attempt: Callable[[], Awaitable[T | None]], longest_wait_s: float = LONGEST_WAIT_S) -> T:
    """The first result of `attempt` that is not None. An error that it raises is not retried."""
    wait = wait_random_exponential(multiplier=4 * SHORTEST_WAIT_S, min=SHORTEST_WAIT_S, max=longest_wait_s)
    return await AsyncRetrying(retry=retry_if_not_result(lambda result: result is not None), wait=wait)(attempt)
