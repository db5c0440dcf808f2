"""Noticing work that does not end, from a thread of its own, and seeing to it that the process does.

After `stall_s` the daemon is not ready and the log says where it is stuck. After twice that it is not healthy, and
after four times that it ends itself, for its supervisor to start it again.
"""

import contextlib
import faulthandler
import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import ParamSpec, TypeVar

import structlog

P = ParamSpec("P")
T = TypeVar("T")

log = structlog.get_logger()

TICK_S = 0.25
UNHEALTHY_AFTER = 2  # times `stall_s`
ENDED_AFTER = 4
STANDARD_ERROR = 2


@dataclass(eq=False)
class Work:
    """Its time is counted in the watchdog's ticks, so that a pause of the process is not blamed on it."""

    region: str
    what: str
    overdue_s: float = 0.0
    thread: int = field(default_factory=threading.get_ident)
    is_reported: bool = False


class Watchdog:
    def __init__(self) -> None:
        self._work: set[Work] = set()
        self._stall_s = float("inf")
        self._ending = False
        self._timer_lock = threading.Lock()

    @property
    def is_healthy(self) -> bool:
        return all(work.overdue_s < UNHEALTHY_AFTER * self._stall_s for work in self._work.copy())

    def is_stuck(self, region: str) -> bool:
        return any(work.region == region and work.overdue_s >= self._stall_s for work in self._work.copy())

    @contextlib.contextmanager
    def watching(self, region: str, what: str, allowed_s: float = 0.0) -> Iterator[Work]:
        """Enter it on the thread that does the work."""
        self._work.add(work := Work(region, what, -allowed_s))
        try:
            yield work
        finally:
            self._work.remove(work)
            if work.is_reported:
                log.warning("no longer stuck", region=region, work=what)

    def watched(self, region: str, what: str, call: Callable[P, T], allowed_s: float = 0.0) -> Callable[P, T]:
        """`call`, to be run on any thread."""

        def run(*arguments: P.args, **options: P.kwargs) -> T:
            with self.watching(region, what, allowed_s):
                return call(*arguments, **options)

        return run

    @contextlib.contextmanager
    def running(self, stall_s: float) -> Iterator[None]:
        self._stall_s = stall_s
        stop = threading.Event()
        thread = threading.Thread(target=self._watch, args=[stop], name="tfo-watchdog", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            if not self._ending:
                faulthandler.cancel_dump_traceback_later()

    def end_within(self, grace_s: float) -> None:
        """Should the process still be there by then, it prints every thread's stack and exits with status 1."""
        with self._timer_lock:
            if not self._ending:
                self._ending = True
                _exit_after(grace_s)

    def _watch(self, stop: threading.Event) -> None:
        while not stop.wait(TICK_S):
            with self._timer_lock:
                if not self._ending:  # Native code that keeps the interpreter's lock would stop this thread too.
                    _exit_after((ENDED_AFTER + 1) * self._stall_s)
            for work in self._work.copy():
                work.overdue_s += TICK_S
                if work.overdue_s >= ENDED_AFTER * self._stall_s:
                    _report("stuck for too long; exiting", work)
                    os._exit(1)
                if work.overdue_s >= self._stall_s and not work.is_reported:
                    work.is_reported = True
                    _report("stuck", work)


def _exit_after(seconds: float) -> None:
    """This timer needs no Python thread. Setting it again replaces it."""
    faulthandler.dump_traceback_later(seconds, exit=True, file=STANDARD_ERROR)


def _report(event: str, work: Work) -> None:
    frame = sys._current_frames().get(work.thread)
    stack = "".join(traceback.format_stack(frame)) if frame else ""
    log.error(event, region=work.region, work=work.what, seconds=work.overdue_s, stack=stack)
