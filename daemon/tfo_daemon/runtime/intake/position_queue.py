"""Where positions from every transport wait: they are applied together, and thinned when there are too many."""

import asyncio
import time
from bisect import bisect_left
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

import numpy as np

from tfo_daemon.protocol.messages import Position, to_seconds
from tfo_daemon.stores.base import StoreError
from tfo_daemon.telemetry.health import Health


class Remark(NamedTuple):
    text: str
    is_refusal: bool = True  # or else the position was applied, and this is a warning


Remarks = dict[int, Remark]  # by the index of their position


class Overloaded(StoreError):
    """There is no room to wait."""


class _Batch(NamedTuple):
    positions: Sequence[Position]
    transport: str
    since: float
    done: asyncio.Future[Remarks | None]


def essential(positions: Sequence[Position]) -> list[int]:
    """Which positions to keep under pressure: each vehicle's newest for each thing that it says of its trip.

    So its newest of all is kept, and no change of destination, stops or any other order is lost. They stay in order.
    """
    times = np.array([to_seconds(position.time) for position in positions])
    order = np.argsort(times, kind="stable").tolist()
    newest = {(positions[index].vehicle_id, positions[index].orders()): index for index in order}
    return sorted(newest.values())


class PositionQueue:
    def __init__(
        self,
        region: str,
        apply: Callable[[Sequence[Position]], Awaitable[Remarks]],
        health: Health,
        capacity: int,
        shed_after_s: float,
    ) -> None:
        self._region = region
        self._apply = apply
        self._health = health
        self._capacity = capacity
        self._shed_after_s = shed_after_s
        self._batches: list[_Batch] = []
        self._count = 0
        self._closed = False
        self._arrived = asyncio.Event()
        self._room = asyncio.Event()

    @property
    def is_full(self) -> bool:
        """Whoever has positions must hold them back while this is so."""
        return self._count >= self._capacity

    async def room(self) -> None:
        while self.is_full:
            self._room.clear()
            await self._room.wait()

    def put(self, positions: Sequence[Position], transport: str) -> asyncio.Future[Remarks | None]:
        """The future is done when these, and all before them, are applied. It gives None if they never will be."""
        done: asyncio.Future[Remarks | None] = asyncio.get_running_loop().create_future()
        if self._closed:
            done.set_result(None)
            return done
        self._batches.append(_Batch(positions, transport, time.monotonic(), done))
        self._count += len(positions)
        self._health.waiting.labels(self._region).set(self._count)
        self._arrived.set()
        return done

    async def run(self) -> None:
        batches: list[_Batch] = []
        try:
            while True:
                await self._arrived.wait()
                self._arrived.clear()
                pressed = self.is_full or time.monotonic() - self._batches[0].since > self._shed_after_s
                batches = self._batches
                self._batches = []
                self._count = 0
                self._health.waiting.labels(self._region).set(0)
                self._room.set()
                positions = [position for batch in batches for position in batch.positions]
                kept: Sequence[int] = range(len(positions))
                if pressed:
                    kept = await asyncio.to_thread(essential, positions)
                    self._count_shed(batches, kept)
                    positions = [positions[index] for index in kept]
                refused = await self._apply(positions)
                _finish(batches, {kept[index]: why for index, why in refused.items()})
        finally:
            self._closed = True
            _finish(batches + self._batches, None)

    def _count_shed(self, batches: list[_Batch], kept: Sequence[int]) -> None:
        bounds = np.cumsum([0, *(len(batch.positions) for batch in batches)])
        for batch, count in zip(batches, np.diff(np.searchsorted(kept, bounds)).tolist(), strict=True):
            self._health.metrics.shed.labels(self._region, batch.transport).inc(len(batch.positions) - count)


def _finish(batches: list[_Batch], refused: Remarks | None) -> None:
    """`refused` counts through all the batches. Each batch is given its own part."""
    indices = sorted(refused or ())
    start = 0
    for batch in batches:
        stop = start + len(batch.positions)
        own = indices[bisect_left(indices, start) : bisect_left(indices, stop)]
        if not batch.done.done():
            batch.done.set_result(refused and {index - start: refused[index] for index in own})
        start = stop
