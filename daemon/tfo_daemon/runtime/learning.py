"""A region's history and a provider's speeds, while it is in service. The slow steps run beside its state thread."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

from tfo.errors import InputError
from tfo.traffic.history.model import History
from tfo.traffic.history.provider_speeds import EdgeSpeeds, SegmentIndex, Segments
from tfo.traffic.movements import Movements
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.history.files import read_speeds
from tfo_daemon.history.summary import export, summarise
from tfo_daemon.protocol.messages import HistorySummary, ImportReceipt
from tfo_daemon.runtime.region_access import RegionAccess
from tfo_daemon.stores.base import Commit

T = TypeVar("T")


class Learning:
    def __init__(self, region: RegionAccess) -> None:
        self._region = region
        self._one_change = asyncio.Lock()
        self._segments: SegmentIndex | None = None

    async def import_file(self, data: bytes, name: str) -> ImportReceipt:
        """Returns once it is stored and in use. Raises `InputError`, and changes nothing, if the file has a fault."""
        from tfo_daemon.history.importing import Importer  # Its solver is slow to import.

        region = self._region
        async with self._one_change:
            importer = await region.read(lambda coordinator: Importer.of(coordinator.times))
            lesson, receipt = await asyncio.to_thread(importer.read, data, name)
            await region.read(lambda coordinator: coordinator.times.history.learn(lesson))
            study = await region.read(lambda coordinator: coordinator.times.study(region.clock.now()))
            await asyncio.to_thread(study.run)
            await self._change(lambda coordinator: coordinator.times.adopt(study))
        return receipt

    async def clear(self) -> None:
        async with self._one_change:
            await self._change(lambda coordinator: coordinator.memory.clear(self._region.clock.now()))

    async def summary(self) -> HistorySummary:
        zone = await self._region.read(lambda coordinator: coordinator.memory.time_zone)
        return await self._look(functools.partial(summarise, time_zone=zone))

    async def export(self) -> bytes:
        return await self._look(export)

    async def take_speeds(self, data: bytes, name: str) -> ImportReceipt:
        """They are in use when this returns."""
        region = self._region
        segments = await asyncio.to_thread(read_speeds, data, name)
        rows = len(segments.kph)

        def provide(coordinator: Coordinator) -> None:
            coordinator.times.provide(speeds, region.clock.now() + region.settings.speeds.speed_life_s)
            coordinator.look_at_roads(region.clock.now())

        async with self._one_change:
            speeds, unmatched = await asyncio.to_thread(self._place, segments)
            if rows and rows == unmatched:
                raise InputError(f"no row of {name} names two neighbouring nodes of this map, in the order of travel")
            await region.read(provide)
        return ImportReceipt(
            "speeds", rows, rows - unmatched, {"on no road of this map": unmatched} if unmatched else {}, []
        )

    async def save(self, *, everything: bool) -> None:
        records = await self._region.read(lambda coordinator: coordinator.unsaved_records(everything=everything))
        self._region.committer.add(Commit(records=records))

    @contextlib.asynccontextmanager
    async def changing_maps(self) -> AsyncIterator[None]:
        """Stores the history for the new map to read, and holds imports back until that map serves."""
        async with self._one_change:
            await self.save(everything=True)
            yield
            self._segments = None

    def _place(self, segments: Segments) -> tuple[EdgeSpeeds, int]:
        self._segments = self._segments or SegmentIndex(self._region.network)
        return self._segments.speeds(segments)

    async def _change(self, change: Callable[[Coordinator], None]) -> None:
        region = self._region
        await region.read(change)
        await region.read(lambda coordinator: coordinator.look_at_roads(region.clock.now()))
        await self.save(everything=True)
        await region.committer.stored(patient=False)

    async def _look(self, look: Callable[[Movements, History], T]) -> T:
        await self.save(everything=True)
        movements, history = await self._region.read(lambda c: (c.times.movements, c.times.history.copy()))
        return await asyncio.to_thread(look, movements, history)
