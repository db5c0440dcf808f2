"""What time it is for the daemon."""

import statistics
import time
from collections.abc import Sequence

from tfo_daemon.protocol.messages import Position, to_seconds

VOTERS = 101
LEAP_S = 3600.0  # Times that are further apart than this disagree.
LONGEST_LONE_LEAP_S = 31 * 86_400.0  # A simulation may skip to another day, on which one vehicle sets off first.
MOST_OUTVOTED = 1000


class WallClock:
    name = "wall"

    def now(self) -> float:
        return time.time()

    def hear(self, positions: Sequence[Position]) -> None:
        """Vehicles have no say in the time."""


class FleetClock(WallClock):
    """The median time of the vehicles heard last, so a simulation may run at any speed.

    It starts at the wall clock's time, and the first reports set it. It leaps far ahead only if two vehicles agree, or
    if there has never been more than one. It goes back only if two vehicles outvote the one that had set it.
    """

    name = "fleet"

    def __init__(self) -> None:
        self._now = time.time()
        self._votes = dict[str, float]()
        self._setter: str | None = None  # the vehicle on whose word alone the time rests
        self._has_company = False  # whether two vehicles have ever agreed on the time
        self._leaping = set[str]()  # those that have reported a time far ahead, since the last report that agreed
        self._outvoted = dict[str, None]()  # and those that others then contradicted
        self._behind = dict[str, float]()

    def now(self) -> float:
        return self._now

    def hear(self, positions: Sequence[Position]) -> None:
        first = not self._votes
        repeats = len(positions) == 1 and positions[0].vehicle_id in self._leaping
        for position in positions[-VOTERS:]:
            # A vehicle that was silent for the whole of another's turn loses its vote.
            while position.vehicle_id in self._votes:
                del self._votes[next(iter(self._votes))]
            self._votes[position.vehicle_id] = time_s = to_seconds(position.time)
            if not first:
                self._note(position.vehicle_id, time_s)
        # Vehicles that have stopped reporting must not hold the time back, so most of the old votes go.
        self._votes = dict(list(self._votes.items())[-min(2 * len(positions) + 1, VOTERS) :])
        if not self._votes:
            return
        median = statistics.median_low(self._votes.values())
        backers = [vehicle for vehicle, time_s in self._votes.items() if abs(time_s - median) <= LEAP_S]
        if first or (median > self._now + LEAP_S and self._may_leap(median, backers, repeats or len(positions) > 1)):
            self._set(median, backers)
        elif median <= self._now + LEAP_S:
            self._now = max(self._now, median)
        if len(self._behind) > 1 and max(behind := self._behind.values()) - min(behind) <= LEAP_S:
            self._set(max(behind), list(self._behind))

    def _note(self, vehicle: str, time_s: float) -> None:
        if time_s > self._now + LEAP_S:
            if len(self._leaping) < MOST_OUTVOTED:
                self._leaping.add(vehicle)
        elif time_s >= self._now - LEAP_S:
            self._outvoted.pop(vehicle, None)
            self._leaping.discard(vehicle)
            if self._leaping:
                self._outvoted = dict.fromkeys([*self._outvoted, *self._leaping][-MOST_OUTVOTED:])
                self._leaping = set()
            if vehicle != self._setter:
                self._setter = None
                self._has_company = True
                self._behind = {}
        elif self._setter not in (None, vehicle):
            self._behind = dict([*self._behind.items()][-1:]) | {vehicle: time_s}

    def _may_leap(self, to_s: float, backers: list[str], is_repeated: bool) -> bool:
        if len(backers) > 1:
            return True
        if backers[0] in self._outvoted:
            return False
        return to_s - self._now <= LONGEST_LONE_LEAP_S or (not self._has_company and is_repeated)

    def _set(self, now_s: float, backers: list[str]) -> None:
        if self._setter and now_s < self._now:
            self._outvoted[self._setter] = None
        self._now = now_s
        self._setter = backers[0] if len(backers) == 1 else None
        self._has_company |= len(backers) > 1
        self._leaping = set()
        self._behind = {}
