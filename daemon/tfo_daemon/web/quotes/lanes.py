"""Where quotes wait and are worked out, so that they hold up neither the fleet nor each other."""

import asyncio
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

NICENESS = 5
# While a region decides something, quotes pause for at most the first time, and then go on for the second.
LONGEST_PAUSE_S = 0.25
SPELL_S = 0.025
LOOK_EVERY_S = 0.002
TURN_S = 0.003
QUICK_S = 0.001
LEARNED, FORGIVEN = 0.03, 0.01  # how far each quote that is taken, or passed on, moves the express lane's opinion

T = TypeVar("T")
GiveWay = Callable[[], None]


class Abandoned(ConnectionError):
    """The client has gone."""


class QuoteJob(NamedTuple):
    work: Callable[[GiveWay], Any]  # to be called with a function that it calls between its steps
    is_region_busy: Callable[[], bool]
    is_wanted: Callable[[], bool]


class Lane:
    """A thread, and the jobs that wait for it.

    Only work that is mostly in kernels may have a low priority. All other threads wait for one that holds the GIL.
    """

    def __init__(self, capacity: int, *, low_priority: bool = False) -> None:
        self._low_priority = low_priority
        self.capacity = capacity
        self._waiting = 0
        self._jobs: SimpleQueue[tuple[QuoteJob, asyncio.Future[Any]] | None] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._paused_s = -LONGEST_PAUSE_S  # when the present pause began

    @property
    def is_full(self) -> bool:
        return self._waiting >= self.capacity

    async def run(self, job: QuoteJob) -> Any:
        if self._thread is None:
            self._thread = threading.Thread(target=self._serve, name="tfo-quotes", daemon=True)
            self._thread.start()
        done = asyncio.get_running_loop().create_future()
        self._waiting += 1
        self._jobs.put((job, done))
        try:
            return await done
        finally:
            self._waiting -= 1

    def close(self) -> None:
        self._jobs.put(None)

    def _serve(self) -> None:
        if self._low_priority and sys.platform == "linux":  # Elsewhere a priority is the whole process's.
            with contextlib.suppress(OSError):
                thread = threading.get_native_id()
                os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + NICENESS)
        while self._do_next():
            pass

    def _do_next(self) -> bool:
        if (entry := self._jobs.get()) is None:
            return False
        job, done = entry

        def give_way() -> None:
            if job.is_region_busy():
                self._pause(job)
            if done.cancelled() or not job.is_wanted():
                raise Abandoned("the client did not wait for its quote")

        result = failure = None
        try:
            give_way()
            result = job.work(give_way)
        except Exception as error:
            failure = error
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            done.get_loop().call_soon_threadsafe(_settle, done, result, failure)
        return True

    def _pause(self, job: QuoteJob) -> None:
        if time.monotonic() > self._paused_s + LONGEST_PAUSE_S + SPELL_S:
            self._paused_s = time.monotonic()
        while job.is_region_busy() and time.monotonic() < self._paused_s + LONGEST_PAUSE_S:
            time.sleep(LOOK_EVERY_S)


class ExpressLane:
    """Answers on the event loop itself, where handing a quote to a thread would cost more than working it out.

    It takes none once it has used its time in one turn of the loop, and only one in many while they prove slow.
    """

    def __init__(self) -> None:
        self._spent_s = 0.0
        self._usual_s = 0.0

    def answer(self, work: Callable[[], T]) -> T | None:
        if self._spent_s > TURN_S or self._usual_s > QUICK_S:
            self._usual_s *= 1 - FORGIVEN
            return None
        if not self._spent_s:
            asyncio.get_running_loop().call_soon(self._next_turn)
        started = time.thread_time()
        result = work()
        took_s = time.thread_time() - started
        self._spent_s += took_s
        self._usual_s += (min(took_s, 100 * QUICK_S) - self._usual_s) * LEARNED
        return result

    def _next_turn(self) -> None:
        self._spent_s = 0.0


def _settle(done: asyncio.Future[Any], result: Any, failure: Exception | None) -> None:
    if done.cancelled():
        return
    if failure:
        done.set_exception(failure)
    else:
        done.set_result(result)
