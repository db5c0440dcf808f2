"""A region's ended trips, numbered from 1 in the order of their ending.

The newest are in the store's `records`, each in the commit that ended it. They are then bound into a *page* in its
archive, of which memory holds only an entry in the index and the sums. Trips expire by the page.
"""

import asyncio
from collections.abc import AsyncIterator, Sequence
from datetime import tzinfo
from typing import NamedTuple

import msgspec
import numpy as np
import structlog

from tfo.kernels.arrays import Ints
from tfo_daemon.core.results.summary import Summary
from tfo_daemon.core.results.trip_rows import TripRows
from tfo_daemon.runtime.committer import Committer
from tfo_daemon.stores.base import Commit, Record, Rows

LOOSE = "ended/"  # and the number of the first, as for a page
PAGE = "page/"
COUNT = "count"
PAGE_TRIPS = 5000
PAGE_S = 3600.0


class _Count(Record):
    bound: int  # it outlives the pages, so that no number is used twice


class Page(Record):
    first: int
    size: int
    recorded_s: float  # its last trip, by the daemon's clock
    ended_from_s: float
    ended_to_s: float


class Selection(NamedTuple):
    """The trips with a number above `after` that ended from `since_s` and before `until_s`."""

    after: int = 0
    since_s: float = -np.inf
    until_s: float = np.inf

    def touches(self, page: Page) -> bool:
        in_time = page.ended_to_s >= self.since_s and page.ended_from_s < self.until_s
        return in_time and page.first + page.size - 1 > self.after

    def covers(self, page: Page) -> bool:
        return page.first > self.after and page.ended_from_s >= self.since_s and page.ended_to_s < self.until_s

    def of(self, first: int, trips: TripRows) -> tuple[Ints, TripRows]:
        """With their numbers, of trips that are numbered from `first`."""
        numbers = first + np.arange(trips.size)
        ended_s = trips.ended_s.round(3)  # as it is shown
        chosen = np.flatnonzero((numbers > self.after) & (ended_s >= self.since_s) & (ended_s < self.until_s))
        return numbers[chosen], trips.take(chosen)


class TripArchive:
    def __init__(self, committer: Committer, stored: Commit, zone: tzinfo, prefix: str = "trips/") -> None:
        self._loose_prefix, self._page_prefix, self._count_name = (prefix + name for name in (LOOSE, PAGE, COUNT))
        self._committer = committer
        self._zone = zone
        pages = (stored.record(name, Page) for name in stored.records if name.startswith(self._page_prefix))
        self._pages = sorted(filter(None, pages), key=lambda page: page.first)
        self._loose = dict(
            sorted(
                (int(name.removeprefix(self._loose_prefix)), TripRows.from_bytes(body))
                for name, body in stored.records.items()
                if name.startswith(self._loose_prefix) and body
            )
        )
        count = stored.record(self._count_name, _Count)
        self.last = (count.bound if count else 0) + sum(trips.size for trips in self._loose.values())
        self._sums: dict[int, Summary] = {}  # of each page that has been read, by its first number
        self._total: tuple[list[Page], Summary] = [], Summary()
        self._news = asyncio.Event()

    def add(self, ended: Sequence[TripRows]) -> Rows:
        """Returns the records to commit at once, before anything else runs."""
        records: Rows = {}
        for trips in ended:
            self._loose[self.last + 1] = trips
            records[f"{self._loose_prefix}{self.last + 1}"] = trips.to_bytes()
            self.last += trips.size
        if ended:
            self._news.set()
            self._news = asyncio.Event()
        return records

    async def wait(self, after: int) -> None:
        while self.last <= after:
            await self._news.wait()

    async def tidy(self, now_s: float, life_s: float) -> None:
        """Bind the loose trips if they are many or old, and delete what has expired. One call at a time."""
        if loose := dict(self._loose):
            first, oldest = next(iter(loose.items()))
            if self.last - first >= PAGE_TRIPS or now_s - oldest.rows["recorded_s"][0] >= min(PAGE_S, life_s / 24):
                await self._bind(loose)
        expired = [page for page in self._pages if page.recorded_s + life_s <= now_s]
        if expired:
            self._pages = [page for page in self._pages if page.recorded_s + life_s > now_s]
            self._sums = {page.first: self._sums[page.first] for page in self._pages if page.first in self._sums}
            names: Rows = dict.fromkeys(self._name_of(page) for page in expired)
            self._committer.add(Commit(records=names, archive=names))

    async def read(self, selection: Selection) -> AsyncIterator[tuple[Ints, TripRows]]:
        """Those that have ended by now, in order, with their numbers.

        Raises `StoreError` if the store is away. A number that is not stored might be used again by a successor.
        """
        pages = [page for page in self._pages if selection.touches(page)]
        loose = self._loose_after(selection.after)
        await self._committer.stored(patient=False)

        async def parts() -> AsyncIterator[tuple[Ints, TripRows]]:
            for page in pages:
                if trips := await self._open(page):
                    yield await asyncio.to_thread(selection.of, page.first, trips)
            if loose:
                yield await asyncio.to_thread(lambda: selection.of(min(loose), TripRows.join(list(loose.values()))))

        return parts()

    async def summary(self, selection: Selection) -> Summary:
        """Each page is read once, unless the selection has only a part of it."""
        whole = [page for page in self._pages if selection.covers(page)]
        partial = [page for page in self._pages if selection.touches(page) and not selection.covers(page)]
        loose = self._loose_after(selection.after)
        if partial:
            await self._committer.stored(patient=False)
        parts = [await self._total_of(whole)]
        for page in partial:
            if trips := await self._open(page):
                parts.append(await asyncio.to_thread(self._sum, selection, page.first, [trips]))
        if loose:
            parts.append(await asyncio.to_thread(self._sum, selection, min(loose), list(loose.values())))
        return Summary.total(parts)

    def _name_of(self, page: Page) -> str:
        return f"{self._page_prefix}{page.first}"

    def _loose_after(self, number: int) -> dict[int, TripRows]:
        return {first: trips for first, trips in self._loose.items() if first + trips.size - 1 > number}

    def _sum(self, selection: Selection, first: int, parts: list[TripRows]) -> Summary:
        return Summary.of(selection.of(first, TripRows.join(parts))[1], self._zone)

    async def _total_of(self, pages: list[Page]) -> Summary:
        known, total = self._total
        if pages == known:
            return total
        parts = []
        for page in pages:
            if (sums := self._sums.get(page.first)) is None:
                trips = await self._open(page)
                sums = await asyncio.to_thread(Summary.of, trips, self._zone) if trips else Summary()
                self._sums[page.first] = sums
            parts.append(sums)
        total = await asyncio.to_thread(Summary.total, parts)
        if len(pages) == len(self._pages):
            self._total = pages, total
        return total

    async def _bind(self, loose: dict[int, TripRows]) -> None:
        def bind() -> tuple[Page, bytes, Summary]:
            trips = TripRows.join(list(loose.values()))
            ended_s = trips.ended_s.round(3)
            recorded_s = float(trips.rows["recorded_s"].max())
            page = Page(min(loose), trips.size, recorded_s, float(ended_s.min()), float(ended_s.max()))
            return page, trips.to_bytes(packed=True), Summary.of(trips, self._zone)

        page, body, sums = await asyncio.to_thread(bind)
        self._pages.append(page)
        self._sums[page.first] = sums
        for first in loose:
            del self._loose[first]
        records: Rows = dict.fromkeys(f"{self._loose_prefix}{first}" for first in loose)
        records[self._name_of(page)] = msgspec.json.encode(page)
        records[self._count_name] = msgspec.json.encode(_Count(page.first + page.size - 1))
        self._committer.add(Commit(records=records, archive={self._name_of(page): body}))

    async def _open(self, page: Page) -> TripRows | None:
        if body := await self._committer.archived(self._name_of(page)):
            return await asyncio.to_thread(TripRows.from_bytes, body)
        if page in self._pages:
            structlog.get_logger().warning("the store has lost some trips", first=page.first, trips=page.size)
        return None
