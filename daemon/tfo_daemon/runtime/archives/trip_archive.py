"""A region's ended trips, or its legs, in the order of their ending. Memory holds each page's sums, for the report."""

import asyncio
from collections.abc import AsyncIterator
from datetime import tzinfo

import numpy as np

from tfo.kernels.arrays import Ints
from tfo_daemon.core.results.summary import Summary
from tfo_daemon.core.results.trip_rows import TripRows
from tfo_daemon.runtime.archives.paging import PAGE_S, Page, PagedArchive, Selection, Series
from tfo_daemon.runtime.committer import Committer
from tfo_daemon.stores.base import Commit

PAGE_TRIPS = 5000


def selected(selection: Selection, first: int, trips: TripRows) -> tuple[Ints, TripRows]:
    """With their numbers, of trips that are numbered from `first`."""
    numbers = first + np.arange(trips.size)
    ended_s = trips.ended_s.round(3)  # as it is shown
    in_time = (ended_s >= selection.since_s) & (ended_s < selection.until_s)
    chosen = np.flatnonzero((numbers > selection.after) & in_time)
    return numbers[chosen], trips.take(chosen)


class TripArchive(PagedArchive[TripRows]):
    def __init__(self, committer: Committer, stored: Commit, zone: tzinfo, prefix: str = "trips/") -> None:
        super().__init__(committer, stored, Series(f"{prefix}ended/", f"{prefix}page/", f"{prefix}count"))
        self._zone = zone
        self._sums: dict[int, Summary] = {}  # of each page that has been read, by its first number
        self._total: tuple[list[Page], Summary] = [], Summary()

    async def tidy(self, now_s: float, life_s: float) -> None:
        """Bind the loose trips if they are many or old, and delete what has expired. One call at a time."""
        if runs := self._loose_runs():
            first, oldest = next(iter(runs[0].items()))
            if self.last - first >= PAGE_TRIPS or now_s - oldest.rows["recorded_s"][0] >= min(PAGE_S, life_s / 24):
                for run in runs:
                    await self._bind(run)
        expired = [page for page in self._pages if page.recorded_s + life_s <= now_s]
        self._drop(expired)
        for page in expired:
            self._sums.pop(page.first, None)

    async def read(self, selection: Selection) -> AsyncIterator[tuple[Ints, TripRows]]:
        """The trips that have ended by now, in order, with their numbers. Raises `StoreError` if the store is away."""
        batches = await self._batches(selection)
        return (await asyncio.to_thread(selected, selection, first, trips) async for first, trips in batches)

    async def summary(self, selection: Selection) -> Summary:
        """Each page is read once, unless the selection has only a part of it."""
        whole = [page for page in self._pages if selection.covers(page)]
        partial = [page for page in self._pages if selection.touches(page) and not selection.covers(page)]
        runs = self._loose_runs(selection.after)
        if partial:
            await self._committer.stored(patient=False)
        parts = [await self._total_of(whole)]
        for page in partial:
            if trips := await self._open(page):
                parts.append(await asyncio.to_thread(self._sum, selection, page.first, [trips]))
        for run in runs:
            parts.append(await asyncio.to_thread(self._sum, selection, min(run), list(run.values())))
        return Summary.total(parts)

    def _parse(self, body: bytes) -> TripRows:
        return TripRows.from_bytes(body)

    def _join(self, batches: list[TripRows]) -> TripRows:
        return TripRows.join(batches)

    def _page_of(self, first: int, batch: TripRows) -> Page:
        """Also keeps the page's sums, while its trips are at hand."""
        self._sums[first] = Summary.of(batch, self._zone)
        ended_s = batch.ended_s.round(3)
        recorded_s = float(batch.rows["recorded_s"].max())
        return Page(first, batch.size, recorded_s, float(ended_s.min()), float(ended_s.max()))

    def _sum(self, selection: Selection, first: int, parts: list[TripRows]) -> Summary:
        return Summary.of(selected(selection, first, TripRows.join(parts))[1], self._zone)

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
