"""All that is known of the roads at one moment, and the times that follow from it."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, lookup
from tfo.kernels.compiling import in_chunks, lean_kernel, unsigned
from tfo.routing.timeline import Timeline, Waves
from tfo.traffic.history.usual import LEAST_PACE, Usual, UsualAtTime
from tfo.traffic.live.anomalies import LIVE_TUNING, Jammed, LiveTuning
from tfo.traffic.movements import Movements

KNOTS_S = np.array([0.0, 120.0, 360.0, 900.0, 1800.0, 3600.0])  # the times ahead at which a forecast is made
KNOTS = len(KNOTS_S)
ON_THE_SECOND_S = 60.0  # Only a departure this near is timed exactly enough to predict the signals.
STEEPEST = 0.9  # the most that a turn's time falls in a second: under 1, so leaving later never arrives sooner
AT_ONCE = 100_000  # movements, for one core


class _Knots(NamedTuple):
    usual: tuple[UsualAtTime, ...]
    away_s: Floats  # from the present
    fading: Floats  # of a surprise
    most_fall_s: Floats  # since the knot before


class Present(NamedTuple):
    """A snapshot of live traffic. It is immutable, so any thread may read it."""

    movements: Movements
    zone: tzinfo
    usual: Usual
    waves: Waves
    now_s: float
    extra_s: Floats  # of each movement
    jammed: Jammed
    provided: Ints  # the edges that have a provider's present speed, and their time at it
    provided_s: Floats
    tuning: LiveTuning = LIVE_TUNING

    def usual_s(self, time_s: float) -> Floats:
        return self.usual.moment(self.zone, time_s).of(slice(None))

    def timeline(self, start_s: float, least_s: Floats) -> Timeline:
        """The travel times from `start_s` on. `least_s` is the least time for each edge that incidents allow."""
        movements = self.movements
        turn_count = movements.turn_count
        knots = self._knots(start_s)
        times_s = np.empty((movements.count, KNOTS), np.float32)
        # The edges come first, since no turn takes less than its edge.
        for first, count in ((turn_count, movements.count - turn_count), (0, turn_count)):
            self._fill_plainly(knots, first, count, times_s)
        is_special = least_s > movements.network.free_flow_s
        is_special[self.jammed.edge] = is_special[self.provided] = True
        if is_special.any():
            special = np.flatnonzero(is_special[movements.edge])
            times_s[special] = self._in_full(knots, special, least_s)
        waves = self.waves if abs(start_s - self.now_s) <= ON_THE_SECOND_S else Waves.none()
        return Timeline(float(start_s), KNOTS_S, times_s[turn_count:], times_s[:turn_count], waves)

    def _knots(self, start_s: float) -> _Knots:
        away_s = np.abs(start_s + KNOTS_S - self.now_s)
        return _Knots(
            usual=tuple(self.usual.moment(self.zone, time_s) for time_s in start_s + KNOTS_S),
            away_s=away_s,
            fading=np.exp(-away_s / self.tuning.surprise_lasts_s).astype(np.float32),
            most_fall_s=(STEEPEST * np.diff(KNOTS_S, prepend=0)).astype(np.float32),
        )

    def _fill_plainly(self, knots: _Knots, first: int, count: int, times_s: Floats) -> None:
        movements = self.movements
        facts = movements.edge, movements.free_s, self.extra_s, movements.turn_count
        in_chunks(lambda start, stop: _fill(knots, *facts, first + start, first + stop, times_s), count, AT_ONCE)

    def _in_full(self, knots: _Knots, movement: Ints, least_s: Floats) -> Floats:
        """The times of all the movements of some edges, with jams, a provider's speeds and incidents."""
        movements = self.movements
        edge = movements.edge[movement]
        jam = lookup(self.jammed.edge, edge)
        jammed = np.flatnonzero(jam >= 0)
        jam_s, lasting_s = self.jammed.delay_s[jam[jammed]], self.jammed.lasting_s[jam[jammed]]
        speed = lookup(self.provided, edge)
        provided = np.flatnonzero(speed >= 0)
        provided_s = self.provided_s[speed[provided]] + movements.bend_s[movement[provided]]
        provided_s -= self.usual.moment(self.zone, self.now_s).of(movement[provided])
        surprise_s = self.extra_s[movement]
        fastest_s = LEAST_PACE * movements.free_s[movement]

        times_s = np.empty((KNOTS, len(movement)), np.float32)
        for knot, away_s in enumerate(knots.away_s):
            extra_s = surprise_s * knots.fading[knot]
            extra_s[provided] = provided_s * np.exp(-((away_s / self.tuning.provider_lasts_s) ** 2))
            left_s = jam_s * np.exp(-away_s / lasting_s)
            extra_s[jammed] = np.maximum(extra_s[jammed], left_s + np.minimum(extra_s[jammed], 0))
            np.maximum(knots.usual[knot].of(movement) + extra_s, fastest_s, out=times_s[knot])
            if knot:
                np.maximum(times_s[knot], times_s[knot - 1] - knots.most_fall_s[knot], out=times_s[knot])
        edge_s = times_s[:, np.searchsorted(movement, movements.turn_count + edge)]
        is_slowed = least_s[edge] > movements.network.free_flow_s[edge]
        lost_s = np.maximum(least_s[edge] - edge_s, 0) * is_slowed
        return (np.maximum(times_s, edge_s) + lost_s).T


@lean_kernel
def _fill(
    knots: _Knots, edge: Ints, free_s: Floats, extra_s: Floats, turn_count: int, start: int, stop: int, times_s: Floats
) -> None:
    """As `Present._in_full`, where only surprises differ from the usual."""
    for low in range(start, stop, 512):  # so that each knot finds the rows in the processor's cache
        movements = range(unsigned(low), unsigned(min(low + 512, stop)))
        for knot in range(KNOTS):
            early_s, late_s, share = knots.usual[knot]
            fading = knots.fading[knot]
            for at in movements:
                time_s = early_s[at] + share * (late_s[at] - early_s[at]) + extra_s[at] * fading
                times_s[at, knot] = max(time_s, np.float32(LEAST_PACE) * free_s[at])
        for at in movements:
            own_edge = unsigned(turn_count + edge[at])
            time_s = times_s[at, 0]
            for knot in range(KNOTS):
                time_s = max(times_s[at, knot], time_s - knots.most_fall_s[knot])
                times_s[at, knot] = max(time_s, times_s[own_edge, knot])
