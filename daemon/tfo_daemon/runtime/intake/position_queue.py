"""Where positions from every transport wait: they are applied together, and thinned when there are too many."""

import asyncio
import itertools
import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from tfo.kernels.arrays import Ints
from tfo_daemon.protocol.messages import Position, to_seconds
from tfo_daemon.runtime.intake.backlog import Backlog
from tfo_daemon.stores.base import StoreError
from tfo_daemon.telemetry.health import Health

SMALL_SHARE = 4  # a step for the small batches of the backlog is this many times shorter than one for the oldest


class Remark(NamedTuple):
    text: str
    is_refusal: bool = True  # or else the position was applied, and this is a warning


Remarks = dict[int, Remark]  # by the index of their position


class Overloaded(StoreError):
    """There is no room to wait."""


class PositionSink(Protocol):
    @property
    def work_at_once(self) -> int:
        """How much work may be applied in one step, while other positions wait."""

    async def work_of(self, positions: Sequence[Position], *, unless_little: bool) -> Ints:
        """What routing each would cause. With `unless_little`, zeros will do if it cannot be over `work_at_once`."""

    async def apply(self, positions: Sequence[Position]) -> Remarks: ...


@dataclass
class _Batch:
    positions: Sequence[Position]
    transport: str
    in_order: bool
    since: float
    done: asyncio.Future[Remarks | None]
    remarks: Remarks = field(default_factory=dict)
    put_off: int = 0  # how many of its positions are in the backlog


def essential(positions: Sequence[Position]) -> list[int]:
    """Which positions to keep under pressure: each vehicle's newest for each thing that it says of its trip.

    So its newest of all is kept, and no change of destination, stops or any other order is lost. They stay in order.
    """
    times = np.array([to_seconds(position.time) for position in positions])
    order = np.argsort(times, kind="stable").tolist()
    newest = {(positions[index].vehicle_id, positions[index].orders()): index for index in order}
    return sorted(newest.values())


class PositionQueue:
    """A vehicle's positions are applied in order. Those of others overtake a batch that orders many long trips."""

    def __init__(self, region: str, sink: PositionSink, health: Health, capacity: int, shed_after_s: float) -> None:
        self._region = region
        self._sink = sink
        self._health = health
        self._capacity = capacity
        self._shed_after_s = shed_after_s
        self._batches: list[_Batch] = []  # that have arrived
        self._begun: list[_Batch] = []
        self._backlog = Backlog[tuple[_Batch, int]]()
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

    def put(
        self, positions: Sequence[Position], transport: str, *, in_order: bool = True
    ) -> asyncio.Future[Remarks | None]:
        """The future is done when these are applied. It gives None if they never will be.

        `in_order`, it also waits for all that came before them by this transport.
        """
        done: asyncio.Future[Remarks | None] = asyncio.get_running_loop().create_future()
        if self._closed:
            done.set_result(None)
            return done
        self._batches.append(_Batch(positions, transport, in_order, time.monotonic(), done))
        self._count += len(positions)
        self._health.waiting.labels(self._region).set(self._count)
        self._arrived.set()
        return done

    async def run(self) -> None:
        try:
            while True:
                if not self._backlog:
                    await self._arrived.wait()
                self._arrived.clear()
                if self._batches:
                    await self._begin()
                await self._apply_put_off(self._backlog.take_smallest(self._sink.work_at_once // SMALL_SHARE or 1))
                await self._apply_put_off(self._backlog.take_oldest(self._sink.work_at_once))
        finally:
            self._closed = True
            for batch in self._begun + self._batches:
                if not batch.done.done():
                    batch.done.set_result(None)

    async def _begin(self) -> None:
        """Apply what has arrived, but for what must go to the backlog."""
        pressed = self.is_full or time.monotonic() - self._batches[0].since > self._shed_after_s
        batches, self._batches = self._batches, []
        self._begun += batches
        self._recount()
        positions = [position for batch in batches for position in batch.positions]
        bounds = np.cumsum([0, *(len(batch.positions) for batch in batches)]).tolist()
        kept: Sequence[int] = range(len(positions))
        if pressed:
            kept = await asyncio.to_thread(essential, positions)
            self._count_shed(batches, bounds, kept)
            positions = [positions[index] for index in kept]

        def place_of(index: int) -> tuple[_Batch, int]:
            number = bisect_right(bounds, kept[index]) - 1
            return batches[number], kept[index] - bounds[number]

        work = await self._sink.work_of(positions, unless_little=not self._backlog)
        at_once: Sequence[int] = range(len(positions))
        if self._backlog or work.sum() > self._sink.work_at_once:
            at_once = self._put_off(positions, work.tolist(), place_of)
            positions = [positions[index] for index in at_once]
        for index, remark in (await self._sink.apply(positions)).items():
            batch, own = place_of(at_once[index])
            batch.remarks[own] = remark
        self._finish()

    def _put_off(
        self, positions: Sequence[Position], work: list[int], place_of: Callable[[int], tuple[_Batch, int]]
    ) -> list[int]:
        """Returns the positions that need not wait: they order nothing, and none of their vehicle's waits."""
        at_once = []
        waiting = set[str]()
        later = []
        for index, (position, own) in enumerate(zip(positions, work, strict=True)):
            if own or position.vehicle_id in waiting or position.vehicle_id in self._backlog:
                waiting.add(position.vehicle_id)
                later.append((position.vehicle_id, place := place_of(index), own))
                place[0].put_off += 1
            else:
                at_once.append(index)
        for _, of_one_batch in itertools.groupby(later, lambda each: id(each[1][0])):
            self._backlog.add(list(of_one_batch))
        return at_once

    async def _apply_put_off(self, places: list[tuple[_Batch, int]]) -> None:
        if not places:
            return
        remarks = await self._sink.apply([batch.positions[index] for batch, index in places])
        for at, (batch, index) in enumerate(places):
            batch.put_off -= 1
            if at in remarks:
                batch.remarks[index] = remarks[at]
        self._finish()

    def _finish(self) -> None:
        unfinished = []
        behind = set[str]()
        for batch in self._begun:
            if batch.put_off or (batch.in_order and batch.transport in behind):
                behind.add(batch.transport)
                unfinished.append(batch)
            elif not batch.done.done():
                batch.done.set_result(dict(sorted(batch.remarks.items())))
        self._begun = unfinished
        self._recount()

    def _recount(self) -> None:
        """The oldest batch of the backlog is being applied, and so does not count as waiting."""
        self._count = sum(len(batch.positions) for batch in self._batches)
        self._count += sum(batch.put_off for batch in self._begun[1:])
        self._health.waiting.labels(self._region).set(self._count)
        self._room.set()

    def _count_shed(self, batches: list[_Batch], bounds: list[int], kept: Sequence[int]) -> None:
        for batch, count in zip(batches, np.diff(np.searchsorted(kept, bounds)).tolist(), strict=True):
            self._health.metrics.shed.labels(self._region, batch.transport).inc(len(batch.positions) - count)
