"""Storing each decision and then posting it to the assignment log, only while this daemon surely owns the region.

A shared store can fail in two more ways than a file: it can be away, and another daemon can take it over.

- Each commit sets `RESERVED_VERSIONS` aside beyond those in use, and a successor starts above them. So while the store
  is away, assignments may be posted before they are stored, and still no version is ever used twice.
- Each commit that the store takes gives `OWNERSHIP_S` in which to post and publish. A successor first has the store
  turn this daemon away, and then waits that long. While the store is away, `confirm_owner` renews that time instead.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable

import structlog

from tfo_daemon.retrying import LONGEST_STORE_WAIT_S, until_done
from tfo_daemon.runtime.assignment_log import AssignmentLog
from tfo_daemon.stores.backup_file import backup_of
from tfo_daemon.stores.base import Commit, Deposed, Forgotten, Rows, Store, StoreError
from tfo_daemon.telemetry.health import Health

RESERVED_VERSIONS = 100_000
OWNERSHIP_S = 4.0
HEARTBEAT_S = 1.0
TICK_S, SILENT_TICKS = 0.25, 6  # counted in ticks, so that a pause of this process is not blamed on the store
LAST_SAVE_S = 5.0

ConfirmOwner = Callable[[], Awaitable[bool]]


async def _alone() -> bool:
    return True


class Committer:
    """`confirm_owner` says whether the region is still this daemon's. It is not asked after `takeover_s` of doubt."""

    def __init__(
        self,
        region: str,
        store: Store,
        assignment_log: AssignmentLog,
        health: Health,
        takeover_s: float,
        confirm_owner: ConfirmOwner | None = None,
    ) -> None:
        self._region = region
        self._store = store
        self._assignment_log = assignment_log
        self._health = health
        self._takeover_s = takeover_s
        self._confirm_owner = confirm_owner or _alone
        self._connection = health.connection(store.name, region)
        self._everything = Commit()
        self._unsaved = Commit()
        self._unposted: list[Rows] = [{}]  # the last is that of `_unsaved`; one before it is being saved
        self._added = self._stored = self._posted = 0  # counts of additions
        self._reserved = self._refusals = self._refusals_at_load = self._failures = 0
        self._confirmed_at = -math.inf
        self._saving_ticks: int | None = None
        self._error: StoreError | None = None  # of the last save
        self._ended: StoreError | None = None
        self._work = asyncio.Event()
        self._progress = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []

    async def load(self) -> Commit:
        """What the store holds, as soon as it answers. Nothing is saved or posted until `start`."""
        stored = await until_done(self._load, LONGEST_STORE_WAIT_S)
        self._connection.up()
        self._start_at = time.monotonic() + (0 if stored.final else OWNERSHIP_S)
        self._everything.update(stored)
        self._unposted[-1] |= stored.assignments
        self._refusals = self._refusals_at_load = self._store.refusals
        return stored

    async def start(self) -> None:
        """Wait until a former owner can no longer publish, and then store and post what was loaded and added."""
        await asyncio.sleep(self._start_at - time.monotonic())
        self._added += 1
        self._tasks = [asyncio.create_task(self._write())]
        if self._store.shared:
            self._tasks.append(asyncio.create_task(self._watch()))
        await self._until(lambda: self._posted > 0, patient=self._store.shared)

    @property
    def former_owner_was_alive(self) -> bool:
        """Whether the store has turned one away since `load`, as of the last save."""
        return self._store.refusals > self._refusals_at_load

    def add(self, commit: Commit) -> None:
        if not commit or self._ended:
            return
        self._added += 1
        self._unsaved.update(commit)
        self._unposted[-1] |= commit.assignments
        everything = self._everything
        everything.update(commit)
        everything.archive.clear()
        for kept, rows in zip(everything.tables.values(), commit.tables.values(), strict=True):
            for name in [name for name, payload in rows.items() if payload is None]:
                del kept[name]
        self._health.unsaved.labels(self._region).set(len(self._unsaved))
        self._work.set()
        self._post_unstored()

    def state(self) -> Commit:
        """A copy of all that has been loaded and added."""
        state = Commit(final=True)
        state.update(self._everything)
        return state

    async def backup(self) -> AsyncIterator[bytes]:
        """A backup of all that has been added by now, piece by piece. Raises `StoreError` if the store is away."""
        state = self.state()
        await self.stored(patient=False)
        return backup_of(self._region, state, self._store)

    async def archived(self, name: str) -> bytes | None:
        """What the store's archive has under a name. What was added is there only once it is `stored`."""
        return await self._store.read(name)

    async def posted(self, *, patient: bool = False) -> None:
        """Wait until all that was added is on the assignment log. Unless `patient`, a failed save raises its error."""
        mark = self._added
        await self._until(lambda: self._posted >= mark, patient=patient)

    async def stored(self, *, patient: bool) -> None:
        """Wait until all that was added is stored. Unless `patient`, a failed save raises its `StoreError`."""
        mark = self._added
        await self._until(lambda: self._stored >= mark, patient=patient)

    async def ownership(self) -> None:
        """Wait until no other daemon can be publishing for the region."""
        await self._until(self._has_ownership, patient=True)

    async def deposition(self) -> None:
        """Raises `Deposed` when that happens."""
        await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in self._tasks:
            if task.done():
                task.result()

    async def close(self) -> None:
        """Store what is left, and give the unused versions back, so that a successor can start at once."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        ended = self._ended
        self._ended = self._ended or StoreError("this daemon no longer serves the region")
        self._announce()
        if self._tasks and not ended:
            commit = self._next_commit()
            commit.highest_version = self._everything.highest_version
            commit.final = True
            try:
                await asyncio.wait_for(self._store.save(commit), LAST_SAVE_S)
            except (StoreError, TimeoutError) as error:
                structlog.get_logger().warning("the last save failed", region=self._region, error=str(error))
        await self._store.close()
        self._connection.close()

    async def _until(self, reached: Callable[[], bool], *, patient: bool) -> None:
        failures = self._failures
        while not self._ended and not reached():
            if not patient and self._error and self._failures > failures:
                raise StoreError(str(self._error))
            await self._progress.wait()
        if self._ended:
            raise type(self._ended)(str(self._ended))

    def _announce(self) -> None:
        self._progress.set()
        self._progress = asyncio.Event()

    def _has_ownership(self) -> bool:
        return not self._store.shared or time.monotonic() < self._confirmed_at + OWNERSHIP_S

    def is_away(self) -> bool:
        return self._error is not None or (self._saving_ticks or 0) >= SILENT_TICKS

    async def _load(self) -> Commit | None:
        try:
            return await self._store.load()
        except StoreError as error:
            self._connection.down(error)
            return None

    async def _write(self) -> None:
        while True:
            await until_done(self._save, LONGEST_STORE_WAIT_S)
            if self._posted == self._added:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(HEARTBEAT_S if self._store.shared else None):
                        await self._work.wait()

    def _next_commit(self) -> Commit:
        commit = self._unsaved
        self._unsaved = Commit()
        if commit.whole:
            commit = Commit(whole=True, archive=commit.archive)
            commit.update(self._everything)
        commit.highest_version = self._everything.highest_version + RESERVED_VERSIONS * self._store.shared
        return commit

    async def _save(self) -> Commit | None:
        """Returns what it stored, or None if the store is away."""
        self._work.clear()
        commit = self._next_commit()
        mark = self._added
        started = time.monotonic()
        self._unposted.append({})
        self._saving_ticks = 0
        try:
            await self._store.save(commit)
        except BaseException as error:
            self._put_back(commit, whole=isinstance(error, Forgotten))
            if isinstance(error, Deposed):
                self._ended = error
            if self._ended or not isinstance(error, StoreError):
                raise
            self._error = error
            self._failures += 1
            self._health.metrics.store_failures.labels(self._region).inc()
            self._connection.down(error)
        else:
            self._error = None
            self._stored = mark
            self._reserved = commit.highest_version
            self._confirmed_at = max(self._confirmed_at, started)
            self._connection.up()
            self._health.store_seconds.labels(self._region).observe(time.monotonic() - started)
            if self._has_ownership():
                self._post_stored(mark)
        finally:
            self._saving_ticks = None
            self._unposted = [self._unposted[0] | self._unposted[1]]
            self._health.unsaved.labels(self._region).set(len(self._unsaved))
            self._announce()
        self._post_unstored()
        return None if self._error else commit

    def _put_back(self, commit: Commit, *, whole: bool) -> None:
        """In a long outage the deletions would pile up, so past a point all is written anew instead."""
        commit.update(self._unsaved)
        piled_up = len(commit) > 2 * len(self._everything) + 1000
        self._unsaved = Commit(whole=True, archive=commit.archive) if whole or commit.whole or piled_up else commit
        for rows in self._unposted if piled_up else ():
            for name in [name for name in rows if name not in self._everything.assignments]:
                if self._assignment_log.get(name) is None:
                    del rows[name]

    def _post_stored(self, mark: int) -> None:
        if self._refusals != self._store.refusals:
            # A former owner has woken. Should a record of its have slipped out, ours must be the last word again.
            self._refusals = self._store.refusals
            self._assignment_log.post([(entry.vehicle_id, entry.payload) for entry in self._assignment_log.since(0)])
        self._assignment_log.post(self._unposted[0].items())
        self._unposted[0] = {}
        self._posted = max(self._posted, mark)

    def _post_unstored(self) -> None:
        covered = self._store.shared and self._everything.highest_version <= self._reserved
        if self._posted < self._added and covered and self.is_away() and self._has_ownership():
            for rows in self._unposted:
                self._health.unstored.labels(self._region).inc(len(rows))
                self._assignment_log.post(rows.items())
                rows.clear()
            self._posted = self._added
            self._announce()

    async def _watch(self) -> None:
        """Notice a store that says nothing, and renew the ownership without it."""
        while True:
            await asyncio.sleep(TICK_S)
            if self._saving_ticks is not None:
                self._saving_ticks += 1
                if self._saving_ticks == SILENT_TICKS:
                    self._connection.down(StoreError("the store does not answer"))
            asked_at = time.monotonic()
            if self.is_away() and HEARTBEAT_S < asked_at - self._confirmed_at < self._takeover_s:
                if await self._confirm_owner():
                    self._confirmed_at = max(self._confirmed_at, asked_at)
                    self._announce()
            self._post_unstored()
