"""The paper's cost: vehicles that are close together on a road."""

from dataclasses import dataclass

import numpy as np

from tfo.congestion.fleet_load import FleetLoad
from tfo.congestion.marks import Marks
from tfo.congestion.objectives.base import Forecast, ObjectiveSettings
from tfo.congestion.sampling import SamplingParameters, headway_marks
from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable, Tolls


class PaperObjective:
    gives_tolls = False

    def __init__(self, network: RoadNetwork, settings: ObjectiveSettings) -> None:
        self._sampling = settings.sampling

    def forecast(self, metric: Metric, load: FleetLoad, now_s: float) -> Forecast:
        return _Headways(metric, now_s, self._sampling)


@dataclass
class _Headways:
    metric: Metric
    now_s: float
    sampling: SamplingParameters

    def tolls(self) -> Tolls | None:
        return None

    def tolls_after(self, table: Timetable, choice: Ints) -> Tolls | None:
        return None

    def price(self, table: Timetable, first: Ints) -> tuple[Marks, Floats]:
        return headway_marks(self.metric, table, self.now_s, self.sampling), np.zeros(table.routes.size)
