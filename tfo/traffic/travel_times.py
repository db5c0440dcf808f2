"""How long a turn takes when it is entered at a given time. Routing, the objective and promises all ask here."""

from collections import deque
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.timeline import Waves
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.corroboration import Corroboration
from tfo.traffic.history.model import History
from tfo.traffic.history.passes import Lesson, Passes, lesson_of, whole_passes
from tfo.traffic.history.provider_speeds import EdgeSpeeds, through_s
from tfo.traffic.history.refit import Refit
from tfo.traffic.history.signals import SignalTuning, Timings, waves_s
from tfo.traffic.history.usual import Usual, UsualTuning
from tfo.traffic.live.anomalies import LIVE_TUNING, Jams, LiveTuning, Surprises
from tfo.traffic.live.present import Present
from tfo.traffic.live.window import SpeedWindow, WindowParameters
from tfo.traffic.local_time import DAY, QUARTER_S, quarters_at
from tfo.traffic.movements import DEFAULT_TIMES_TUNING, DefaultTimesTuning, Movements

STUDY_EVERY_S = 60.0  # or, with a long history, a second for every so many cells, up to a quarter hour
STUDIED_A_SECOND = 1000
MOST_PENDING = 200_000

PROVIDER = -1  # the voter of the trips whose promises rested on a provider's speeds
PROVIDER_AGREES = 0.1  # Speeds whose times are within this share of the usual leave a promise the model's own.
KEPT_DELIVERIES = 1000


class FittedHistory(NamedTuple):
    """What has been worked out from a history, and when."""

    usual: Usual
    waves: Waves
    waves_s: float
    odd_days: Ints
    has_news: bool  # whether the history has grown since


class TravelTimes:
    """For one thread. Others get a `Present` or a `Refit` from it."""

    def __init__(
        self,
        network: RoadNetwork,
        zone: tzinfo,
        parameters: WindowParameters,
        live: LiveTuning = LIVE_TUNING,
        default_times: DefaultTimesTuning = DEFAULT_TIMES_TUNING,
        usual_tuning: UsualTuning | None = None,
        signal_tuning: SignalTuning | None = None,
    ) -> None:
        self._signal_tuning = signal_tuning or SignalTuning()
        self._live = live
        self.movements = Movements(network, default_times)
        self.zone = zone
        self.window = SpeedWindow(network, parameters)
        self.history = History()
        self.usual = Usual(self.movements, Cells.none(), EdgeSpeeds.none(), usual_tuning or UsualTuning())
        self._surprises = Surprises(self.movements, live)
        self._jams = Jams(self.movements, self.window, live)
        self._provider_s, self._provider_until_s = np.zeros((2, network.edge_count))
        self._provided_spells: deque[tuple[float, float]] = deque(maxlen=KEPT_DELIVERIES)
        self.corroboration = Corroboration(self.movements)
        self._pending: list[Lesson] = []
        self._waves = Waves.none()
        self._waves_s = -np.inf
        self._studied_s = self._remembered_s = -np.inf
        self._odd_days = np.empty(0, np.int64)
        self._has_news = False
        self._studies = self._adopted = 0

    def observe(self, passes: Passes, disturbed: Bools, now_s: float) -> None:
        """Take what the fleet has driven. What it met on the edges `disturbed` by an incident is not remembered."""
        usual = self.usual.moment(self.zone, now_s)
        passes = whole_passes(self.movements, passes, usual)
        usual_s = usual.of(passes.movement)
        expected_s = usual_s + waves_s(self._waves, passes.movement, passes.entered_s)
        surprise_s = np.minimum(passes.took_s - expected_s, self._live.surprise_at_most_s + usual_s)
        recent = passes.entered_s + passes.took_s > now_s - self._live.surprise_lasts_s
        self._surprises.add(passes.movement[recent], passes.share[recent], surprise_s[recent], now_s)
        ordinary = ~disturbed[self.movements.edge[passes.movement]]
        reviewed = self.corroboration.review(passes.take(ordinary), usual_s[ordinary], now_s)
        if len(reviewed.say):
            self._pending.append(lesson_of(self.movements, reviewed.passes, self.zone, reviewed.say))
            self._has_news = True
        if sum(lesson.cells.size for lesson in self._pending) > MOST_PENDING:
            self.remember()

    def note_arrivals(self, arrivals: Floats, now_s: float) -> None:
        """Correct promises by rows of what a trip's first route was to take, what it took, and its vehicle's key."""
        if not len(arrivals):
            return
        began_s = now_s - arrivals[:, 1]
        voter = arrivals[:, 2].astype(np.int64)
        for from_s, until_s in self._provided_spells:
            # An arrival is noted up to a cycle late, so its trip may have begun that much earlier.
            voter[(from_s <= began_s) & (began_s <= until_s + STUDY_EVERY_S)] = PROVIDER
        self.history.add_trips(int(quarters_at(self.zone, np.array([now_s]))[0] // DAY), arrivals[:, :2], voter)

    def remember(self) -> None:
        """Bring `history` up to date."""
        self.history.add(Cells.join([lesson.cells for lesson in self._pending]))
        self.history.add_timings(Timings.join([lesson.timings for lesson in self._pending]))
        self._pending = []

    def provide(self, speeds: EdgeSpeeds, now_s: float, until_s: float) -> None:
        given_s = self.movements.network.edges.length_m[speeds.edge] / speeds.mps[:, 0]
        self._provider_s[speeds.edge] = given_s
        self._provider_until_s[speeds.edge] = until_s
        usual_s = through_s(self.movements, self.usual.moment(self.zone, now_s).of(slice(None)))[speeds.edge].sum()
        if abs(given_s.sum() - usual_s) > PROVIDER_AGREES * usual_s:
            spells = self._provided_spells
            spells.append((spells.pop()[0] if spells and spells[-1][1] >= now_s else now_s, until_s))

    def withdraw_provided(self, now_s: float) -> int:
        """Drop a provider's present speeds, and return how many edges had one."""
        count = int(np.count_nonzero(self._provider_until_s > now_s))
        self._provider_until_s[:] = 0
        if self._provided_spells:
            from_s, until_s = self._provided_spells.pop()
            self._provided_spells.append((from_s, min(until_s, now_s)))
        return count

    def present(self, now_s: float, standing_s: Floats | None = None) -> Present:
        """`standing_s` is how long queues have stood on each edge. Without it, the jams stay as they were."""
        usual = self.usual.moment(self.zone, now_s)
        if standing_s is not None:
            self._jams.update(usual, standing_s, now_s)
        provided = np.flatnonzero(self._provider_until_s > now_s)
        return Present(
            movements=self.movements,
            zone=self.zone,
            usual=self.usual,
            waves=self._waves if abs(now_s - self._waves_s) <= 2 * QUARTER_S else Waves.none(),
            now_s=now_s,
            extra_s=self._surprises.extra_s(usual),
            jammed=self._jams.now,
            provided=provided,
            provided_s=self._provider_s[provided],
            tuning=self._live,
        )

    def study_if_due(self, now_s: float) -> Refit | None:
        every_s = np.clip(self.history.size / STUDIED_A_SECOND, STUDY_EVERY_S, QUARTER_S)
        due = abs(now_s - self._studied_s) >= (every_s if self._has_news else QUARTER_S)
        if due and (self._has_news or self.history.size):
            return self.study(now_s)
        if abs(now_s - self._remembered_s) >= STUDY_EVERY_S:
            self.remember()
            self._remembered_s = now_s
        return None

    def study(self, now_s: float) -> Refit:
        self.remember()
        self._studied_s = self._remembered_s = now_s
        self._has_news = False
        self._studies += 1
        return Refit(
            self.movements, self.zone, self.history, now_s, self._studies, self.usual.tuning, self._signal_tuning
        )

    def adopt(self, study: Refit) -> None:
        """Unless it has not run, or a later one has been adopted."""
        if study.usual and study.number > self._adopted:
            self._adopted = study.number
            self._take(FittedHistory(study.usual, study.waves, study.now_s, study.past_odd_days, self._has_news))
            if study.compaction:
                self.history.compact(study.compaction)

    def start_from(self, history: History, now_s: float) -> None:
        self.history = history
        self._pending = []
        study = self.study(now_s)
        study.run()
        self.adopt(study)

    @property
    def fit(self) -> FittedHistory:
        has_news = self._has_news or self._adopted < self._studies
        return FittedHistory(self.usual, self._waves, self._waves_s, self._odd_days, has_news)

    def resume(self, history: History, fit: FittedHistory) -> None:
        """As `start_from`, with the `fit` that this history had. The next study is due when it would have been."""
        self.history = history
        self._pending = []
        self._studied_s = fit.waves_s
        self._take(fit)

    def _take(self, fit: FittedHistory) -> None:
        self.usual, self._waves, self._waves_s, self._odd_days, self._has_news = fit
        self.history.set_aside(fit.odd_days)
