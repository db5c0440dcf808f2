"""A numbered series of records that is too long for memory, such as a region's ended trips or its journal.

The newest records are *loose*: they are in the store's `records`, each batch in the commit that made it. They are then
bound into a *page* in the store's archive, of which memory holds only an entry in the index. Records expire by the
page. Numbers count from 1 and are never used twice, so they jump after a restore.
"""

import abc
import asyncio
import math
from collections.abc import AsyncIterator, Iterable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import msgspec
import structlog

from tfo_daemon.runtime.committer import Committer
from tfo_daemon.stores.base import Commit, Record, Rows

PAGE_S = 3600.0


class _Sized(Protocol):
    @property
    def size(self) -> int: ...

    def to_bytes(self, *, packed: bool = False) -> bytes: ...


B = TypeVar("B", bound=_Sized)  # a batch of records


class _Count(Record):
    bound: int  # it outlives the pages, so that no number is used twice


class Page(Record):
    first: int
    size: int
    recorded_s: float  # its last record, by the daemon's clock
    from_s: float = msgspec.field(name="ended_from_s")  # the span of the times by which records are selected
    to_s: float = msgspec.field(name="ended_to_s")
    stored_bytes: int = 0


class Selection(NamedTuple):
    """The records with a number above `after`, and a time from `since_s` and before `until_s`."""

    after: int = 0
    since_s: float = -math.inf
    until_s: float = math.inf

    def touches(self, page: Page) -> bool:
        in_time = page.to_s >= self.since_s and page.from_s < self.until_s
        return in_time and page.first + page.size - 1 > self.after

    def covers(self, page: Page) -> bool:
        return page.first > self.after and page.from_s >= self.since_s and page.to_s < self.until_s


class Series(NamedTuple):
    """The names in the store. The first two are followed by the number of a batch's first record."""

    loose: str
    page: str
    counter: str


class PagedArchive(abc.ABC, Generic[B]):
    def __init__(self, committer: Committer, stored: Commit, series: Series) -> None:
        self._committer = committer
        self._series = series
        pages = (stored.record(name, Page) for name in stored.records if name.startswith(series.page))
        self._pages = sorted(filter(None, pages), key=lambda page: page.first)
        bodies = {name: body for name, body in stored.records.items() if name.startswith(series.loose) and body}
        firsts = sorted(int(name.removeprefix(series.loose)) for name in bodies)
        self._loose = {first: self._parse(bodies[f"{series.loose}{first}"]) for first in firsts}
        count = stored.record(series.counter, _Count)
        ends = (first + batch.size - 1 for first, batch in self._loose.items())
        self.last = max(count.bound if count else 0, stored.restored_floor, *ends)
        self._news = asyncio.Event()

    @abc.abstractmethod
    def _parse(self, body: bytes) -> B: ...

    @abc.abstractmethod
    def _join(self, batches: list[B]) -> B: ...

    @abc.abstractmethod
    def _page_of(self, first: int, batch: B) -> Page:
        """It runs on another thread."""

    def add(self, batches: Sequence[B]) -> Rows:
        """Returns the records to commit at once, before anything else runs."""
        records: Rows = {}
        for batch in batches:
            self._loose[self.last + 1] = batch
            records[f"{self._series.loose}{self.last + 1}"] = batch.to_bytes()
            self.last += batch.size
        if batches:
            self._news.set()
            self._news = asyncio.Event()
        return records

    async def wait(self, after: int) -> None:
        while self.last <= after:
            await self._news.wait()

    async def _batches(self, selection: Selection) -> AsyncIterator[tuple[int, B]]:
        """Those that may hold a part of the selection, as of now, each with its first number.

        Raises `StoreError` if the store is away. A number that is not stored might be used again by a successor.
        """
        pages = [page for page in self._pages if selection.touches(page)]
        runs = self._loose_runs(selection.after)
        await self._committer.stored(patient=False)

        async def batches() -> AsyncIterator[tuple[int, B]]:
            for page in pages:
                if batch := await self._open(page):
                    yield page.first, batch
            for run in runs:
                yield min(run), await asyncio.to_thread(self._join, list(run.values()))

        return batches()

    def _loose_runs(self, after: int = 0) -> list[dict[int, B]]:
        """The loose batches that reach beyond a number, parted where the numbers jump."""
        runs: list[dict[int, B]] = []
        following = None
        for first, batch in self._loose.items():
            if first + batch.size - 1 > after:
                if first != following:
                    runs.append({})
                runs[-1][first] = batch
                following = first + batch.size
        return runs

    async def _bind(self, run: dict[int, B]) -> None:
        """`run` is the oldest loose batches, with no jump between them."""
        page, commit = await self._packed(min(run), await asyncio.to_thread(self._join, list(run.values())))
        self._pages.append(page)
        for first in run:
            del self._loose[first]
            commit.records[f"{self._series.loose}{first}"] = None
        commit.records[self._series.counter] = msgspec.json.encode(_Count(page.first + page.size - 1))
        self._committer.add(commit)

    async def _packed(self, first: int, batch: B) -> tuple[Page, Commit]:
        page, body = await asyncio.to_thread(lambda: (self._page_of(first, batch), batch.to_bytes(packed=True)))
        page.stored_bytes = len(body)
        name = self._name_of(page)
        return page, Commit(records={name: msgspec.json.encode(page)}, archive={name: body})

    def _drop(self, pages: Iterable[Page]) -> None:
        names: Rows = dict.fromkeys(map(self._name_of, pages))
        self._pages = [page for page in self._pages if self._name_of(page) not in names] if names else self._pages
        self._committer.add(Commit(records=names, archive=names))

    async def _open(self, page: Page) -> B | None:
        if body := await self._committer.archived(self._name_of(page)):
            return await asyncio.to_thread(self._parse, body)
        if page in self._pages:
            structlog.get_logger().warning("the store has lost a page", name=self._name_of(page), records=page.size)
        return None

    def _name_of(self, page: Page) -> str:
        return f"{self._series.page}{page.first}"
