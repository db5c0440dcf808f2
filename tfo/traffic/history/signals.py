"""Signals that run on a fixed cycle, found from when vehicles got through them.

Such a controller is set by the clock, so on like days it is green at the same seconds. Where one answers to the traffic
instead, no cycle is found, and its turns keep their mean wait.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets
from tfo.kernels.compiling import kernel, lean_kernel
from tfo.routing.timeline import HARMONICS, Waves, wave_s
from tfo.traffic.local_time import DAY, is_weekend
from tfo.traffic.movements import SIGNAL, Movements

FITTED_AT_ONCE = 2048  # passes. Each takes some 400 bytes meanwhile.

# These bound the memory that timings take.
KEPT_AN_HOUR = 150  # for each turn, kind of day and hour of the day
MOST_TIMINGS = 300_000


@dataclass(frozen=True)
class SignalTuning:
    """The constants of finding signal cycles. They are for experiments, and are not a user's settings.

    The values are judgements that were tried on simulated signal plans; none comes from a publication.
    """

    shortest_cycle_s: int = 40
    """The shortest cycle tried. Two phases with their clearance times leave little green in less."""
    longest_cycle_s: int = 180
    """The longest cycle tried. Longer ones are rare, and each one tried is another chance of a false find."""
    significance: float = 8.0
    """Standard deviations above chance that a cycle needs. High, since 141 cycles are tried at every junction."""
    same_plan_s: float = 4500.0
    """How far in the time of day a signal is taken to keep its plan. Plans change with the rush hours."""
    half_life_days: float = 7.0
    """The age at which a pass counts half. Shorter than for usual times, since a retimed signal voids old passes."""
    flatness: float = 1.5
    """Passes with no wave that are assumed, and more for a higher harmonic, so that few passes give a gentle wave."""
    least_passes: int = 4
    """Passes that a turn needs for a wave: one more than the mean, amplitude and phase of its first harmonic."""


class Timings(NamedTuple):
    """Single passes of the turns at and before signals, by the city's clock."""

    movement: Ints
    day: Ints
    entered_s: Floats  # after midnight
    took_s: Floats

    @classmethod
    def none(cls) -> "Timings":
        return cls(*np.empty((2, 0), np.int32), *np.empty((2, 0), np.float32))

    @classmethod
    def join(cls, parts: list["Timings"]) -> "Timings":
        return cls(*map(np.concatenate, zip(cls.none(), *parts, strict=True)))

    def take(self, which: Ints | Bools) -> "Timings":
        return Timings(*(column[which] for column in self))

    def keys(self) -> Ints:
        return (self.movement.astype(np.int64) << 17 | self.day % 2**17) << 20 | (10 * self.entered_s).astype(np.int64)

    def thinned(self) -> "Timings":
        return self.take(self.newest())

    def newest(self) -> Ints:
        """The newest of each turn and hour, and fewer of each if that is too many."""
        hour = (self.movement.astype(np.int64) * 2 + is_weekend(self.day * DAY)) * 24 + (self.entered_s // 3600).astype(
            int
        )
        order = np.lexsort((-self.entered_s, -self.day, hour))
        rank = np.arange(len(order)) - np.searchsorted(hour[order], hour[order])
        kept = np.searchsorted(np.cumsum(np.bincount(rank)), MOST_TIMINGS, "right")
        return order[rank < np.clip(kept, 1, KEPT_AN_HOUR)][:MOST_TIMINGS]


def fit_waves(
    movements: Movements, timings: Timings, quarters: float, now_s: float, tuning: SignalTuning = SignalTuning()
) -> Waves:
    """For around `now_s`, which is `quarters` by the city's clock."""
    day, second = divmod(quarters * 900, 86_400)
    like_day = is_weekend(timings.day * DAY) == is_weekend(np.array(int(day) * DAY))
    timings = timings.take(like_day & (np.abs(timings.entered_s - second) <= tuning.same_plan_s))
    if not len(timings.day):
        return Waves.none()
    timings = timings.take(np.argsort(timings.movement, kind="stable"))
    weight = np.exp2((timings.day - timings.day.max()) / tuning.half_life_days)
    cycle_s = _cycles_s(movements, timings, weight, tuning)[movements.signal_ahead[movements.edge[timings.movement]]]
    known = (cycle_s > 0) & (np.bincount(timings.movement)[timings.movement] >= tuning.least_passes)
    if not known.any():
        return Waves.none()
    turn, first, row = np.unique(timings.movement[known], return_index=True, return_inverse=True)
    radians_a_s = 2 * np.pi / cycle_s[known]
    terms = _harmonics(
        row, radians_a_s * timings.entered_s[known], timings.took_s[known], weight[known], tuning.flatness
    )
    lowest_s = np.minimum((terms @ _basis(np.linspace(0, 2 * np.pi, 48)).T).min(axis=1), 0)
    rows = np.full(movements.turn_count, -1, np.int32)
    rows[turn] = np.arange(len(turn))
    return Waves(rows[movements.original[: len(rows)]], radians_a_s[first], terms, lowest_s, float(now_s - second))


def waves_s(waves: Waves, movement: Ints, entered_s: Floats) -> Floats:
    """What the waves add to passes whose times are known."""
    added_s = np.zeros(len(movement))
    _waves_s(waves, movement.astype(np.int64), entered_s, added_s)
    return added_s


def _cycles_s(movements: Movements, timings: Timings, weight: Floats, tuning: SignalTuning) -> Ints:
    """For each junction, and for none at -1, the cycle at which its turns are left in bunches; or 0."""
    edge = movements.edge[timings.movement]
    at_signal = movements.control[edge] == SIGNAL
    _, first, counts = np.unique(timings.movement[at_signal], return_index=True, return_counts=True)
    junctions, junction = np.unique(movements.network.edges.head[edge[at_signal][first]], return_inverse=True)
    left_s = np.rint(timings.entered_s + timings.took_s)[at_signal].astype(np.int64)
    tried_s = np.arange(tuning.shortest_cycle_s, tuning.longest_cycle_s + 1)
    power = _bunching(offsets(counts), junction, len(junctions), left_s, weight[at_signal], tried_s)
    turns = np.maximum(np.bincount(junction, counts > 1, len(junctions)), 1)
    cycle_s = np.zeros(movements.network.edges.head.max() + 2, np.int64)
    cycle_s[junctions] = tried_s[power.argmax(axis=1)] * (power.max(axis=1) > tuning.significance * np.sqrt(turns))
    return cycle_s


@kernel
def _bunching(first: Ints, junction: Ints, junctions: int, left_s: Ints, weight: Floats, tried_s: Ints) -> Floats:
    """(junctions, cycles): Rayleigh's statistic less its mean by chance, for two harmonics, summed over the turns."""
    power = np.zeros((junctions, len(tried_s)))
    on_circle = np.empty(tried_s[-1], np.complex128)
    for column in range(len(tried_s)):
        cycle = tried_s[column]
        for second in range(cycle):
            on_circle[second] = complex(np.cos(2 * np.pi * second / cycle), np.sin(2 * np.pi * second / cycle))
        for turn in range(len(junction)):
            once = twice = 0j
            chance = 1e-12
            for i in range(first[turn], first[turn + 1]):
                point = on_circle[left_s[i] % cycle]
                once += weight[i] * point
                twice += weight[i] * point * point
                chance += weight[i] ** 2
            power[junction[turn], column] += (abs(once) ** 2 + abs(twice) ** 2 / 2) / chance - 1.5
    return power


def _basis(angle: Floats) -> Floats:
    waves = [wave(harmonic * angle) for harmonic in range(1, HARMONICS + 1) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(len(angle)), *waves])


def _harmonics(row: Ints, angle: Floats, took_s: Floats, weight: Floats, flatness: float) -> Floats:
    """For each row, the wave around its mean that fits best. `row` must not fall."""
    mean_s = np.bincount(row, weight * took_s) / np.bincount(row, weight)
    apart_s = np.clip(took_s - mean_s[row], -60, 60)
    prior = np.diag([0.5, *np.repeat(flatness * np.arange(1, HARMONICS + 1) ** 1.5, 2)])
    normal = np.tile(prior, (len(mean_s), 1, 1))
    pull = np.zeros(normal.shape[:2])
    for start in range(0, len(row), FITTED_AT_ONCE):
        some = slice(start, start + FITTED_AT_ONCE)
        rows, first = np.unique(row[some], return_index=True)
        basis = _basis(angle[some])
        weighted = basis * weight[some, None]
        normal[rows] += np.stack([np.add.reduceat(weighted * column[:, None], first) for column in basis.T], axis=1)
        pull[rows] += np.add.reduceat(weighted * apart_s[some, None], first)
    return np.ascontiguousarray(np.linalg.solve(normal, pull[:, :, None])[:, :, 0])


@lean_kernel
def _waves_s(waves: Waves, movement: Ints, entered_s: Floats, added_s: Floats) -> None:
    for i in range(len(movement)):
        if movement[i] < len(waves.row) and waves.row[movement[i]] >= 0:
            added_s[i] = wave_s(waves, waves.row[movement[i]], entered_s[i], 0.0)
