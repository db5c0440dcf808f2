"""How today differs from the usual.

One vehicle's time says little, since it may have met a red light or a green one. So ordinary surprises are pooled over
the turn, its road, the roads around and the city. A jam is beyond such luck, and is believed at once.
"""

import numpy as np

from tfo.arrays import Floats, Ints
from tfo.congestion.window import SpeedWindow
from tfo.traffic.movements import SIGNAL, Movements

HALF_LIFE_S = 150.0
CITY_PRIOR_S = 8000.0  # of driving as usual, which is assumed against noise
NEARBY_PRIOR_S = 1200.0
SIGNAL_PRIOR = 12.0  # likewise, in passes
PLAIN_PRIOR = 6.0

USUAL_RED_S = 35.0  # of a signal's usual wait, what the speed window never sees
JAM_FROM_S = 5.0
LUCK_S = 40.0  # what one vehicle may lose where others queue, with nothing amiss
LONGEST_JAM_S = 900.0
HALVED_AT_S = 600.0  # a queue that has barely moved says that the wait is long, but not how long
LEAST_LASTING_S, MOST_LASTING_S = 90.0, 600.0


class Surprises:
    """By how much recent passes of each movement took longer than usual."""

    def __init__(self, movements: Movements) -> None:
        self._movements = movements
        self._prior = np.where(movements.control == SIGNAL, SIGNAL_PRIOR, PLAIN_PRIOR)  # by edge
        self._passes, self._surprise_s = np.zeros((2, movements.count), np.float32)
        self._at_s = -np.inf

    def add(self, movement: Ints, passes: Floats, surprise_s: Floats, now_s: float) -> None:
        fading = np.float32(0.5 ** (max(now_s - self._at_s, 0) / HALF_LIFE_S))
        self._at_s = now_s
        for recent, new in ((self._passes, passes), (self._surprise_s, passes * surprise_s)):
            recent *= fading
            np.add.at(recent, movement, new.astype(np.float32))

    def extra_s(self, usual_s: Floats) -> Floats:
        movements, edges = self._movements, self._movements.network.edges
        seen = np.flatnonzero(self._passes > 0.01)
        edge = movements.edge[seen]
        passes, surprise_s, driven_s = (
            np.bincount(edge, values, len(edges.head))
            for values in (self._passes[seen], self._surprise_s[seen], self._passes[seen] * usual_s[seen])
        )
        nodes = max(edges.head.max(), edges.tail.max()) + 1

        def nearby(values: Floats) -> Floats:
            at_junction = np.bincount(edges.head, values, nodes)
            return at_junction[edges.head] + at_junction[edges.tail] - values

        share = surprise_s.sum() / (driven_s.sum() + CITY_PRIOR_S)
        share = (nearby(surprise_s) + NEARBY_PRIOR_S * share) / (nearby(driven_s) + NEARBY_PRIOR_S)
        share = (passes * surprise_s / np.maximum(driven_s, 1e-9) + 2 * self._prior * share) / (
            passes + 2 * self._prior
        )
        extra_s = usual_s * share.astype(np.float32)[movements.edge]
        prior = self._prior[edge]
        extra_s[seen] = (self._surprise_s[seen] + prior * extra_s[seen]) / (self._passes[seen] + prior)
        return extra_s[movements.original]


class Jams:
    """Delay on each edge beyond the usual and beyond a red light.

    A jam is expected to last about as long again as it has. So once the fleet avoids a road, and no longer sees it, a
    short queue is soon forgotten and a lasting obstruction is not.
    """

    def __init__(self, movements: Movements, window: SpeedWindow) -> None:
        self._window = window
        self._free_s = movements.network.free_flow_s
        self._unseen_s = USUAL_RED_S * (movements.control == SIGNAL)
        self._luck_s = LUCK_S * np.where(movements.queues, 1.0, 0.5)
        self.delay_s, self._since_s, self._seen_s, self._last_s = np.zeros((4, len(self._free_s)))

    @property
    def lasting_s(self) -> Floats:
        return np.clip(self._seen_s - self._since_s + self._last_s, LEAST_LASTING_S, MOST_LASTING_S)

    def update(self, usual_s: Floats, standing_s: Floats, now_s: float) -> None:
        """`usual_s` is the longest that a turn off each edge usually takes. `standing_s` is of queues standing now."""
        parameters = self._window.parameters
        recent = self._window.recent(now_s)
        usual_delay_s = np.maximum(usual_s - self._free_s - self._unseen_s, 0) + JAM_FROM_S
        unseen_s = np.maximum(now_s - self._seen_s, 0)
        held_s = self._last_s * np.exp(-unseen_s / self.lasting_s) * (unseen_s < parameters.speed_memory_s)
        luck_s = self._luck_s * np.sqrt(np.maximum(recent.passes, 0) + parameters.speed_prior)
        total_s = np.maximum(recent.delay_s - recent.passes * usual_delay_s - luck_s, 0)
        total_s += parameters.speed_prior * held_s
        delay_s = np.maximum(total_s / (recent.passes + parameters.speed_prior), standing_s - usual_delay_s)
        delay_s = np.clip(delay_s, 0, LONGEST_JAM_S)

        fresh = self._window.reported(now_s) | (standing_s > 0)
        self._since_s[fresh & (self.delay_s < JAM_FROM_S)] = now_s
        self._seen_s[fresh] = now_s
        self._last_s[fresh] = delay_s[fresh]
        delay_s = np.where(fresh | (self._seen_s == 0), delay_s, held_s)
        self.delay_s = delay_s / (1 + delay_s / HALVED_AT_S)
