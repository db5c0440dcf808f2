"""From what single vehicles drove to what history keeps of it."""

import zlib
from collections.abc import Iterable
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.signals import Timings
from tfo.traffic.history.usual import UsualAtTime
from tfo.traffic.local_time import DAY, QUARTER_S, quarters_at
from tfo.traffic.movements import GIVE_WAY, Movements

LEARNED_AT_MOST_S = 600.0  # beyond ten times the time at the speed limit


class Passes(NamedTuple):
    """Movements as single vehicles drove them. A trip's first or last may cover only a `share` of its edge."""

    movement: Ints
    entered_s: Floats
    took_s: Floats
    share: Floats
    vehicle: Ints | None = None  # as `vehicle_keys` gives them

    @property
    def vehicles(self) -> Ints:
        """With 0 for a vehicle that is not known."""
        return np.zeros(len(self.movement), np.int64) if self.vehicle is None else self.vehicle

    @classmethod
    def join(cls, parts: list["Passes"]) -> "Passes":
        none = np.empty(0, np.int64), *np.empty((3, 0)), np.empty(0, np.int64)
        return cls(*map(np.concatenate, zip(none, *((*part[:4], part.vehicles) for part in parts), strict=True)))

    def take(self, which: Ints | Bools | slice) -> "Passes":
        columns = self.movement, self.entered_s, self.took_s, self.share, self.vehicles
        return Passes(*(column[which] for column in columns))


class Lesson(NamedTuple):
    """What a history keeps of some passes."""

    cells: Cells
    timings: Timings


def vehicle_keys(vehicle_ids: Iterable[str]) -> Ints:
    """A positive number for each vehicle, the same in every run."""
    return np.array([zlib.crc32(name.encode(errors="replace")) + 1 for name in vehicle_ids], np.int64)


def whole_passes(movements: Movements, passes: Passes, usual: UsualAtTime) -> Passes:
    """With the time that each would have taken over its whole edge, and no absurd one."""
    movement = movements.original[passes.movement]
    edge_s = usual.of(movements.turn_count + movements.edge[movement])
    # All of a wait at the end of the edge is in even a short pass, so only the time under way is scaled up.
    waiting_s = np.maximum(usual.of(movement) - edge_s, 0)
    waits_by_luck = (waiting_s > 5) & (movements.control[movements.edge[movement]] >= GIVE_WAY)
    slowness = np.where(waits_by_luck, 1, passes.took_s / (passes.share * edge_s + waiting_s))
    missing_s = (1 - passes.share) * edge_s * slowness
    free_s = movements.free_s[movement]
    took_s = np.clip(passes.took_s + missing_s, free_s / 3, 10 * free_s + LEARNED_AT_MOST_S)
    entered_s = passes.entered_s - missing_s * (movement < movements.turn_count)
    return passes._replace(movement=movement, entered_s=entered_s, took_s=took_s)


def lesson_of(movements: Movements, passes: Passes, zone: tzinfo, say: Floats | float = 1.0) -> Lesson:
    quarters = quarters_at(zone, passes.entered_s)
    timed = passes.movement < movements.turn_count
    timed &= movements.signal_ahead[movements.edge[passes.movement]] >= 0
    day, of_day = np.divmod(quarters[timed], DAY)
    timings = Timings(
        movement=passes.movement[timed].astype(np.int32),
        day=day.astype(np.int32),
        entered_s=(of_day * QUARTER_S).astype(np.float32),
        took_s=passes.took_s[timed].astype(np.float32),
    )
    return Lesson(Cells.of(passes.movement, quarters, passes.share, passes.took_s, say), timings)
