"""What has been seen: the mean time of a movement in one quarter hour of one day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.traffic.local_time import DAY, WEEK, is_weekend, of_week

ALIKE_PASSES = 8.0  # vehicles of one quarter hour meet the same traffic, so any number of them tells no more than this
HALF_LIFE = 3 * WEEK


class Cells(NamedTuple):
    movement: Ints
    quarter: Ints
    passes: Floats
    time_s: Floats
    days: Ints  # above 1, it stands for so many quarter hours that were merged to save room
    span: Ints  # and then holds for this many quarters of a day
    say: Floats  # the share of its passes that other vehicles bore out, and that so tell of other roads too

    @classmethod
    def of(cls, movement: Ints, quarter: Ints, passes: Floats, time_s: Floats, say: Floats | float = 1.0) -> "Cells":
        ones = np.ones(len(movement), np.uint16)
        numbers = passes.astype(np.float32), time_s.astype(np.float32)
        says = (ones * say).astype(np.float32)
        return cls(movement.astype(np.int32), quarter.astype(np.int32), *numbers, ones, ones.astype(np.uint8), says)

    @classmethod
    def none(cls) -> "Cells":
        return cls.of(*np.empty((4, 0)))

    @classmethod
    def join(cls, parts: Sequence["Cells"]) -> "Cells":
        return cls(*map(np.concatenate, zip(cls.none(), *parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.movement)

    def take(self, which: Ints | Bools | slice) -> "Cells":
        return Cells(*(column[which] for column in self))

    def on(self, days: Ints) -> Bools:
        """Which cells are of these days. A merged cell is of no day."""
        return np.isin(self.quarter // DAY, days) & (self.days == 1)

    def without(self, days: Ints) -> "Cells":
        return self.take(~self.on(days))

    def keys(self) -> Ints:
        return (self.quarter.astype(np.int64) << 32 | self.movement) << 7 | self.span

    def summed(self) -> "Cells":
        """With one cell for each movement and quarter hour, in the order of time."""
        _, first, group = np.unique(self.keys(), return_index=True, return_inverse=True)
        passes = np.bincount(group, self.passes, len(first))
        time_s = np.bincount(group, self.passes * self.time_s, len(first)) / passes
        say = np.bincount(group, self.passes * self.say, len(first)) / passes
        return self.take(first)._replace(
            passes=passes.astype(np.float32), time_s=time_s.astype(np.float32), say=say.astype(np.float32)
        )

    def weights(self) -> Floats:
        """What each is worth, in passes. Age counts from the same movement's newest cell, so it alone costs nothing."""
        newest = np.zeros(self.movement.max(initial=0) + 1, np.int32)
        np.maximum.at(newest, self.movement, self.quarter)
        age = (newest[self.movement] - self.quarter).astype(np.float32) / HALF_LIFE
        return self.passes / (1 + self.passes / (ALIKE_PASSES * self.days)) * np.exp2(-np.minimum(age, 10))

    def compacted(self, most: int) -> "Cells":
        """At most so many, or one a movement: weeks are merged first, then like days, and then hours."""
        cells = self
        for span, by_weekday, by_kind in ((1, 1, 0), (1, 0, 1), (4, 0, 1), (12, 0, 1), (DAY, 0, 0)):
            if cells.size <= most:
                break
            day = by_weekday * (of_week(cells.quarter) // DAY) + by_kind * is_weekend(cells.quarter)
            spans = np.maximum(cells.span, span)
            start = cells.quarter % DAY // spans * spans
            cells = cells._merged((cells.movement.astype(np.int64) * 7 + day) * DAY + start, start, spans)
        return cells

    def _merged(self, key: Ints, start: Ints, spans: Ints) -> "Cells":
        order = np.argsort(-self.quarter, kind="stable")
        _, newest, group = np.unique(key[order], return_index=True, return_inverse=True)
        cells = self.take(order)
        weight = cells.weights()
        total = np.bincount(group, weight)
        days = np.clip(np.bincount(group, cells.days), 1, 2**16 - 1)
        return Cells(
            movement=cells.movement[newest],
            quarter=(cells.quarter[newest] // DAY * DAY + start[order[newest]]).astype(np.int32),
            passes=(total / np.maximum(1 - total / (ALIKE_PASSES * days), 0.01)).astype(np.float32),
            time_s=(np.bincount(group, weight * cells.time_s) / total).astype(np.float32),
            days=days.astype(np.uint16),
            span=spans[order[newest]].astype(np.uint8),
            say=(np.bincount(group, weight * cells.say) / total).astype(np.float32),
        )
