"""Working out anew what a history says. It may take a second, and so is for another thread to `run`."""

from datetime import tzinfo

import numpy as np

from tfo.kernels.compiling import in_chunks
from tfo.routing.timeline import Waves
from tfo.traffic.history.model import Compaction, History
from tfo.traffic.history.odd_days import odd_days
from tfo.traffic.history.signals import SignalTuning, fit_waves
from tfo.traffic.history.usual import Usual, UsualTuning
from tfo.traffic.local_time import DAY, quarters_at
from tfo.traffic.movements import Movements

QUARTERS_AHEAD = 6


class Refit:
    """Of a history as it was when this was made."""

    def __init__(
        self,
        movements: Movements,
        zone: tzinfo,
        history: History,
        now_s: float,
        number: int,
        usual_tuning: UsualTuning,
        signal_tuning: SignalTuning,
    ) -> None:
        self.number = number
        self.now_s = now_s
        self._movements = movements
        self._quarters = float(quarters_at(zone, np.array([now_s]))[0])
        self._history = history.copy()
        self._usual_tuning = usual_tuning
        self._signal_tuning = signal_tuning
        self.usual: Usual | None = None
        self.waves = Waves.none()
        self.compaction: Compaction | None = None
        self.past_odd_days = np.empty(0, np.int64)

    def run(self) -> None:
        history = self._history
        cells = history.cells()
        odd = odd_days(self._movements, cells)
        self.past_odd_days = odd[odd != self._quarters // DAY]
        if compaction := history.compaction(odd):
            self.compaction = compaction
            history.compact(compaction)
            cells = history.cells()
        usual = Usual(self._movements, cells, history.typical(), self._usual_tuning, odd)
        in_chunks(lambda ahead, _: usual.at(int(self._quarters - 0.5) + ahead), QUARTERS_AHEAD, 1)
        self.waves = fit_waves(self._movements, history.timings(), self._quarters, self.now_s, self._signal_tuning)
        self.usual = usual
