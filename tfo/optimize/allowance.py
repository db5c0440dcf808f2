"""The cap on paid solver time, and its pace."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Protocol

from tfo.optimize.backend import Fallback

HOUR_S = 3600.0
SAVED_S = 60.0  # of the hour's pace, which may go unused and be spent later
YIELD_S = 30.0  # for which the region with the most jobs lets the others go first. Less than SAVED_S.


class Booking(NamedTuple):
    time_s: float
    seconds: float
    region: str


Revision = Callable[[list[Booking], float], list[Booking]]


class Ledger(Protocol):
    """Where bookings are kept. All who share one share the cap."""

    def revise(self, revision: Revision) -> None:
        """Replace the bookings with `revision(bookings, now_s)`, with no other writer in between.

        Returns once the bookings are stored, and raises `Fallback` if it cannot be sure of that.
        """


class MemoryLedger:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._bookings: list[Booking] = []
        self._lock = threading.Lock()

    def revise(self, revision: Revision) -> None:
        with self._lock:
            self._bookings = revision(self._bookings, self._clock())


class Allowance:
    """Paid seconds in any sliding hour. A job is booked in full before it is sent, whatever becomes of it.

    With `paced`, they are also spread over the hour, and among the regions that want them.
    """

    def __init__(
        self, seconds_per_hour: float, ledger: Ledger | None = None, region: str = "", *, paced: bool = True
    ) -> None:
        self._cap_s = seconds_per_hour
        self._ledger = ledger or MemoryLedger()
        self._region = region
        self._paced = paced

    def check(self, seconds: float) -> None:
        """Raises `Fallback` if these seconds could not be booked now."""
        self._ledger.revise(lambda bookings, now_s: self._with(seconds, bookings, now_s)[:-1])

    def book(self, seconds: float) -> None:
        """Raises `Fallback` if they may not be spent."""
        self._ledger.revise(lambda bookings, now_s: self._with(seconds, bookings, now_s))

    def _with(self, seconds: float, bookings: list[Booking], now_s: float) -> list[Booking]:
        # A booking that lies an hour ahead was made by a clock that has since been put right.
        recent = [booking for booking in bookings if abs(now_s - booking.time_s) < HOUR_S]
        if sum(booking.seconds for booking in recent) + seconds > self._cap_s + 1e-9:
            raise Fallback("paid_cap", "paid_seconds_per_hour is used up")
        if self._paced and recent and now_s < self._due_s(recent):
            raise Fallback("paid_cap", "the rest of paid_seconds_per_hour is for later in the hour")
        return [*recent, Booking(now_s, seconds, self._region)]

    def _due_s(self, bookings: list[Booking]) -> float:
        """When an even pace will have paid for these bookings, and it is this region's turn.

        All regions' cycles start on the same beat, so without turns the quickest would get every job.
        """
        due_s = -math.inf
        for booking in bookings:
            due_s = max(due_s, booking.time_s - SAVED_S) + HOUR_S * booking.seconds / self._cap_s
        jobs = Counter(booking.region for booking in bookings)
        return due_s + YIELD_S * (jobs[self._region] == max(jobs.values()))
