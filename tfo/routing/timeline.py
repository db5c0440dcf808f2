"""Travel times that depend on when a road is reached."""

import functools
import math
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inline_kernel, lean_kernel, unsigned

HARMONICS = 3
DRIFT_S = 0.7  # the variance of when a vehicle gets somewhere, for each second that it has to drive
QUICKEST = 0.6  # of an edge's time, with the best of luck


class Waves(NamedTuple):
    """How the turns near a signal with a fixed cycle take more or less than their mean, by when they are entered."""

    row: Ints  # of each turn, or -1
    radians_a_s: Floats  # of each row
    terms: Floats  # (rows, 1 + 2 × HARMONICS): a constant, then the cosine and sine of each harmonic
    lowest_s: Floats  # no wave goes below this
    zero_s: float  # a time at which every cycle begins

    @classmethod
    def none(cls) -> "Waves":
        return cls(np.empty(0, np.int32), np.empty(0), np.empty((0, 1 + 2 * HARMONICS)), np.empty(0), 0.0)


class Timeline(NamedTuple):
    """Times at a few moments, the *knots*, with straight lines between them. After the last they stay as they are.

    Entering a road later must never mean leaving it sooner.
    """

    start_s: float
    knots_s: Floats  # after the start; the first is 0. With none, nothing depends on the time.
    edge_s: Floats  # float32 (edges, knots): driving the edge
    step_s: Floats  # float32 (turns, knots): from entering the turn's first link to entering its second
    waves: Waves

    @classmethod
    def none(cls) -> "Timeline":
        return cls(0.0, np.empty(0), np.empty((0, 0), np.float32), np.empty((0, 0), np.float32), Waves.none())

    def copy(self) -> "Timeline":
        return self._replace(edge_s=self.edge_s.copy(), step_s=self.step_s.copy())

    def hold_to(self, least_s: Floats, turn_edge: Ints) -> None:
        """Let no edge take less than this, in place. Each turn loses what its edge does."""
        _hold_turns(self, least_s, turn_edge)
        np.maximum(self.edge_s, least_s[:, None], out=self.edge_s)

    def least_s(self, turn_edge: Ints) -> Floats:
        """The least time that each turn ever takes."""
        least_s = functools.reduce(np.minimum, self.step_s.T)
        waving = np.flatnonzero(self.waves.row >= 0)
        quickest_s = QUICKEST * self.edge_s[turn_edge[waving]].min(axis=1)
        least_s[waving] = np.maximum(least_s[waving] + self.waves.lowest_s[self.waves.row[waving]], quickest_s)
        return least_s


@lean_kernel
def _hold_turns(timeline: Timeline, least_s: Floats, turn_edge: Ints) -> None:
    for turn in range(len(turn_edge)):
        edge = unsigned(turn_edge[turn])
        for knot in range(len(timeline.knots_s)):
            timeline.step_s[turn, knot] += max(least_s[edge] - timeline.edge_s[edge, knot], np.float32(0))


@inline_kernel
def time_at(knots_s: Floats, times_s: Floats, row: int, after_s: float) -> float:
    """The time of an edge or a turn that is entered `after_s` after the start."""
    if after_s <= 0:
        return times_s[row, 0]
    for knot in range(unsigned(1), unsigned(len(knots_s))):
        if after_s < knots_s[knot]:
            before = knot - unsigned(1)
            share = (after_s - knots_s[before]) / (knots_s[knot] - knots_s[before])
            return times_s[row, before] + share * (times_s[row, knot] - times_s[row, before])
    return times_s[row, len(knots_s) - 1]


@inline_kernel
def turn_time(timeline: Timeline, turn: int, edge: int, after_s: float, done: float) -> float:
    """The time that is left of a turn, `after_s` after the start, with the share `done` of its edge behind."""
    step_s = time_at(timeline.knots_s, timeline.step_s, turn, after_s)
    row = timeline.waves.row[turn] if len(timeline.waves.row) else -1
    if row < 0 and done == 0:
        return step_s
    edge_s = time_at(timeline.knots_s, timeline.edge_s, edge, after_s)
    if row >= 0:
        step_s += wave_s(timeline.waves, row, timeline.start_s + after_s - done * edge_s, after_s)
    return max(step_s - done * edge_s, QUICKEST * (1 - done) * edge_s)


@inline_kernel
def wave_s(waves: Waves, row: int, entered_s: float, ahead_s: float) -> float:
    """The farther ahead, the less is known of when the vehicle will be there, and the flatter the wave."""
    speed = waves.radians_a_s[row]
    fading = math.exp(-0.5 * speed * speed * DRIFT_S * max(ahead_s, 0.0))
    angle = speed * (entered_s - waves.zero_s)
    one_step = turned = complex(math.cos(angle), math.sin(angle))
    total_s = fading * waves.terms[row, 0]
    for harmonic in range(1, HARMONICS + 1):
        part_s = waves.terms[row, 2 * harmonic - 1] * turned.real + waves.terms[row, 2 * harmonic] * turned.imag
        total_s += fading ** (harmonic * harmonic) * part_s
        turned *= one_step
    return max(total_s, waves.lowest_s[row])
