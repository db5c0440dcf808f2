"""What time it is for the daemon."""

import statistics
import time
from collections.abc import Sequence

from tfo_daemon.protocol.messages import Position, to_seconds

VOTERS = 101


class WallClock:
    name = "wall"

    def now(self) -> float:
        return time.time()

    def hear(self, positions: Sequence[Position]) -> None:
        """Vehicles have no say in the time."""


class FleetClock(WallClock):
    """The median time of the vehicles heard last, so a simulation may run at any speed. It never goes back.

    It starts at the wall clock's time, and the first reports set it.
    """

    name = "fleet"

    def __init__(self) -> None:
        self._now = time.time()
        self._votes = dict[str, float]()

    def now(self) -> float:
        return self._now

    def hear(self, positions: Sequence[Position]) -> None:
        first = not self._votes
        for position in positions[-VOTERS:]:
            # A vehicle that was silent for the whole of another's turn loses its vote.
            while position.vehicle_id in self._votes:
                del self._votes[next(iter(self._votes))]
            self._votes[position.vehicle_id] = to_seconds(position.time)
        # Vehicles that have stopped reporting must not hold the time back, so most of the old votes go.
        self._votes = dict(list(self._votes.items())[-min(2 * len(positions) + 1, VOTERS) :])
        if self._votes:
            median = statistics.median_low(self._votes.values())
            self._now = median if first else max(self._now, median)
