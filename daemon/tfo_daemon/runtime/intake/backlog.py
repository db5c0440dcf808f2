"""Positions that order more routing than one step may take. They are applied a few at a time, between all others."""

from collections import deque
from dataclasses import dataclass, field
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass
class _Line:
    """The vehicles that one batch brought into the backlog."""

    vehicles: deque[str] = field(default_factory=deque)
    work: int = 0  # in all, when it came


class Backlog(Generic[T]):
    """A vehicle's items stay in order. Each has its work, in any unit."""

    def __init__(self) -> None:
        self._held: dict[str, deque[tuple[T, int]]] = {}
        self._lines: list[_Line] = []

    def __bool__(self) -> bool:
        return bool(self._held)

    def __contains__(self, vehicle_id: str) -> bool:
        return vehicle_id in self._held

    def add(self, batch: list[tuple[str, T, int]]) -> None:
        """Of each item: its vehicle, itself and its work. The batch's quickest vehicles go first."""
        work: dict[str, int] = {}
        for vehicle_id, item, own in batch:
            if vehicle_id not in self._held:
                self._held[vehicle_id] = deque()
                work[vehicle_id] = own
            self._held[vehicle_id].append((item, own))
        if work:
            self._lines.append(_Line(deque(sorted(work, key=work.__getitem__)), sum(work.values())))

    def take_oldest(self, work: int) -> list[T]:
        """About this much work, from the oldest batch on. So no batch waits for ever."""
        return self._take(self._lines, work)

    def take_smallest(self, work: int) -> list[T]:
        """About this much work, from the smallest batch on, and none of the oldest. So a small one waits little."""
        return self._take(sorted(self._lines[1:], key=lambda line: line.work), work)

    def _take(self, lines: list[_Line], work: int) -> list[T]:
        taken = []
        for line in lines:
            while line.vehicles and work > 0:
                held = self._held[line.vehicles[0]]
                item, own = held.popleft()
                taken.append(item)
                work -= own
                if not held:
                    del self._held[line.vehicles.popleft()]
        self._lines = [line for line in self._lines if line.vehicles]
        return taken
