"""A region as the consoles see it. Each thing is made once, however many of them ask."""

import asyncio
import secrets
import time
import weakref
from typing import Any

from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.runtime.region import Region
from tfo_daemon.web.console.conditions import Conditions, pack_conditions
from tfo_daemon.web.console.frames import Glimpse, pack_frame
from tfo_daemon.web.console.roads import gzipped_roads

FRAME_LIFE_S = 0.5


class RegionView:
    """Only copying is done on the coordinator's thread, and nothing at all while no console is open."""

    def __init__(self, region: Region) -> None:
        self.region = region
        self.network = region.network
        self._life = secrets.token_hex(4)  # a console that sees another knows that the map may have changed
        self._roads = b""
        self._roads_lock = asyncio.Lock()
        self._frame = b""
        self._framed_at = float("-inf")
        self._frame_lock = asyncio.Lock()
        self._conditions = b""
        self._conditions_of = -1
        self._conditions_lock = asyncio.Lock()
        self._revision = 0
        self._revised_for: tuple[Any, int] | None = None

    async def roads(self) -> bytes:
        async with self._roads_lock:
            self._roads = self._roads or await asyncio.to_thread(gzipped_roads, self.network)
            return self._roads

    async def frame(self) -> bytes:
        region = self.region
        async with self._frame_lock:
            if time.monotonic() - self._framed_at >= FRAME_LIFE_S:
                network, glimpse, revision = await region.read(lambda c: (c.network, Glimpse.of(c), self._revise(c)))
                header = {
                    "life": self._life,
                    "revision": revision,
                    "clock": region.clock.name,
                    "cycle_seconds": region.last_cycle_s,
                    "budget_s": region.settings.budget_s,
                    "cycle_s": region.settings.coordinator.cycle_s,
                }
                self._frame = await asyncio.to_thread(pack_frame, network, glimpse, region.clock.now(), header)
                self._framed_at = time.monotonic()
            return self._frame

    async def conditions(self) -> bytes:
        def look(coordinator: Coordinator) -> tuple[int, Conditions | None]:
            revision = self._revise(coordinator)
            fresh = revision != self._conditions_of
            return revision, Conditions.of(coordinator, self.region.clock.now()) if fresh else None

        async with self._conditions_lock:
            revision, conditions = await self.region.read(look)
            if conditions:
                self._conditions = await asyncio.to_thread(pack_conditions, conditions)
                self._conditions_of = revision
            return self._conditions

    def _revise(self, coordinator: Coordinator) -> int:
        """A number that changes with the conditions. The coordinator makes a new navigator whenever the roads do."""
        cycle = coordinator.last_cycle
        basis = weakref.ref(coordinator.navigator), cycle.report.number if cycle else 0
        if basis != self._revised_for:
            self._revision += 1
            self._revised_for = basis
        return self._revision
