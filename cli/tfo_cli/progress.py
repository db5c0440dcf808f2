"""Showing that a command is at work: a bar on a terminal, and elsewhere a line in the log now and then."""

import contextlib
import functools
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

log = logging.getLogger("tfo.progress")

TICK_S = 0.25
FIRST_LINE_S = 2.0
LINE_EVERY_S = 5.0
COMPILING = "Compiling kernels, on the first run only (about a minute)"


class _Lines:
    """They come less often as the work goes on, so that a run of hours does not flood a log."""

    def __init__(self) -> None:
        self._due_s = FIRST_LINE_S

    def offer(self, text: str, elapsed_s: float) -> None:
        if elapsed_s >= self._due_s:
            self._due_s = elapsed_s + max(LINE_EVERY_S, elapsed_s / 20)
            log.info("%s, %.0f s", text, elapsed_s)


@dataclass
class ProgressBar:
    description: str
    total: float | None
    unit: str
    n: float = 0

    def __str__(self) -> str:
        of = f" of {self.total:,.0f}" if self.total and self.unit != "%" else ""
        return f"{self.description}: {self.n:,.0f}{of}{self.unit}" if self.unit else self.description

    def update(self, more: float = 1) -> None:
        self.n += more


@contextlib.contextmanager
def progress(description: str, total: float | None = None, unit: str = "", **style: Any) -> Iterator[ProgressBar]:
    """On standard error. Its clock runs even while the count stands still. `style` is tqdm's."""
    shown = ProgressBar(description, total, unit)
    ended = threading.Event()
    started = time.monotonic()

    def tick() -> None:
        lines = _Lines()
        while not ended.wait(TICK_S):
            bar.set_description_str(shown.description, refresh=False)
            bar.update(shown.n - bar.n)
            if bar.disable:
                lines.offer(str(shown), time.monotonic() - started)

    with tqdm(desc=description, total=total, unit=unit, file=sys.stderr, disable=None, miniters=0, **style) as bar:
        ticking = threading.Thread(target=tick, daemon=True)
        ticking.start()
        try:
            yield shown
        finally:
            ended.set()
            ticking.join()
            bar.n = shown.n


@contextlib.contextmanager
def share_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share of the work that is done."""
    style = "{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    with progress(description, 100, "%", bar_format=style, leave=False, delay=2 * TICK_S) as shown:
        yield lambda share: setattr(shown, "n", 100 * share)


def waiting(description: str) -> contextlib.AbstractContextManager[ProgressBar]:
    """For work that cannot be counted."""
    return progress(description, bar_format="{desc} [{elapsed}]", leave=False, delay=2 * TICK_S)


@functools.cache
def show_compiling() -> None:
    """From now on, whenever a kernel is not in the cache. Numba compiles one at a time, with those that it calls."""
    from numba.core import event

    class Listener(event.Listener):
        depth = count = 0
        earlier_s = 0.0

        def on_start(self, _: Any) -> None:
            if not self.depth:
                self.started = time.monotonic()
                self.bar = tqdm(file=sys.stderr, disable=None, leave=False, bar_format="{desc}", desc=self._text())
            self.depth += 1

        def on_end(self, compiled: Any) -> None:
            self.depth -= 1
            self.count += compiled.data["dispatcher"].py_func.__module__.startswith("tfo")
            elapsed_s = self.earlier_s + time.monotonic() - self.started
            self.bar.set_description_str(self._text())
            if self.bar.disable:
                lines.offer(self._text(), elapsed_s)
            if not self.depth:
                self.earlier_s = elapsed_s
                self.bar.close()

        def _text(self) -> str:
            return f"{COMPILING}: {self.count} done"

    lines = _Lines()
    event.register("numba:compile", Listener())
