"""When to stop. The library has no clock of its own: whoever sets a deadline supplies one."""

import math
from collections.abc import Callable
from typing import NamedTuple


class Deadline(NamedTuple):
    at: float
    clock: Callable[[], float]

    @classmethod
    def after(cls, seconds: float, clock: Callable[[], float]) -> "Deadline":
        return cls(clock() + seconds, clock)

    @property
    def remaining_s(self) -> float:
        return self.at - self.clock()

    @property
    def passed(self) -> bool:
        return self.remaining_s <= 0

    def share(self, fraction: float) -> "Deadline":
        """A deadline after this fraction of the time that remains."""
        return Deadline.after(self.remaining_s * fraction, self.clock)


# With this deadline only work ends a search, so the same input gives the same answer.
NO_DEADLINE = Deadline(math.inf, lambda: 0.0)


class Stopwatch:
    """Adds up the seconds spent in each stage, in `seconds`."""

    def __init__(self, clock: Callable[[], float], on_lap: Callable[[str], None] | None = None) -> None:
        self.seconds: dict[str, float] = {}
        self._clock = clock
        self._last = clock()
        self._on_lap = on_lap

    def lap(self, stage: str) -> None:
        """Book the time since the last lap to `stage`."""
        now = self._clock()
        self.seconds[stage] = self.seconds.get(stage, 0.0) + now - self._last
        self._last = now
        if self._on_lap:
            self._on_lap(stage)
