"""Reading a broker's messages, and owing their answers until their effect is stored."""

import asyncio
import functools
import itertools
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from tfo_daemon.protocol.decoding import Batch
from tfo_daemon.protocol.messages import DeadLetter, IncidentAck, Position, encode
from tfo_daemon.runtime.intake.poison_messages import POISON
from tfo_daemon.runtime.intake.position_queue import Remarks
from tfo_daemon.runtime.region import GONE, Region
from tfo_daemon.stores.base import StoreError

MAX_ACKS_OWED = 10_000
LETTERS_A_MESSAGE = 10  # a batch with more bad items than this gets one more letter that counts them
EXCERPT_BYTES = 1024

_Read = Callable[[Sequence[str], Sequence[bytes]], Awaitable[list[DeadLetter]]]  # takes topics and their payloads


def dead_letter(topic: str, error: str, payload: bytes) -> DeadLetter:
    return DeadLetter(topic, error, payload[:EXCERPT_BYTES].decode(errors="replace"))


class BrokerIntake:
    """A broker's messages for one region, from when they are read until their effect is stored.

    Reading never waits for the store, so routes keep coming while it is away. Only `settle` does.
    """

    def __init__(self, region: Region, transport: str) -> None:
        self.region = region
        self._transport = transport
        self._applied: asyncio.Future[Remarks | None] | None = None
        self._acks: list[IncidentAck] = []
        self._unapplied: list[DeadLetter] = []
        self._owing_since = 0.0

    @property
    def owes_too_much(self) -> bool:
        """No more incidents may be read while this is so."""
        return len(self._acks) >= MAX_ACKS_OWED

    async def positions(
        self, topics: Sequence[str], payloads: Sequence[bytes], again: bool = False
    ) -> list[DeadLetter]:
        """`again` says that some of them may have been delivered to an earlier run."""
        return await self._with_care(self._read_positions, topics, payloads, again)

    async def incidents(
        self, topics: Sequence[str], payloads: Sequence[bytes], again: bool = False
    ) -> list[DeadLetter]:
        self._owing_since = self._owing_since if self._acks else time.monotonic()
        letters = await self._with_care(self._read_incidents, topics, payloads, again)
        self._acks += [IncidentAck(None, "refused", error=letter.error) for letter in letters]
        return letters

    async def _with_care(
        self, read: _Read, topics: Sequence[str], payloads: Sequence[bytes], again: bool
    ) -> list[DeadLetter]:
        """Set poison aside and, after a crash, read the rest in a way that would show it to be poison."""
        probation = self.region.poison_detector
        if probation.after_clean_stop:
            return await read(topics, payloads)
        sound = [not probation.is_poison(payload) for payload in payloads]
        letters = [dead_letter(topics[at], POISON, payloads[at]) for at in range(len(sound)) if not sound[at]]
        self.region.health.dead_letters.labels(self.region.name, self._transport).inc(len(letters))
        topics = list(itertools.compress(topics, sound))
        payloads = list(itertools.compress(payloads, sound))
        if not again:
            return letters + await read(topics, payloads)

        async def read_to_the_end(group: slice) -> list[DeadLetter]:
            found = await read(topics[group], payloads[group])
            if self._applied:
                await self._applied
            return found

        for group in probation.groups(payloads):
            letters += await probation.attempt(payloads[group], functools.partial(read_to_the_end, group))
        return letters

    async def _read_positions(self, topics: Sequence[str], payloads: Sequence[bytes]) -> list[DeadLetter]:
        positions, spoilt = await self.region.decode_all(self.region.positions, payloads, self._transport, topics)
        self._applied = self.region.position_queue.put(positions, self._transport)
        self._applied.add_done_callback(functools.partial(self._note_unapplied, topics, positions))
        return self._letters(topics, payloads, spoilt)

    def _note_unapplied(
        self, topics: Sequence[str], positions: list[Position], applied: asyncio.Future[Remarks | None]
    ) -> None:
        """A fleet over the limit is refused at every report, so only a few of those become letters."""
        if (why := applied.result()) and len(self._unapplied) < LETTERS_A_MESSAGE:
            refused = [(index, each.text) for index, each in why.items() if each.is_refusal][:LETTERS_A_MESSAGE]
            self._unapplied += [dead_letter(topics[0], error, encode(positions[index])) for index, error in refused]
            self.region.health.dead_letters.labels(self.region.name, self._transport).inc(len(refused))

    async def _read_incidents(self, topics: Sequence[str], payloads: Sequence[bytes]) -> list[DeadLetter]:
        incidents, spoilt = await self.region.decode_all(self.region.incidents, payloads, self._transport)
        acks = await self.region.apply_incidents(incidents, self._transport, may_repeat=True)
        self._acks += acks
        return self._letters(topics, payloads, spoilt)

    def settle(self, *, durably: bool = True) -> Awaitable[tuple[list[IncidentAck], list[DeadLetter]]]:
        """Wait until all that was read before this call is stored. Gives the answers now to be sent.

        Unless `durably`, it is enough that its routes are posted, which differs only while a shared store is away.
        """
        applied = self._applied
        acks = self._acks
        since = self._owing_since
        self._acks = []

        async def wait() -> tuple[list[IncidentAck], list[DeadLetter]]:
            if applied and await asyncio.shield(applied) is None:
                raise StoreError(GONE)
            await asyncio.sleep(0)  # If that has only just finished, its refusals are yet to be noted.
            committer = self.region.committer
            await (committer.stored if durably else committer.posted)(patient=True)
            self.region.note_stored(acks, since)
            letters = self._unapplied
            self._unapplied = []
            return acks, letters

        return wait()

    def _letters(
        self, topics: Sequence[str], payloads: Sequence[bytes], spoilt: dict[int, Batch[Any]]
    ) -> list[DeadLetter]:
        letters = []
        for at, batch in spoilt.items():
            errors = [
                f"item {refusal.index}: {refusal.error}" if batch.is_array else refusal.error
                for refusal in batch.refused[:LETTERS_A_MESSAGE]
            ]
            if len(batch.refused) > LETTERS_A_MESSAGE:
                errors.append(f"and {len(batch.refused) - LETTERS_A_MESSAGE} more items")
            letters += [dead_letter(topics[at], error, payloads[at]) for error in errors]
        self.region.health.dead_letters.labels(self.region.name, self._transport).inc(len(letters))
        return letters
