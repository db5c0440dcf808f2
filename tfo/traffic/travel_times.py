"""How long a turn takes when it is entered at a given time. Routing, the objective and promises all ask here."""

from datetime import tzinfo

import numpy as np

from tfo.kernels.arrays import Bools, Floats
from tfo.network.graph import RoadNetwork
from tfo.routing.timeline import Waves
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.model import History, Lesson
from tfo.traffic.history.passes import Passes, lesson_of, whole_passes
from tfo.traffic.history.provider_speeds import EdgeSpeeds
from tfo.traffic.history.refit import Refit
from tfo.traffic.history.signals import SignalTuning, Timings, waves_s
from tfo.traffic.history.usual import Usual, UsualTuning
from tfo.traffic.live.anomalies import LIVE_TUNING, Jams, LiveTuning, Surprises
from tfo.traffic.live.present import Present
from tfo.traffic.live.window import SpeedWindow, WindowParameters
from tfo.traffic.local_time import QUARTER_S
from tfo.traffic.movements import DEFAULT_TIMES_TUNING, DefaultTimesTuning, Movements

STUDY_EVERY_S = 60.0  # or, with a long history, a second for every so many cells, up to a quarter hour
STUDIED_A_SECOND = 1000
MOST_PENDING = 200_000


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
        self.fleet_share = 0.0  # of all the traffic
        self.usual = Usual(self.movements, Cells.none(), self.history.typical, usual_tuning or UsualTuning())
        self._surprises = Surprises(self.movements, live)
        self._jams = Jams(self.movements, self.window, live)
        self._provider_s, self._provider_until_s = np.zeros((2, network.edge_count))
        self._pending: list[Lesson] = []
        self._waves = Waves.none()
        self._waves_s = -np.inf
        self._studied_s = -np.inf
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
        usual = self.usual.moment(self.zone, now_s)
        if standing_s is not None:
            self._jams.update(usual, standing_s, self.fleet_share, now_s)
        provided = np.flatnonzero(self._provider_until_s > now_s)
        return Present(
            movements=self.movements,
            zone=self.zone,
            usual=self.usual,
            waves=self._waves if abs(now_s - self._waves_s) <= 2 * QUARTER_S else Waves.none(),
            now_s=now_s,
            extra_s=self._surprises.extra_s(usual),
            jammed=self._jams.now,
            merging=self._jams.merging,
            provided=provided,
            provided_s=self._provider_s[provided],
            tuning=self._live,
        )

    def study_if_due(self, now_s: float) -> Refit | None:
        every_s = np.clip(self.history.size / STUDIED_A_SECOND, STUDY_EVERY_S, QUARTER_S)
        due = abs(now_s - self._studied_s) >= (every_s if self._has_news else QUARTER_S)
        return self.study(now_s) if due and (self._has_news or self.history.hours) else None

    def study(self, now_s: float) -> Refit:
        self.remember()
        self._studied_s = now_s
        self._has_news = False
        self._studies += 1
        return Refit(
            self.movements, self.zone, self.history, now_s, self._studies, self.usual.tuning, self._signal_tuning
        )

    def adopt(self, study: Refit) -> None:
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
