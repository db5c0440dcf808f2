"""Sending a region's ended trips to a broker.

They have a connection of their own, on which nothing else depends: a broker that refuses their topic stops no route.
"""

from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager

import structlog

from tfo_daemon.protocol.results import TripRecord
from tfo_daemon.retrying import until_done
from tfo_daemon.runtime.region import Region
from tfo_daemon.stores.base import StoreError

LONGEST_WAIT_S = 15.0

Send = Callable[[list[TripRecord]], Awaitable[None]]


async def publish_trips(
    region: Region,
    broker: str,
    connect: Callable[[], AbstractAsyncContextManager[Send]],
    errors: tuple[type[Exception], ...],
) -> None:
    """For ever, and each at least once. It connects only when there is a trip to send."""
    expected: tuple[type[Exception], ...] = (*errors, StoreError)
    is_failing = False

    async def session() -> None:
        nonlocal is_failing
        try:
            await region.results.untold(broker)
            async with connect() as send:
                while True:
                    await region.results.tell(broker, send)
                    is_failing = False
                    await region.results.untold(broker)
        except* expected as failure:
            if not is_failing:
                why = str(failure.exceptions[0]) or type(failure.exceptions[0]).__name__
                structlog.get_logger().warning("trip records wait", region=region.name, broker=broker, error=why)
            is_failing = True

    await until_done(session, LONGEST_WAIT_S)
