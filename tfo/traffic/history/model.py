"""All that has been learned of a city, within a bound."""

import copy
import hashlib
from dataclasses import dataclass, field

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.traffic.eta_correction import EtaCorrection
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.provider_speeds import EdgeSpeeds
from tfo.traffic.history.signals import Timings

MOST_CELLS = 2_000_000
MOST_MARKS = 500_000
HOUR = 4

# The parts that are stored besides the hours.
TIMINGS = "timings"
TYPICAL = "typical"
ARRIVALS = "arrivals"
MARKS = "marks"


@dataclass
class Lesson:
    """What one file adds to a history. Its `marks` stand for what was in it, so that nothing is counted twice."""

    cells: Cells = field(default_factory=Cells.none)
    timings: Timings = field(default_factory=Timings.none)
    typical: EdgeSpeeds = field(default_factory=EdgeSpeeds.none)
    trips: Floats = field(default_factory=lambda: np.empty((0, 2)))  # as in `EtaCorrection`
    marks: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    is_copy: bool = False  # of a history, which may be this one


class History:
    """Its parts are replaced and never changed, so a `copy` stays good. `changed` names those to store."""

    def __init__(self) -> None:
        self.hours: dict[int, Cells] = {}
        self.timings = Timings.none()
        self.typical = EdgeSpeeds.none()
        self.arrivals = EtaCorrection()
        self.marks = np.empty(0, np.int64)
        self._thin_at = 0
        self.changed = set[int | str]()

    @property
    def size(self) -> int:
        return sum(cells.size for cells in self.hours.values())

    def copy(self) -> "History":
        """For another thread to read."""
        other = copy.copy(self)
        other.hours = dict(self.hours)
        return other

    def cells(self) -> Cells:
        return Cells.join([self.hours[hour] for hour in sorted(self.hours)])

    def learn(self, lesson: Lesson) -> None:
        cells = lesson.cells
        timings = lesson.timings
        trips = lesson.trips
        if lesson.is_copy:
            cells = cells.take(~np.isin(cells.keys(), self.cells().keys()))
            timings = timings.take(~np.isin(timings.keys(), self.timings.keys()))
            known = self.arrivals.trips.view(np.complex64).ravel()
            trips = trips[~np.isin(np.ascontiguousarray(trips, np.float32).view(np.complex64).ravel(), known)]
        self.add(cells)
        self.add_timings(timings)
        self.add_trips(*trips.T)
        if len(lesson.typical.edge):
            self.typical = self.typical.overlaid(lesson.typical)
            self.changed.add(TYPICAL)
        if len(new := lesson.marks[~np.isin(lesson.marks, self.marks)]):
            self.marks = np.concatenate([self.marks, new])[-MOST_MARKS:]
            self.changed.add(MARKS)

    def add(self, cells: Cells) -> None:
        for hour, some in _by_hour(cells).items():
            self.hours[hour] = Cells.join([self.hours.get(hour, Cells.none()), some]).summed()
            self.changed.add(hour)

    def add_timings(self, timings: Timings) -> None:
        if len(timings.day):
            self.timings = Timings.join([self.timings, timings])
            if len(self.timings.day) > self._thin_at:
                self.timings = self.timings.thinned()
                self._thin_at = len(self.timings.day) * 4 // 3
            self.changed.add(TIMINGS)

    def add_trips(self, said_s: Floats, took_s: Floats) -> None:
        if len(said_s):
            self.arrivals = self.arrivals.after(said_s, took_s)
            self.changed.add(ARRIVALS)

    def replace_hours(self, old: dict[int, Cells], new: dict[int, Cells]) -> None:
        """Put `compacted(old)` in place of those hours, unless one of them has changed meanwhile."""
        if all(self.hours.get(hour) is cells for hour, cells in old.items()):
            self.hours = {hour: cells for hour, cells in self.hours.items() if hour not in old}
            self.changed.update(old)
            self.add(Cells.join(list(new.values())))


def hours_to_compact(hours: dict[int, Cells]) -> dict[int, Cells]:
    """Those to merge, if there are too many cells. The newest hour is left, since it is still being added to."""
    if sum(cells.size for cells in hours.values()) <= MOST_CELLS:
        return {}
    return {hour: hours[hour] for hour in sorted(hours)[: max(len(hours) - 1, 1)]}


def compacted(hours: dict[int, Cells]) -> dict[int, Cells]:
    return _by_hour(Cells.join(list(hours.values())).compacted(MOST_CELLS // 2))


def mark_of(*facts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(facts).encode(), digest_size=8).digest(), "little", signed=True)


def _by_hour(cells: Cells) -> dict[int, Cells]:
    cells = cells.take(np.argsort(cells.quarter, kind="stable"))
    hours, first = np.unique(cells.quarter // HOUR, return_index=True)
    bounds = [*first.tolist(), cells.size]
    return {hour: cells.take(slice(bounds[at], bounds[at + 1])) for at, hour in enumerate(hours.tolist())}
