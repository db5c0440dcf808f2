"""Letting incidents go first. A cycle takes all cores, and would double the time that their routes take to get out."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Awaitable, Callable, Iterator

from tfo.optimize.deadline import Deadline

# A cycle gives way within one spell of this share of its budget, and not once the second share has passed.
SPELL_SHARE = 0.2
LATEST_SHARE = 0.5
LONGEST_PUBLISHING_S = 1.0  # a broker or store that is away must not hold up every cycle


class Preemption:
    """`published` waits until the brokers have all that has been decided."""

    def __init__(self, published: Callable[[], Awaitable[None]]) -> None:
        self._published = published
        self._deciding = 0
        self._releasing: asyncio.Task[None] | None = None
        self._clear = threading.Event()
        self._clear.set()

    @property
    def is_claimed(self) -> bool:
        return not self._clear.is_set()

    @contextlib.contextmanager
    def claim(self) -> Iterator[None]:
        """Hold cycles up during this block, and then until what it decided is published."""
        self._deciding += 1
        self._clear.clear()
        try:
            yield
        finally:
            self._deciding -= 1
            if self._releasing:
                self._releasing.cancel()
            self._releasing = asyncio.create_task(self._release())

    def deadline(self, started: float, budget_s: float) -> Deadline:
        """A cycle's deadline. Its threads give way where they read the clock: between stages and within searches."""
        until = started + LATEST_SHARE * budget_s

        def clock() -> float:
            nonlocal until
            if not self._clear.is_set():
                until = min(until, time.monotonic() + SPELL_SHARE * budget_s)
                self._clear.wait(until - time.monotonic())
            return time.monotonic()

        return Deadline(started + budget_s, clock)

    async def _release(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(LONGEST_PUBLISHING_S):
                await self._published()
        if not self._deciding:
            self._clear.set()
