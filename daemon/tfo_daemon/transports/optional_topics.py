"""Sending a region's trip records, vehicle states and alerts to a broker.

Each topic has a connection of its own, on which nothing else depends: a broker that refuses one stops no route.
"""

import asyncio
import functools
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager

import structlog

from tfo_daemon.protocol.messages import encode
from tfo_daemon.retrying import until_done
from tfo_daemon.runtime.region import Region
from tfo_daemon.stores.base import StoreError

TOPICS = {"trips": "trip records", "vehicles": "vehicle states", "alerts": "alerts"}
LONGEST_WAIT_S = 15.0
AT_ONCE = 100

Send = Callable[[list[tuple[str, bytes]]], Awaitable[None]]  # takes payloads, each with its vehicle's or alert's id
Connect = Callable[[str], AbstractAsyncContextManager[Send]]  # takes the topic


async def publish_optional_topics(
    region: Region, broker: str, connect: Connect, errors: tuple[type[Exception], ...]
) -> None:
    """For ever, and each message at least once, unless a newer one for its vehicle or alert has replaced it."""
    async with asyncio.TaskGroup() as tasks:
        for topic in TOPICS:
            tasks.create_task(_Publisher(region, broker, topic).run(functools.partial(connect, topic), errors))


class _Publisher:
    def __init__(self, region: Region, broker: str, topic: str) -> None:
        self._region = region
        self._broker = broker
        self._topic = topic
        self._log = region.live.logs.get(topic)
        self._sent = 0

    async def run(
        self, connect: Callable[[], AbstractAsyncContextManager[Send]], errors: tuple[type[Exception], ...]
    ) -> None:
        """It connects only when there is something to send."""
        expected: tuple[type[Exception], ...] = (*errors, StoreError)
        is_failing = False

        async def session() -> None:
            nonlocal is_failing
            try:
                await self._wait()
                async with connect() as send:
                    while True:
                        await self._tell(send)
                        is_failing = False
                        await self._wait()
            except* expected as failure:
                if not is_failing:
                    why = str(failure.exceptions[0]) or type(failure.exceptions[0]).__name__
                    context = {"region": self._region.name, "broker": self._broker, "error": why}
                    structlog.get_logger().warning(f"{TOPICS[self._topic]} wait", **context)
                is_failing = True

        await until_done(session, LONGEST_WAIT_S)

    async def _wait(self) -> None:
        if not self._log:
            await self._region.results.untold(self._broker)
        elif not await self._log.wait(self._sent):  # The region has closed, and this task is about to be cancelled.
            await asyncio.Event().wait()

    async def _tell(self, send: Send) -> None:
        if not self._log:
            await self._region.results.tell(
                self._broker, lambda trips: send([(each.vehicle_id, encode(each)) for each in trips])
            )
            return
        entries = self._log.since(self._sent)
        for start in range(0, len(entries), AT_ONCE):
            await self._region.committer.ownership()
            chunk = entries[start : start + AT_ONCE]
            await send([(key, payload) for _, key, payload in chunk if payload])
            self._sent = chunk[-1].sequence
