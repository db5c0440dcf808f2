"""How long a turn takes when it is entered at a given time. Routing, the objective and promises all ask here."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from tfo.arrays import Bools, Floats, Ints
from tfo.congestion.window import SpeedWindow, WindowParameters
from tfo.network.graph import RoadNetwork
from tfo.routing.timeline import Timeline, Waves
from tfo.traffic.cells import Cells
from tfo.traffic.history import History, Lesson
from tfo.traffic.live import Jams, Surprises
from tfo.traffic.local_time import QUARTER_S, quarters_at
from tfo.traffic.movements import Movements
from tfo.traffic.passes import Passes, lesson_of, whole_passes
from tfo.traffic.segments import EdgeSpeeds
from tfo.traffic.signals import Timings, waves_s
from tfo.traffic.study import Study
from tfo.traffic.usual import LEAST_PACE, Usual

KNOTS_S = np.array([0.0, 120.0, 360.0, 900.0, 1800.0, 3600.0])
SURPRISE_LASTS_S = 400.0
PROVIDER_LASTS_S = 1800.0
SURPRISE_AT_MOST_S = 45.0  # and the usual time again. The rest is a jam's.
ON_THE_SECOND_S = 60.0
STEEPEST = 0.9  # the most that a turn's time falls in a second

STUDY_EVERY_S = 60.0  # or, with a long history, a second for every so many cells, up to a quarter hour
STUDIED_A_SECOND = 1000
MOST_PENDING = 200_000


class Present(NamedTuple):
    """All that is known of the roads at one moment. It never changes, so any thread may ask it."""

    movements: Movements
    zone: tzinfo
    usual: Usual
    waves: Waves
    now_s: float
    extra_s: Floats  # of each movement
    jam_s: Floats  # of each edge, and how long it is expected to last
    jam_lasts_s: Floats
    provided: Ints  # the movements that have a provider's present speed, and what that adds to their usual time
    provided_s: Floats

    def usual_s(self, time_s: float) -> Floats:
        return usual_at(self.usual, self.zone, time_s)

    def timeline(self, start_s: float, least_s: Floats) -> Timeline:
        """The times from `start_s` on. `least_s` is the least in which incidents let each edge be driven."""
        movements = self.movements
        turn_edge = movements.network.turn_edge
        slowed = np.flatnonzero(least_s > movements.network.free_flow_s)
        jammed = np.flatnonzero(self.jam_s[movements.edge] > 0)
        jammed_edge = movements.edge[jammed]
        fastest_s = LEAST_PACE * movements.free_s
        times_s = np.empty((len(KNOTS_S), movements.count), np.float32)
        for knot, time_s in enumerate(start_s + KNOTS_S):
            away_s = abs(time_s - self.now_s)
            extra_s = self.extra_s * np.float32(np.exp(-away_s / SURPRISE_LASTS_S))
            extra_s[self.provided] = self.provided_s * np.exp(-((away_s / PROVIDER_LASTS_S) ** 2))
            jam_s = self.jam_s[jammed_edge] * np.exp(-away_s / self.jam_lasts_s[jammed_edge])
            extra_s[jammed] = np.maximum(extra_s[jammed], jam_s + np.minimum(extra_s[jammed], 0))
            np.maximum(self.usual_s(time_s) + extra_s, fastest_s, out=times_s[knot])
            if knot:
                np.maximum(
                    times_s[knot], times_s[knot - 1] - STEEPEST * (KNOTS_S[knot] - KNOTS_S[knot - 1]), out=times_s[knot]
                )
        step_s, edge_s = np.split(np.ascontiguousarray(times_s.T), [movements.turn_count])
        if len(slowed):
            lost_s = np.zeros_like(edge_s)
            lost_s[slowed] = np.maximum(least_s[slowed, None] - edge_s[slowed], 0)
            edge_s += lost_s
            step_s += lost_s[turn_edge]
        np.maximum(step_s, edge_s.take(turn_edge, axis=0), out=step_s)
        # Nobody leaves to the second at a time that is some way off.
        waves = self.waves if abs(start_s - self.now_s) <= ON_THE_SECOND_S else Waves.none()
        return Timeline(float(start_s), KNOTS_S, edge_s, step_s, waves)


class TravelTimes:
    """For one thread. Others get a `Present` or a `Study` from it."""

    def __init__(self, network: RoadNetwork, zone: tzinfo, parameters: WindowParameters) -> None:
        self.movements = Movements(network)
        self.zone = zone
        self.window = SpeedWindow(network, parameters)
        self.history = History()
        self.usual = Usual(self.movements, Cells.none(), self.history.typical)
        self._surprises = Surprises(self.movements)
        self._jams = Jams(self.movements, self.window)
        self._provider_s, self._provider_until_s = np.zeros((2, network.edge_count))
        self._pending: list[Lesson] = []
        self._waves = Waves.none()
        self._waves_s = -np.inf
        self._studied_s = -np.inf
        self._has_news = False
        self._studies = self._adopted = 0

    def observe(self, passes: Passes, disturbed: Bools, now_s: float) -> None:
        """Take what the fleet has driven. What it met on the edges `disturbed` by an incident is not remembered."""
        usual_s = usual_at(self.usual, self.zone, now_s)
        passes = whole_passes(self.movements, passes, usual_s)
        expected_s = usual_s[passes.movement] + waves_s(self._waves, passes.movement, passes.entered_s)
        surprise_s = np.minimum(passes.took_s - expected_s, SURPRISE_AT_MOST_S + usual_s[passes.movement])
        recent = passes.entered_s + passes.took_s > now_s - SURPRISE_LASTS_S
        self._surprises.add(passes.movement[recent], passes.share[recent], surprise_s[recent], now_s)
        if (ordinary := ~disturbed[self.movements.edge[passes.movement]]).any():
            self._pending.append(lesson_of(self.movements, passes.take(ordinary), self.zone))
            self._has_news = True
        if sum(lesson.cells.size for lesson in self._pending) > MOST_PENDING:
            self.remember()

    def remember(self) -> None:
        """Bring `history` up to date."""
        self.history.add(Cells.join([lesson.cells for lesson in self._pending]))
        self.history.add_timings(Timings.join([lesson.timings for lesson in self._pending]))
        self._pending = []

    def provide(self, speeds: EdgeSpeeds, until_s: float) -> None:
        self._provider_s[speeds.edge] = self.movements.network.edges.length_m[speeds.edge] / speeds.mps[:, 0]
        self._provider_until_s[speeds.edge] = until_s

    def present(self, now_s: float, standing_s: Floats | None = None) -> Present:
        """`standing_s` is how long queues have stood on each edge. Without it, the jams stay as they were."""
        movements = self.movements
        usual_s = usual_at(self.usual, self.zone, now_s)
        if standing_s is not None:
            longest_s = usual_s[movements.turn_count :].copy()
            legal = ~movements.network.turns.u_turn
            np.maximum.at(longest_s, movements.network.turn_edge, usual_s[: movements.turn_count] * legal)
            self._jams.update(longest_s, standing_s, now_s)
        provided = np.flatnonzero((self._provider_until_s > now_s)[movements.edge])
        provided_s = self._provider_s[movements.edge[provided]] + movements.bend_s[provided] - usual_s[provided]
        extra_s = self._surprises.extra_s(usual_s)
        return Present(
            movements=movements,
            zone=self.zone,
            usual=self.usual,
            waves=self._waves if abs(now_s - self._waves_s) <= 2 * QUARTER_S else Waves.none(),
            now_s=now_s,
            extra_s=extra_s,
            jam_s=self._jams.delay_s,
            jam_lasts_s=self._jams.lasting_s,
            provided=provided,
            provided_s=provided_s,
        )

    def study_if_due(self, now_s: float) -> Study | None:
        every_s = np.clip(self.history.size / STUDIED_A_SECOND, STUDY_EVERY_S, QUARTER_S)
        due = abs(now_s - self._studied_s) >= (every_s if self._has_news else QUARTER_S)
        return self.study(now_s) if due and (self._has_news or self.history.hours) else None

    def study(self, now_s: float) -> Study:
        self.remember()
        self._studied_s = now_s
        self._has_news = False
        self._studies += 1
        return Study(self.movements, self.zone, self.history, now_s, self._studies)

    def adopt(self, study: Study) -> None:
        """Unless it has not run, or a later one has been adopted."""
        if study.usual and study.number > self._adopted:
            self._adopted = study.number
            self.usual = study.usual
            self._waves = study.waves
            self._waves_s = study.now_s
            self.history.replace_hours(study.too_many, study.fewer)

    def start_from(self, history: History, now_s: float) -> None:
        self.history = history
        self._pending = []
        study = self.study(now_s)
        study.run()
        self.adopt(study)


def usual_at(usual: Usual, zone: tzinfo, time_s: float) -> Floats:
    before, share = divmod(float(quarters_at(zone, np.array([time_s]))[0]) - 0.5, 1)
    early_s = usual.at(int(before))
    return early_s + np.float32(share) * (usual.at(int(before) + 1) - early_s)
