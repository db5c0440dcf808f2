"""A region's history and a provider's speeds, while it is in service. The slow steps run beside its state thread."""

import asyncio
import contextlib
import functools
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from typing import TypeVar

from tfo.files.streams import InputFile
from tfo.traffic.fit_cache import keep_fit
from tfo.traffic.history.model import History
from tfo.traffic.history.provider_speeds import SegmentIndex
from tfo.traffic.movements import Movements
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.history.summary import describe, export, list_sources, summarise
from tfo_daemon.protocol.history import HistorySource, HistorySummary, ImportReceipt, SpeedsWithdrawn
from tfo_daemon.protocol.messages import Incident
from tfo_daemon.runtime.region_access import RegionAccess
from tfo_daemon.stores.base import Commit, StoreError

T = TypeVar("T")

GIVE_WAY_S = 0.001
MOST_WAITS = 100  # in a row, so that an import ends even in a daemon that is never idle
MOST_NAMED = 10  # closures that could not be made


class Learning:
    def __init__(self, region: RegionAccess) -> None:
        self._region = region
        self._one_change = asyncio.Lock()
        self._one_delivery = asyncio.Lock()
        self._segments: SegmentIndex | None = None
        self.share_imported: float | None = None  # of the import that is under way

    async def import_file(
        self, file: InputFile, columns: Sequence[str] = (), label: str | None = None, *, force: bool = False
    ) -> ImportReceipt:
        """Returns once it is stored and in use. If it raises `InputError`, nothing has changed."""
        from tfo_daemon.history.importing import Importer, Options  # Its solver is slow to import.

        region = self._region
        async with self._one_change:
            # A simulated clock may be ahead of the real one, and a replayed one behind it.
            importer = await region.read(lambda c: Importer.of(c.times, max(region.clock.now(), time.time())))
            with self._reporting() as report:
                source, receipt = await asyncio.to_thread(importer.read, file, Options(columns, force, label), report)
                if source:
                    memory = await region.read(lambda coordinator: coordinator.memory)
                    encoded = await asyncio.to_thread(memory.encode, source)
                    await region.read(lambda coordinator: coordinator.memory.learn(source, encoded))
                    await self._study()
        return receipt

    async def forget(self, source_id: str) -> HistorySource | None:
        """Returns what it was, or None if there is no such source."""
        async with self._one_change:
            source = await self._region.read(lambda coordinator: coordinator.memory.forget(source_id))
            if source:
                await self._study()
        return describe(source) if source else None

    async def clear(self) -> None:
        async with self._one_change:
            await self._change(lambda coordinator: coordinator.memory.clear(self._region.clock.now()))

    async def summary(self) -> HistorySummary:
        zone = await self._region.read(lambda coordinator: coordinator.memory.time_zone)
        return await self._look(functools.partial(summarise, time_zone=zone))

    async def sources(self) -> list[HistorySource]:
        return await self._look(lambda _, history: list_sources(history))

    async def export(self) -> bytes:
        return await self._look(export)

    async def take_speeds(self, file: InputFile, *, force: bool = False) -> ImportReceipt:
        """They are in use, and their zeros are closures, when this returns. If it raises, the last delivery stands."""
        from tfo_daemon.history.deliveries import CLOSURE_SOURCE, read_delivery

        region = self._region

        def provide(coordinator: Coordinator) -> list[str]:
            coordinator.times.provide(delivery.speeds, now_s, until_s)
            coordinator.look_at_roads(region.clock.now())
            return coordinator.incidents.from_source(CLOSURE_SOURCE)

        async with self._one_delivery:
            index = self._segments = self._segments or SegmentIndex(region.network)
            now_s = region.clock.now()
            until_s = now_s + region.settings.speeds.speed_life_s
            times, usual, pace = await region.read(
                lambda c: (c.times, c.times.usual.moment(c.times.zone, now_s), c.times.corroboration.fleet_pace(now_s))
            )
            delivery = await asyncio.to_thread(read_delivery, file, times.movements, index, usual, pace, force=force)
            held = await region.read(provide)
            failures = await self._send(
                await asyncio.to_thread(delivery.incidents, region.network, index, held, until_s)
            )
        delivery.tally.leave_out("with a speed of 0 that could not be closed", len(failures))
        delivery.tally.warnings += failures[:MOST_NAMED]
        return delivery.tally.receipt("speeds")

    async def withdraw_speeds(self) -> SpeedsWithdrawn:
        from tfo_daemon.history.deliveries import CLOSURE_SOURCE, clearings

        region = self._region

        def withdraw(coordinator: Coordinator) -> tuple[int, list[str]]:
            edges = coordinator.times.withdraw_provided(region.clock.now())
            coordinator.look_at_roads(region.clock.now())
            return edges, coordinator.incidents.from_source(CLOSURE_SOURCE)

        async with self._one_delivery:
            edges, held = await region.read(withdraw)
            await self._send(clearings(held))
        return SpeedsWithdrawn(edges, len(held))

    async def save(self, *, everything: bool) -> None:
        records = await self._region.read(lambda coordinator: coordinator.unsaved_records(everything=everything))
        self._region.committer.add(Commit(records=records))

    async def cache_fit(self) -> None:
        """For a quick restart, once the region has stopped. Nothing is kept of a change that was cut short."""
        if not self._one_change.locked():
            async with self._one_change:
                await self.save(everything=True)
                records = self._region.committer.state().records
                stored = {name: body for name, body in records.items() if body}
                await self._region.read(lambda coordinator: keep_fit(coordinator.times, stored))

    @contextlib.asynccontextmanager
    async def changing_maps(self) -> AsyncIterator[None]:
        """Stores the history for the new map to read, and makes imports and deliveries wait until that map serves."""
        async with self._one_change, self._one_delivery:
            await self.save(everything=True)
            yield
            self._segments = None

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[Callable[[float], None]]:
        """For an import's threads to call. It has them give way to the fleet, and stop once the block is left."""
        ended = threading.Event()

        def report(share: float) -> None:
            if ended.is_set():
                raise StoreError("the import was broken off")
            self.share_imported = share
            time.sleep(0)  # lets any other thread have the interpreter
            for _ in range(MOST_WAITS):
                if not self._region.is_busy():
                    break
                time.sleep(GIVE_WAY_S)

        self.share_imported = 0.0
        try:
            yield report
        finally:
            ended.set()
            self.share_imported = None

    async def _send(self, incidents: list[Incident]) -> list[str]:
        """Returns why any were refused."""
        acks = await self._region.take_incidents(incidents, "speeds", may_repeat=False) if incidents else []
        return [f"{ack.incident_id}: {ack.error}" for ack in acks if ack.error]

    async def _study(self) -> None:
        study = await self._region.read(lambda coordinator: coordinator.times.study(self._region.clock.now()))
        await asyncio.to_thread(study.run)
        await self._change(lambda coordinator: coordinator.times.adopt(study))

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
