"""What an import starts from, and what it gathers as it goes."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.traffic.history import model
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.model import History
from tfo.traffic.history.odd_days import odd_days
from tfo.traffic.history.signals import MOST_TIMINGS, Timings
from tfo.traffic.history.sources import EARLIER, MOST_MARKS, Source, by_hour, cells_of, joint_hours
from tfo.traffic.history.usual import Usual
from tfo.traffic.movements import Movements
from tfo_daemon.history.tally import RowTally

SET_CLOCKS_FROM_S = 631_152_000.0  # 1990. A receiver that has no time yet starts from 1970 or 1980.
UNSET_CLOCK = "dated before 1990"
NEAR_MAP_M = 200.0
SWAPPED = "latitude and longitude look swapped"


class Known(NamedTuple):
    """A region as it was when an import began. Any thread may use it."""

    movements: Movements
    zone: tzinfo
    usual: Usual
    history: History
    latest_s: float  # A row that is dated later is from the future.
    marks: Ints
    old_marks: Ints
    tracks: np.ndarray

    @classmethod
    def of(cls, movements: Movements, zone: tzinfo, usual: Usual, history: History, latest_s: float) -> "Known":
        sources = [Source(), *history.sources.values()]
        marks, tracks = (np.concatenate([getattr(each, name) for each in sources]) for name in ("marks", "tracks"))
        old_marks = np.concatenate([each.marks for each in sources if each.label.kind in (EARLIER, "history")])
        return cls(movements, zone, usual, history, latest_s, marks, old_marks, tracks)

    def odd_days_with(self, source: Source) -> Ints:
        """The days that would be set aside once this source is learned."""
        return odd_days(self.movements, cells_of(joint_hours([*self.history.in_order(), source])))

    def is_near(self, lat: Floats, lon: Floats, tally: RowTally) -> Bools:
        """Which points are within the map's bounds. It warns if they would be with their coordinates swapped."""
        is_near = self._is_within(lat, lon)
        if not is_near.any() and SWAPPED not in tally.warnings and self._is_within(lon.clip(-90, 90), lat).any():
            tally.warnings.append(SWAPPED)
        return is_near

    def _is_within(self, lat: Floats, lon: Floats) -> Bools:
        network = self.movements.network
        west, south, east, north = network.grid.bounds
        x, y = network.frame.to_xy(lat, lon)
        return (x > west - NEAR_MAP_M) & (x < east + NEAR_MAP_M) & (y > south - NEAR_MAP_M) & (y < north + NEAR_MAP_M)


class Gathering:
    """It keeps to the history's own bounds, however long the file."""

    def __init__(self, movements: Movements) -> None:
        self._movements = movements
        self._cells: list[Cells] = []
        self._timings: list[Timings] = []
        self._tracks = Source().tracks
        self.marks = Source().marks

    def add(
        self, cells: Cells, timings: Timings | None = None, marks: Ints | None = None, tracks: np.ndarray | None = None
    ) -> None:
        self._cells.append(cells)
        if sum(each.size for each in self._cells) > model.MOST_CELLS:
            cells = Cells.join(self._cells).summed()
            self._cells = [cells.without(odd_days(self._movements, cells)).compacted(model.MOST_CELLS // 2)]
        if timings is not None:
            self._timings.append(timings)
            if sum(len(each.day) for each in self._timings) > 2 * MOST_TIMINGS:
                self._timings = [Timings.join(self._timings).thinned()]
        if marks is not None:
            self.marks = np.concatenate([self.marks, marks])[-MOST_MARKS:]
        if tracks is not None:
            self._tracks = np.concatenate([self._tracks, tracks])[-MOST_MARKS:]

    def source(self) -> Source:
        hours = by_hour(Cells.join(self._cells).summed())
        return Source(hours=hours, timings=Timings.join(self._timings).thinned(), marks=self.marks, tracks=self._tracks)
