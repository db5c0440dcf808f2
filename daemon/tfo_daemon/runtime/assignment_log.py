"""The newest assignment of every vehicle, in the order of publishing.

Readers keep a cursor instead of a queue, so a slow one costs no memory and skips only what is outdated.
"""

import asyncio
import secrets
from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple

WITHDRAWALS_KEPT = 100_000


class LogEntry(NamedTuple):
    sequence: int
    vehicle_id: str
    payload: bytes | None  # None: the vehicle was forgotten


class AssignmentLog:
    """A withdrawal is kept only until each of the `brokers` has been told of it."""

    def __init__(self, brokers: Iterable[str] = ()) -> None:
        self._told = dict.fromkeys(brokers, 0)
        self.sequence = 0
        self.closed = False
        self._life = secrets.token_hex(4)
        self._entries: OrderedDict[str, LogEntry] = OrderedDict()
        self._withdrawn: OrderedDict[str, int] = OrderedDict()
        self._news = asyncio.Event()
        self._progress = asyncio.Event()

    def post(self, updates: Iterable[tuple[str, bytes | None]]) -> None:
        before = self.sequence
        for vehicle_id, payload in updates:
            self.sequence += 1
            self._entries[vehicle_id] = LogEntry(self.sequence, vehicle_id, payload)
            self._entries.move_to_end(vehicle_id)
            self._withdrawn.pop(vehicle_id, None)
            if payload is None:
                self._withdrawn[vehicle_id] = self.sequence
        self._drop_withdrawals()
        if self.sequence > before:
            self._news.set()
            self._news = asyncio.Event()

    def told(self, broker: str, sequence: int) -> None:
        self._told[broker] = sequence
        self._drop_withdrawals()
        self._progress.set()
        self._progress = asyncio.Event()

    async def all_told(self) -> None:
        """Wait until every broker has what is on the assignment log now."""
        sequence = self.sequence
        while any(told < sequence for told in self._told.values()):
            await self._progress.wait()

    def _drop_withdrawals(self) -> None:
        withdrawn = self._withdrawn
        told = min(self._told.values(), default=self.sequence)
        while withdrawn and (len(withdrawn) > WITHDRAWALS_KEPT or next(iter(withdrawn.values())) <= told):
            del self._entries[withdrawn.popitem(last=False)[0]]

    def close(self) -> None:
        self.closed = True
        self._news.set()

    def cursor(self, sequence: int) -> str:
        """A place on this log, for a client to come back with."""
        return f"{self._life}-{sequence}"

    def resume(self, cursor: str | None) -> int:
        """The sequence of a cursor. One from before a restart starts again from the beginning."""
        life, _, sequence = (cursor or "").partition("-")
        return int(sequence) if life == self._life and sequence.isdecimal() and len(sequence) < 20 else 0

    def get(self, vehicle_id: str) -> bytes | None:
        return self._entries[vehicle_id].payload if vehicle_id in self._entries else None

    def since(self, sequence: int) -> list[LogEntry]:
        """What was posted after `sequence`, oldest first."""
        newer = []
        for entry in reversed(self._entries.values()):
            if entry.sequence <= sequence:
                break
            newer.append(entry)
        return newer[::-1]

    async def wait(self, sequence: int) -> list[LogEntry]:
        """`since`, as soon as there is anything or the assignment log is closed."""
        while not (newer := self.since(sequence)) and not self.closed:
            await self._news.wait()
        return newer
