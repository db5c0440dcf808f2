"""A region's journal: every assignment, and every change to an incident, a profile or an alert, with who made it.

An entry is in the same commit as the change that it tells of, so a crash loses none that was acknowledged.
"""

import asyncio
import itertools
from collections.abc import AsyncIterator, Iterator
from typing import NamedTuple

import msgspec

from tfo_daemon.core.changes import Changes
from tfo_daemon.core.incidents.registry import IncidentRecord
from tfo_daemon.protocol.journal import ProfileChange
from tfo_daemon.protocol.messages import encode
from tfo_daemon.runtime.archives.journal_entries import JournalBatch, JournalSearch, Key
from tfo_daemon.runtime.archives.paging import PAGE_S, Page, PagedArchive, Series
from tfo_daemon.runtime.committer import Committer
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.base import Commit

JOURNAL = Series("journal/loose/", "journal/page/", "journal/count")
DAEMON = "tfo"
BATCH_ENTRIES = 500
PAGE_BYTES = 2**22  # before it is compressed
FEWEST_PAGES = 8  # in a full journal, so that dropping one loses little


class Act(NamedTuple):
    """Who asked for a step of the coordinator."""

    by: str = DAEMON
    profile: ProfileChange | None = None  # if the step changes one
    alert_id: str | None = None  # if it acknowledges one


BY_DAEMON = Act()


class _Digests(msgspec.Struct):
    digests: list[str]


class Journal(PagedArchive[JournalBatch]):
    def __init__(self, committer: Committer, stored: Commit, settings: DaemonSettings) -> None:
        super().__init__(committer, stored, JOURNAL)
        self._life_s = 86_400 * settings.keep_journal_days
        self._most_bytes = 1e6 * settings.journal_mb
        self._rewriting = asyncio.Lock()
        try:
            held = {name: msgspec.json.decode(body or b"", type=_Digests) for name, body in stored.incidents.items()}
        except (msgspec.DecodeError, UnicodeError):
            held = {}  # Restoring the incidents says what is wrong.
        self._last_words = {name: record.digests[-1:] for name, record in held.items()}

    @property
    def is_on(self) -> bool:
        return self._life_s > 0

    @property
    def oldest_s(self) -> float | None:
        """The time of the oldest entry that is kept."""
        loose = (time_s for batch in self._loose.values() for time_s in batch.times_s)
        return self._pages[0].from_s if self._pages else next(loose, None)

    def entries_of(self, changes: Changes, commit: Commit, now_s: float, act: Act = BY_DAEMON) -> list[JournalBatch]:
        """What to `add` for a step, causes first. It runs on the coordinator's thread."""
        entries = list(self._entries_of(changes, commit, round(now_s, 3), act)) if self.is_on else []
        batches = (entries[start : start + BATCH_ENTRIES] for start in range(0, len(entries), BATCH_ENTRIES))
        return [JournalBatch([key for key, _ in batch], [message for _, message in batch]) for batch in batches]

    def _entries_of(self, changes: Changes, commit: Commit, now_s: float, act: Act) -> Iterator[tuple[Key, bytes]]:
        changed = set()
        for record in filter(self._is_news, changes.incidents):
            changed.add(name := record.incident.incident_id)
            yield Key(now_s, "incident", act.by, None, (name,)), encode(record.incident)
        for name in changes.forgotten_incidents:
            self._last_words.pop(name, None)
        if act.profile:
            yield Key(now_s, "profile", act.by), encode(act.profile)
        # Of two for one vehicle in a step, only the later is ever published.
        for vehicle_id, assignment in {each.vehicle_id: each for each in changes.assignments}.items():
            causes = tuple(assignment.incident_ids or ())
            is_asked_for = not changes.incidents or not changed.isdisjoint(causes)
            if payload := commit.assignments[vehicle_id]:
                yield Key(now_s, "assignment", act.by if is_asked_for else DAEMON, vehicle_id, causes), payload
        for alert in changes.alerts:
            by = act.by if alert.alert_id == act.alert_id else DAEMON
            yield Key(now_s, "alert", by, alert.vehicle_id), encode(alert)

    def _is_news(self, record: IncidentRecord) -> bool:
        """A message that is sent again changes nothing. Nor does placing a stored incident on the map."""
        name = record.incident.incident_id
        before, self._last_words[name] = self._last_words.get(name), record.digests[-1:]
        return before != record.digests[-1:]

    async def read(self, search: JournalSearch) -> AsyncIterator[bytes]:
        """Runs of entries as JSON, oldest first. Raises `StoreError` if the store is away."""
        batches = await self._batches(search.selection)
        return (await asyncio.to_thread(entries.found, first, search) async for first, entries in batches)

    async def erase(self, vehicle_id: str) -> int:
        """Returns how many entries the vehicle had, once their erasure is stored."""
        total = 0
        async with self._rewriting:
            await self._committer.stored(patient=False)
            for first, batch in list(self._loose.items()):
                self._loose[first], erased = batch.without(vehicle_id)
                if erased:
                    self._committer.add(Commit(records={f"{JOURNAL.loose}{first}": self._loose[first].to_bytes()}))
                    total += erased
            for index, page in enumerate(self._pages):
                if entries := await self._open(page):
                    rest, erased = await asyncio.to_thread(entries.without, vehicle_id)
                    if erased:
                        self._pages[index], commit = await self._packed(page.first, rest)
                        self._committer.add(commit)
                        total += erased
                        await self._committer.stored(patient=False)
            await self._committer.stored(patient=False)
        return total

    async def tidy(self, now_s: float) -> None:
        """Bind the loose entries if they are many or old, and drop the pages that are too old or too many."""
        async with self._rewriting:
            while run := self._next_page(now_s):
                await self._bind(run)
            from_newest = itertools.accumulate(page.stored_bytes for page in reversed(self._pages))
            room = self._most_bytes - sum(batch.byte_count for batch in self._loose.values())
            self._drop(
                page
                for page, kept_bytes in zip(reversed(self._pages), from_newest, strict=True)
                if kept_bytes > room or page.recorded_s + self._life_s <= now_s or not self.is_on
            )

    def _next_page(self, now_s: float) -> dict[int, JournalBatch]:
        """The oldest loose batches, if they fill a page, are old, or are followed by a jump in the numbers."""
        runs = self._loose_runs()
        run = {}
        room = min(PAGE_BYTES, self._most_bytes / FEWEST_PAGES)
        for first, batch in runs[0].items() if runs else ():
            run[first] = batch
            if (room := room - batch.byte_count) <= 0:
                return run
        oldest_s = next((time_s for batch in run.values() for time_s in batch.times_s), now_s)
        is_old = now_s - oldest_s >= min(PAGE_S, self._life_s / 24)
        return run if is_old or len(runs) > 1 or not self.is_on else {}

    def _parse(self, body: bytes) -> JournalBatch:
        return JournalBatch.from_bytes(body)

    def _join(self, batches: list[JournalBatch]) -> JournalBatch:
        return JournalBatch.join(batches)

    def _page_of(self, first: int, batch: JournalBatch) -> Page:
        times_s = batch.times_s or [0.0]  # A page that is all erased expires at once.
        return Page(first, batch.size, max(times_s), min(times_s), max(times_s))
