"""The rolling window of observed speeds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats
from tfo.network.graph import RoadNetwork
from tfo.parameters import Parameters, setting

PERIODS = 20
MAX_DELAY_S = 900.0


@dataclass(frozen=True, kw_only=True)
class WindowParameters(Parameters):
    speed_memory_s: float = setting(600.0, "How long a report counts toward a road's speed.", above=0)
    speed_half_life_s: float = setting(90.0, "Age at which a report counts half.", above=0)
    speed_prior: float = setting(
        0.5, "Vehicles at the map's speed that are assumed on each road, against noise.", above=0
    )


class Tally(NamedTuple):
    """For each edge, in one period: how many times its length was driven, and the time lost doing so."""

    passes: Floats
    delay_s: Floats


class SpeedWindow:
    """An edge's delay is the time lost on it over the passes made, as in Edie's space-mean speed.

    A vehicle stuck in a jam adds delay and no passes, so a jam shows before anyone has got through it.
    """

    def __init__(self, network: RoadNetwork, parameters: WindowParameters) -> None:
        self._free_flow_s, self._parameters = network.free_flow_s, parameters
        self.period_s = parameters.speed_memory_s / PERIODS
        self.periods: dict[int, Tally] = {}

    def tally(self, now_s: float) -> Tally:
        """The arrays to add this moment's observations to."""
        period = math.floor(now_s / self.period_s)
        if period not in self.periods:
            self.periods = {old: tally for old, tally in self.periods.items() if old > period - PERIODS}
            self.periods[period] = Tally(*np.zeros((2, len(self._free_flow_s)), np.float32))
        return self.periods[period]

    def edge_s(self, now_s: float) -> Floats:
        """The time to drive each edge now. Never less than on the empty road."""
        passes = np.full(len(self._free_flow_s), self._parameters.speed_prior, np.float32)
        delay_s = np.zeros_like(passes)
        for period, tally in self.periods.items():
            age_s = max(now_s - (period + 1) * self.period_s, 0.0)
            if age_s <= self._parameters.speed_memory_s - self.period_s:
                weight = 0.5 ** (age_s / self._parameters.speed_half_life_s)
                passes += weight * tally.passes
                delay_s += weight * tally.delay_s
        return self._free_flow_s + np.clip(delay_s / passes, 0, MAX_DELAY_S)
