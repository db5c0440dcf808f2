"""Finding a message that crashes or hangs the daemon, which its broker would otherwise deliver again for ever.

A record stands in the store while a region is served, so whoever finds one knows that the last run did not end
cleanly. Each message that a broker may be delivering again is then named in that record before it is read, and one
that the next run finds named there has ended the daemon twice. A run after a clean stop pays nothing for this.
"""

import asyncio
import contextlib
import hashlib
import math
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

import msgspec
import structlog

from tfo_daemon.runtime.committer import Committer
from tfo_daemon.stores.base import Commit, Record, StoreError
from tfo_daemon.telemetry.health import Health

T = TypeVar("T")

RECORD = "run"
GROUPS = 16  # of a batch. The messages of a group that ends the daemon are tried one by one in the next run.
STORING_S = 1.0
POISON = "the daemon crashed or hung on this message twice, so it is set aside unread"


class _Run(Record):
    reading: list[str]  # digests, as are the others
    suspects: list[str]
    poison: list[str]


class PoisonDetector:
    def __init__(self, region: str, committer: Committer, health: Health) -> None:
        self.after_clean_stop = True
        self._region = region
        self._committer = committer
        self._health = health
        self._set_aside = health.poison.labels(region)
        self._is_stopping = False
        self._suspects: set[str] = set()
        self._poison: set[str] = set()
        self._accused: set[str] = set()

    def begin(self, stored: Commit) -> None:
        last = stored.record(RECORD, _Run)
        self.after_clean_stop = stored.final and last is None
        if last:
            self._suspects = {*last.suspects, *last.reading}
            self._accused = {*last.reading} - {*last.poison} if len(last.reading) == 1 else set()
            self._poison = {*last.poison, *self._accused}
        self._note([])

    def acquit_if_handed_over(self) -> None:
        """Call it once the committer has started. An owner that lost the region alive could not strike its note out."""
        if self._committer.former_owner_was_alive:
            self._poison -= self._accused
            self._note([])

    def stop(self) -> None:
        """A message that is named stays so: the stop may be the answer to its hang."""
        self._is_stopping = True

    def end(self) -> None:
        """The region has stopped. That is a clean stop unless it leaves work behind that is stuck."""
        if not self._health.watchdog.is_stuck(self._region):
            self._committer.add(Commit(records={RECORD: None}))

    def is_poison(self, payload: bytes) -> bool:
        if not self._poison or _digest(payload) not in self._poison:
            return False
        structlog.get_logger().error(POISON, region=self._region, begins=repr(payload[:200]))
        self._set_aside.inc()
        return True

    def groups(self, payloads: Sequence[bytes]) -> list[slice]:
        """The runs of these messages to try together, in order."""
        alone = [at for at, payload in enumerate(payloads) if _digest(payload) in self._suspects]
        evenly = range(0, len(payloads), max(math.ceil(len(payloads) / GROUPS), 1))
        starts = sorted({*evenly, *alone, *(at + 1 for at in alone), len(payloads)})
        return list(map(slice, starts, starts[1:]))

    async def attempt(self, payloads: Sequence[bytes], read: Callable[[], Awaitable[T]]) -> T:
        """Only one goes on at a time, and to its end, so that no message is named while another does the harm."""
        return await asyncio.shield(self._attempt(payloads, read))

    async def _attempt(self, payloads: Sequence[bytes], read: Callable[[], Awaitable[T]]) -> T:
        async with self._health.on_trial:
            if not self._committer.is_away():  # Routes must not wait for the store.
                self._note([_digest(payload) for payload in payloads])
                with contextlib.suppress(StoreError, TimeoutError):
                    await asyncio.wait_for(self._committer.stored(patient=False), STORING_S)
            try:
                return await read()
            finally:
                self._note([])

    def _note(self, reading: list[str]) -> None:
        run = _Run(reading=reading, suspects=sorted(self._suspects), poison=sorted(self._poison))
        if not self._is_stopping:
            self._committer.add(Commit(records={RECORD: msgspec.json.encode(run)}))


def _digest(payload: bytes) -> str:
    return hashlib.sha256(payload).hexdigest()[:16]
