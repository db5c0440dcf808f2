"""A region as the consoles see it. Each thing is made once, however many of them ask."""

import asyncio
import gzip
import secrets
import time
import weakref
from pathlib import Path
from typing import Any

import structlog

from tfo.errors import InputError
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.runtime.maps import City
from tfo_daemon.runtime.process.children import output_of
from tfo_daemon.runtime.region import Region
from tfo_daemon.web.console.conditions import Conditions, pack_conditions
from tfo_daemon.web.console.frames import Glimpse, pack_frame
from tfo_daemon.web.console.roads import gzipped_roads

FRAME_LIFE_S = 0.5
SCENERY_MARGIN_DEG = 0.02
NO_SCENERY = b'{"type":"FeatureCollection","features":[]}'


class RegionView:
    """Only copying is done on the coordinator's thread, and nothing at all while no console is open."""

    def __init__(self, region: Region, map_file: Path | None) -> None:
        self.region = region
        self._network = weakref.ref(region.network)  # A view outlives its map once the consoles have closed.
        self._life = secrets.token_hex(4)  # a console that sees another knows that the map may have changed
        self._roads = b""
        self._roads_lock = asyncio.Lock()
        self._map_file = map_file
        self._scenery = b""
        self._scenery_lock = asyncio.Lock()
        self._frame = b""
        self._framed_at = float("-inf")
        self._frame_lock = asyncio.Lock()
        self._conditions = b""
        self._conditions_of = -1
        self._conditions_lock = asyncio.Lock()
        self._revision = 0
        self._revised_for: tuple[Any, int] | None = None

    @property
    def is_outdated(self) -> bool:
        return self._network() is not self.region.network

    async def roads(self) -> bytes:
        async with self._roads_lock:
            self._roads = self._roads or await asyncio.to_thread(gzipped_roads, self.region.network)
            return self._roads

    async def scenery(self) -> bytes:
        """Gzipped GeoJSON."""
        async with self._scenery_lock:
            self._scenery = self._scenery or await asyncio.to_thread(gzip.compress, await self._read_scenery(), 4)
            return self._scenery

    async def _read_scenery(self) -> bytes:
        if not self._map_file:
            return NO_SCENERY
        city = City.of("", self.region.network)
        margin = SCENERY_MARGIN_DEG
        bounds = city.west - margin, city.south - margin, city.east + margin, city.north + margin
        try:
            return await output_of("tfo_daemon.web.console.scenery", self._map_file, *bounds)
        except InputError as why:
            structlog.get_logger().warning(
                "the console has no water and parks", map=self._map_file.name, error=str(why)
            )
            return NO_SCENERY

    async def frame(self) -> bytes:
        region = self.region
        async with self._frame_lock:
            if time.monotonic() - self._framed_at >= FRAME_LIFE_S:
                now_s = region.clock.now()
                network, glimpse, revision = await region.read(
                    lambda c: (c.network, Glimpse.of(c, now_s), self._revise(c))
                )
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
