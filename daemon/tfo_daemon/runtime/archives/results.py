"""A region's results while it is in service: storing its trips, and reporting on them."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable

import msgspec

from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.results.losses import HOUR_S, Losses, losses_by_hour
from tfo_daemon.core.results.reporting import records_of, report_of
from tfo_daemon.core.results.summary import Summary
from tfo_daemon.core.results.trip_rows import TripRows
from tfo_daemon.protocol.results import Report, TripRecord
from tfo_daemon.runtime.archives.paging import Selection
from tfo_daemon.runtime.archives.trip_archive import TripArchive
from tfo_daemon.runtime.region_access import RegionAccess
from tfo_daemon.stores.base import Commit, Record, Rows
from tfo_daemon.telemetry.results import result_metrics

LOSSES = "trips/losses/"  # and the hour
TOLD = "trips/told/"  # and the broker
HEADLINE_LIFE_S = 3.0
TRIPS_AT_ONCE = 100


class _Told(Record):
    last: int


class Results:
    def __init__(self, region: RegionAccess, coordinator: Coordinator, stored: Commit) -> None:
        self._region = region
        self._time_zone = coordinator.memory.time_zone
        self._life_s = 86_400 * region.settings.keep_trips_days
        self._metrics = result_metrics(region.metrics)
        self._metrics.open_region(region.name)
        self.archive = TripArchive(region.committer, stored, coordinator.times.zone)
        self.legs = TripArchive(region.committer, stored, coordinator.times.zone, "legs/")
        self._losses = {
            int(name.removeprefix(LOSSES)): body
            for name, body in stored.records.items()
            if name.startswith(LOSSES) and body
        }
        told = {name: stored.record(name, _Told) for name in stored.records if name.startswith(TOLD)}
        self._told = {name.removeprefix(TOLD): each.last for name, each in told.items() if each}
        self._found = self.archive.last
        self._saving = asyncio.Lock()
        self._headline: Report | None = None
        self._headline_at = -math.inf
        self._heading = asyncio.Lock()

    def add(self, ended: list[TripRows], legs: list[TripRows]) -> Rows:
        """Returns their records, for the commit of the step that ended them."""
        for trips in ended:
            self._metrics.count(self._region.name, trips)
        for served in legs:
            self._metrics.count_promises(self._region.name, served)
        return self.archive.add(ended) | self.legs.add(legs)

    async def save(self) -> None:
        """Store where the fleet lost time, and delete what has expired."""
        region = self._region
        async with self._saving:
            movements, passes = await region.read(lambda c: (c.times.movements, c.take_driven()))
            now_s = region.clock.now()
            news = await asyncio.to_thread(lambda: self._with_earlier(losses_by_hour(movements, passes)))
            self._losses |= news
            records: Rows = {f"{LOSSES}{hour}": body for hour, body in news.items()}
            for hour in [hour for hour in self._losses if HOUR_S * (hour + 1) + self._life_s <= now_s]:
                del self._losses[hour]
                records[f"{LOSSES}{hour}"] = None
            region.committer.add(Commit(records=records))
            await self.archive.tidy(now_s, self._life_s)
            await self.legs.tidy(now_s, self._life_s)

    async def report(self, selection: Selection) -> Report:
        await self.save()
        hours = {hour: body for hour, body in self._losses.items() if HOUR_S * hour < selection.until_s}
        bodies = [body for hour, body in hours.items() if HOUR_S * (hour + 1) > selection.since_s]
        losses = await asyncio.to_thread(lambda: Losses.total(map(Losses.from_bytes, bodies)))
        summary = await self._summary(selection)
        return await self._report_of(summary, losses)

    async def headline(self) -> Report:
        """The report on all trips, without its streets and turns. It also sets the metrics."""
        async with self._heading:
            if not self._headline or time.monotonic() - self._headline_at > HEADLINE_LIFE_S:
                self._headline = await self._report_of(await self._summary(Selection()), Losses())
                self._headline_at = time.monotonic()
                self._metrics.show(self._headline)
            return self._headline

    async def untold(self, broker: str) -> None:
        """Wait until there are trips that this broker has not had. A new broker gets none from before this run."""
        if broker not in self._told:
            self._note_told(broker, self._found)
        await self.archive.wait(self._told[broker])

    async def tell(self, broker: str, send: Callable[[list[TripRecord]], Awaitable[None]]) -> None:
        """Send those trips."""
        last = self.archive.last
        async for numbers, trips in await self.archive.read(Selection(after=self._told[broker])):
            records = await asyncio.to_thread(records_of, trips, numbers)
            for start in range(0, len(records), TRIPS_AT_ONCE):
                await self._region.committer.ownership()
                await send(chunk := records[start : start + TRIPS_AT_ONCE])
                self._note_told(broker, chunk[-1].number)
        if self._told[broker] < last:  # They have expired.
            self._note_told(broker, last)

    async def _report_of(self, summary: Summary, losses: Losses) -> Report:
        region = self._region
        report = await asyncio.to_thread(report_of, region.name, self._time_zone, summary, losses)
        now_s = region.clock.now()
        report.rules = await region.read(lambda coordinator: coordinator.limits.uses(now_s))
        return report

    async def _summary(self, selection: Selection) -> Summary:
        """Punctuality also counts the stops on the way. Legs have numbers of their own, so `after` leaves them out."""
        summary = await self.archive.summary(selection)
        if not selection.after:
            summary.promises = summary.promises + (await self.legs.summary(selection)).promises
        return summary

    def _note_told(self, broker: str, last: int) -> None:
        self._told[broker] = last
        self._region.committer.add(Commit(records={TOLD + broker: msgspec.json.encode(_Told(last))}))

    def _with_earlier(self, by_hour: dict[int, Losses]) -> dict[int, bytes]:
        earlier = {hour: Losses.from_bytes(self._losses[hour]) for hour in by_hour.keys() & self._losses.keys()}
        return {hour: Losses.total([earlier.get(hour, Losses()), new]).to_bytes() for hour, new in by_hour.items()}
