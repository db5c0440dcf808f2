"""Putting a log's fixes in order of time through a temporary file, so that memory does not grow with the log."""

import io
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

PERIOD_S = 600.0
BUFFERED = 100_000  # fixes
BLOCK_FIXES = 12_000  # at least, so that a block is worth setting up for
BLOCK_PERIODS = 6  # at least, since each block repeats the end of the last
MOST_BLOCK_FIXES = 500_000  # from which one period is enough

FIX = np.dtype([("vehicle", "i8")] + [(name, "f8") for name in ("time_s", "x", "y", "heading_deg", "speed_mps")])


class Block(NamedTuple):
    """The fixes from `start_s` until `end_s` in order of time, with those of the periods on either side."""

    start_s: float
    end_s: float
    fixes: np.ndarray


class FixSpool:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._buffer: list[np.ndarray] = []
        self._pieces: dict[int, list[tuple[int, int]]] = {}  # by period: where each begins in the file, and its fixes

    @property
    def size(self) -> int:
        return sum(map(self._count, self._pieces))

    def add(self, fixes: np.ndarray) -> None:
        self._buffer.append(fixes)
        if sum(map(len, self._buffer)) >= BUFFERED:
            self.flush()

    def flush(self) -> None:
        fixes = np.concatenate([np.empty(0, FIX), *self._buffer])
        self._buffer = []
        period = (fixes["time_s"] // PERIOD_S).astype(np.int64)
        start = self._file.seek(0, io.SEEK_END)
        self._file.write(fixes.take(np.argsort(period, kind="stable")).tobytes())
        for each, count in zip(*(column.tolist() for column in np.unique(period, return_counts=True)), strict=True):
            self._pieces.setdefault(each, []).append((start, count))
            start += count * FIX.itemsize

    def count_before(self, time_s: float) -> int:
        return sum(self._count(period) for period in self._pieces if period * PERIOD_S < time_s)

    def drop_before(self, time_s: float) -> None:
        self._pieces = {period: pieces for period, pieces in self._pieces.items() if period * PERIOD_S >= time_s}

    def blocks(self) -> Iterator[Block]:
        """They depend on the log alone, so the result is the same on any number of cores."""
        periods: list[int] = []
        count = 0
        for period in sorted(self._pieces):
            periods.append(period)
            count += self._count(period)
            if count >= (BLOCK_FIXES if period - periods[0] >= BLOCK_PERIODS - 1 else MOST_BLOCK_FIXES):
                yield self._block(periods)
                periods, count = [], 0
        if periods:
            yield self._block(periods)

    def _count(self, period: int) -> int:
        return sum(count for _, count in self._pieces[period])

    def _block(self, periods: list[int]) -> Block:
        parts = []
        for period in (periods[0] - 1, *periods, periods[-1] + 1):
            for start, count in self._pieces.get(period, ()):
                self._file.seek(start)
                parts.append(self._file.read(count * FIX.itemsize))
        fixes = np.frombuffer(b"".join(parts), FIX)
        in_order = fixes.take(np.argsort(fixes["time_s"], kind="stable"))
        return Block(periods[0] * PERIOD_S, (periods[-1] + 1) * PERIOD_S, in_order)
