"""Working out anew what a history says. It may take a second, and so is for another thread to `run`."""

from datetime import tzinfo

import numpy as np

from tfo.kernels.compiling import in_chunks
from tfo.routing.timeline import Waves
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.model import History, compacted, hours_to_compact
from tfo.traffic.history.signals import SignalTuning, fit_waves
from tfo.traffic.history.usual import Usual, UsualTuning
from tfo.traffic.local_time import quarters_at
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
        self._usual_tuning = usual_tuning
        self._signal_tuning = signal_tuning
        self.number = number
        self.now_s = now_s
        self._movements = movements
        self._quarters = float(quarters_at(zone, np.array([now_s]))[0])
        self._hours = dict(history.hours)
        self._typical = history.typical
        self._timings = history.timings
        self.usual: Usual | None = None
        self.waves = Waves.none()
        self.too_many: dict[int, Cells] = {}  # hours that are to make way for `fewer`
        self.fewer: dict[int, Cells] = {}

    def run(self) -> None:
        self.too_many = hours_to_compact(self._hours)
        self.fewer = compacted(self.too_many) if self.too_many else {}
        others = (cells for hour, cells in sorted(self._hours.items()) if hour not in self.too_many)
        usual = Usual(self._movements, Cells.join([*self.fewer.values(), *others]), self._typical, self._usual_tuning)
        in_chunks(lambda ahead, _: usual.at(int(self._quarters - 0.5) + ahead), QUARTERS_AHEAD, 1)
        self.waves = fit_waves(self._movements, self._timings, self._quarters, self.now_s, self._signal_tuning)
        self.usual = usual
