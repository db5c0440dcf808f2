"""Simulated vehicles that call at stops. The traffic model is given one leg at a time."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfo.routing.caps import Limit
from tfo.routing.geometry.lines import Point
from tfo_daemon.protocol.messages import Assignment, Stop
from tfo_simulators.traffic import WAITING, Engine


class KerbCall(NamedTuple):
    vehicle: int
    kerb: str
    arrived_s: int
    waited_s: float


class Calling:
    """`ahead` has the stops that each such vehicle has yet to reach, its destination last. Their ids must differ."""

    def __init__(self, traffic: Engine, ahead: dict[int, tuple[Stop, ...]]) -> None:
        self._traffic = traffic
        self.ahead = ahead
        self._held: dict[int, Assignment] = {}
        self._leaving: list[tuple[float, int]] = []  # a heap of the times at which dwells end
        self._dwelling = set[int]()
        self.kerbs: Sequence[Limit] = ()
        self.kerb_calls: list[KerbCall] = []
        self._taken_until: dict[str, list[float]] = {}  # for each kerb, a heap of when its places come free

    def step(self) -> dict[int, list[Point]]:
        """Have those that have just reached a stop dwell there. Returns the next leg of each whose dwell is over."""
        traffic = self._traffic
        if not self.ahead:
            return {}
        for number in np.flatnonzero(traffic.vehicles["finished_s"] == traffic.time_s).tolist():
            if len(self.ahead.get(number, ())) > 1:
                traffic.hold(number)
                self._dwell(number)
        lines = {}
        while self._leaving and self._leaving[0][0] <= traffic.time_s:
            number = heapq.heappop(self._leaving)[1]
            self._dwelling.remove(number)
            if line := self._next_leg(number):
                lines[number] = line
        return lines

    def take(self, number: int, assignment: Assignment) -> list[Point] | None:
        """The line that the vehicle should now drive, if the assignment has a new one."""
        self._held[number] = assignment
        return None if number in self._dwelling else self._next_leg(number)

    def _dwell(self, number: int) -> None:
        stop = self.ahead[number][0]
        self.ahead[number] = self.ahead[number][1:]
        self._dwelling.add(number)
        heapq.heappush(self._leaving, (self._take_place(number, stop.dwell_s or 0.0), number))

    def _take_place(self, number: int, dwell_s: float) -> float:
        """When a vehicle that has just reached a stop will leave it. At a full kerb it first waits its turn."""
        now_s = self._traffic.time_s
        vehicle = self._traffic.vehicles[number]
        for kerb in self.kerbs:
            edge, from_m, to_m = kerb.spans
            if ((edge == vehicle["edge"]) & (from_m <= vehicle["offset_m"]) & (vehicle["offset_m"] <= to_m)).any():
                taken = self._taken_until.setdefault(kerb.name, [])
                start_s = max(heapq.heappop(taken), now_s) if len(taken) >= kerb.max_vehicles else now_s
                heapq.heappush(taken, start_s + dwell_s)
                self.kerb_calls.append(KerbCall(number, kerb.name, now_s, start_s - now_s))
                return start_s + dwell_s
        return now_s + dwell_s

    def _next_leg(self, number: int) -> list[Point] | None:
        assignment = self._held[number]
        start = 0
        for leg in assignment.legs or ():
            if leg.stop_id == self.ahead[number][0].id:
                is_drawn = assignment.geometry and leg.geometry_index
                return assignment.geometry.coordinates[start : leg.geometry_index + 1] if is_drawn else None  # type: ignore[union-attr, operator]
            start = leg.geometry_index or start
        # The coordinator counts a stop as reached from a few steps away.
        if self._traffic.vehicles["state"][number] == WAITING:
            if len(self.ahead[number]) > 1:
                self._dwell(number)
            else:
                self._traffic.park(number)
        return None
