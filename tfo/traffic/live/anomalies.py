"""Live traffic: how today's travel times differ from the usual ones.

One vehicle's time says little, since it may have met a red light or a green one. So an ordinary difference, a
*surprise*, is pooled over the turn, its road, the roads around and the city. A jam is a delay that such luck cannot
explain, and is believed at once.
"""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import kernel, unsigned
from tfo.network.graph import Edges
from tfo.traffic.history.usual import UsualAtTime
from tfo.traffic.live.window import SpeedWindow
from tfo.traffic.movements import SIGNAL, Movements


class LiveTuning(NamedTuple):
    """The constants of live traffic, for experiments. They are not settings.

    Each comment gives a field's purpose. The values have no outside source: they were tuned together on the three
    published SUMO scenarios. A *prior* is ordinary driving that is assumed beside the observations, to damp noise.
    """

    half_life_s: float = 150.0  # The age at which a surprise counts half: longer than a signal's cycle.
    city_prior_s: float = 8000.0  # The city's prior, in seconds driven. It is large, since it moves every ETA.
    nearby_prior_s: float = 1200.0  # The prior of the roads around an edge, in seconds driven.
    signal_prior: float = 12.0  # A turn's prior at a signal, in passes: one pass mostly shows the light's colour.
    plain_prior: float = 6.0  # A turn's prior elsewhere, in passes.
    least_passes: float = 0.01  # Passes that have faded below this count are skipped, which saves work.
    surprise_at_most_s: float = 45.0  # The cap on a surprise, beside the turn's usual time. More is left to `Jams`.
    surprise_lasts_s: float = 400.0  # The time constant with which a surprise fades from the forecast.
    provider_lasts_s: float = 1800.0  # A provider's speeds fade over this longer time, as they rest on more vehicles.
    usual_red_s: float = 35.0  # The part of a signal's usual wait that the speed window never records.
    jam_from_s: float = 5.0  # A smaller delay is no jam, so that rounding and slow drivers start none.
    luck_s: float = 40.0  # The time that one vehicle may lose at a junction by chance: about one red light.
    longest_jam_s: float = 900.0  # The cap on a jam's delay, which is unbounded while a queue stands still.
    halved_at_s: float = 600.0  # A delay this long counts half: a standing queue shows a long wait, but not how long.
    least_lasting_s: float = 90.0  # The least time that a jam is expected to last: about one cycle of a signal.
    most_lasting_s: float = 600.0  # The most, so that the fleet tries an avoided road again.


LIVE_TUNING = LiveTuning()


class Surprises:
    """By how much recent passes of each movement took longer than usual."""

    def __init__(self, movements: Movements, tuning: LiveTuning = LIVE_TUNING) -> None:
        self._movements = movements
        self._tuning = tuning
        at_signal = movements.control == SIGNAL
        self._prior = np.where(at_signal, tuning.signal_prior, tuning.plain_prior).astype(np.float32)  # by edge
        self._copies = np.flatnonzero(movements.original != np.arange(movements.count))
        self._passes, self._surprise_s = np.zeros((2, movements.count), np.float32)
        self._at_s = -np.inf

    def add(self, movement: Ints, passes: Floats, surprise_s: Floats, now_s: float) -> None:
        fading = np.float32(0.5 ** (max(now_s - self._at_s, 0) / self._tuning.half_life_s))
        self._at_s = now_s
        for recent, new in ((self._passes, passes), (self._surprise_s, passes * surprise_s)):
            recent *= fading
            np.add.at(recent, movement, new.astype(np.float32))

    def extra_s(self, usual: UsualAtTime) -> Floats:
        movements = self._movements
        edges = movements.network.edges
        extra_s = _pooled_s(edges, movements.edge, self._prior, usual, self._passes, self._surprise_s, self._tuning)
        extra_s[self._copies] = extra_s[movements.original[self._copies]]
        return extra_s


@kernel
def _pooled_s(
    edges: Edges,
    edge_of: Ints,
    prior: Floats,
    usual: UsualAtTime,
    passes: Floats,
    surprise_s: Floats,
    tuning: LiveTuning,
) -> Floats:
    """Each movement's extra time, shrunk toward its road's, its neighbours' and the city's. Clears faded passes."""
    on_edge = np.zeros((len(prior), 3), np.float32)  # passes, their surprise, and their usual time
    at_junction = np.zeros((2 * len(prior), 2), np.float32)  # the surprise and the usual time
    extra_s = np.empty(len(passes), np.float32)
    for movement in range(len(passes)):
        extra_s[movement] = usual.early_s[movement] + usual.share * (usual.late_s[movement] - usual.early_s[movement])
    city_surprise_s = city_driven_s = 0.0
    for movement in range(len(passes)):
        if passes[movement] > tuning.least_passes:
            edge = unsigned(edge_of[movement])
            driven_s = passes[movement] * extra_s[movement]
            on_edge[edge, 0] += passes[movement]
            on_edge[edge, 1] += surprise_s[movement]
            on_edge[edge, 2] += driven_s
            at_junction[edges.head[edge], 0] += surprise_s[movement]
            at_junction[edges.head[edge], 1] += driven_s
            city_surprise_s += surprise_s[movement]
            city_driven_s += driven_s
        elif passes[movement] < 1e-6:
            passes[movement] = surprise_s[movement] = 0

    city = city_surprise_s / (city_driven_s + tuning.city_prior_s)
    share = np.empty(len(prior), np.float32)
    for road in range(len(prior)):
        head, tail = unsigned(edges.head[road]), unsigned(edges.tail[road])
        nearby_surprise_s = at_junction[head, 0] + at_junction[tail, 0] - on_edge[road, 1]
        nearby_driven_s = at_junction[head, 1] + at_junction[tail, 1] - on_edge[road, 2]
        share[road] = (nearby_surprise_s + tuning.nearby_prior_s * city) / (nearby_driven_s + tuning.nearby_prior_s)
        seen = on_edge[road, 0]
        if seen > 0:
            own = on_edge[road, 1] / max(on_edge[road, 2], 1e-9)
            share[road] = (seen * own + 2 * prior[road] * share[road]) / (seen + 2 * prior[road])

    for movement in range(len(passes)):
        edge = unsigned(edge_of[movement])
        usual_s = extra_s[movement]
        extra_s[movement] *= share[edge]
        if on_edge[edge, 0] > 0 and share[edge] > 0:
            # A queue on the road overlaps the wait of a turn that is slow anyway, and does not multiply it.
            road_s = on_edge[edge, 2] / on_edge[edge, 0]
            if usual_s > road_s:
                extra_s[movement] = max(road_s * (1 + share[edge]) - usual_s, 0)
        if passes[movement] > tuning.least_passes:
            total_s = surprise_s[movement] + prior[edge] * extra_s[movement]
            extra_s[movement] = total_s / (passes[movement] + prior[edge])
    return extra_s


class Jammed(NamedTuple):
    edge: Ints
    delay_s: Floats
    lasting_s: Floats  # how long it is expected to last


class Jams:
    """Delay on each edge beyond the usual and beyond a red light.

    A jam is expected to last about as long again as it has. So once the fleet avoids a road, and no longer sees it, a
    short queue is soon forgotten and a lasting obstruction is not.
    """

    def __init__(self, movements: Movements, window: SpeedWindow, tuning: LiveTuning = LIVE_TUNING) -> None:
        self._tuning = tuning
        self._movements = movements
        self._window = window
        self._since_s, self._seen_s, self._last_s = np.zeros((3, movements.network.edge_count))
        self.now = Jammed(np.empty(0, np.int64), np.empty(0), np.empty(0))

    def update(self, usual: UsualAtTime, standing_s: Floats, now_s: float) -> None:
        """`standing_s` is how long the present queue on each edge has stood."""
        parameters, tuning = self._window.parameters, self._tuning
        recent = self._window.recent(now_s)
        is_fresh = self._window.reported(now_s) | (standing_s > 0)
        began = is_fresh.copy()
        began[self.now.edge[self.now.delay_s >= tuning.jam_from_s]] = False
        fresh = np.flatnonzero(is_fresh)
        # On the other edges, luck explains the whole delay and no earlier jam is remembered.
        least_luck_s = tuning.luck_s / 2 * parameters.speed_prior**0.5
        edge = np.flatnonzero((recent.delay_s > least_luck_s) | (standing_s > 0) | (self._last_s > 0))

        passes = recent.passes[edge]
        usual_delay_s = self._usual_delay_s(usual, edge)
        unseen_s = np.maximum(now_s - self._seen_s[edge], 0)
        is_remembered = unseen_s < parameters.speed_memory_s
        held_s = self._last_s[edge] * np.exp(-unseen_s / self._lasting_s(edge)) * is_remembered
        luck_s = tuning.luck_s * np.where(self._movements.queues[edge], 1.0, 0.5)
        luck_s *= np.sqrt(np.maximum(passes, 0) + parameters.speed_prior)
        total_s = np.maximum(recent.delay_s[edge] - passes * usual_delay_s - luck_s, 0)
        total_s += parameters.speed_prior * held_s
        delay_s = np.maximum(total_s / (passes + parameters.speed_prior), standing_s[edge] - usual_delay_s)
        delay_s = np.clip(delay_s, 0, tuning.longest_jam_s)

        self._since_s[fresh[began[fresh]]] = now_s
        self._seen_s[fresh] = now_s
        self._last_s[edge] = np.where(is_fresh[edge], delay_s, self._last_s[edge] * is_remembered)
        delay_s = np.where(is_fresh[edge] | (self._seen_s[edge] == 0), delay_s, held_s)
        edge, delay_s = edge[delay_s > 0], delay_s[delay_s > 0]
        self.now = Jammed(edge, delay_s / (1 + delay_s / tuning.halved_at_s), self._lasting_s(edge))

    def _lasting_s(self, edge: Ints) -> Floats:
        lasted_s = self._seen_s[edge] - self._since_s[edge] + self._last_s[edge]
        return np.clip(lasted_s, self._tuning.least_lasting_s, self._tuning.most_lasting_s)

    def _usual_delay_s(self, usual: UsualAtTime, edge: Ints) -> Floats:
        """What the window usually sees of the slowest turn off each of these edges."""
        movements = self._movements
        turns = movements.network.turns
        longest_s = usual.of(movements.turn_count + edge)
        turn, which = turns.out_of(edge)
        np.maximum.at(longest_s, which, usual.of(turn) * ~turns.u_turn[turn])
        unseen_s = self._tuning.usual_red_s * (movements.control[edge] == SIGNAL)
        return np.maximum(longest_s - movements.network.free_flow_s[edge] - unseen_s, 0) + self._tuning.jam_from_s
