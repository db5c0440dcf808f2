"""The rolling window of observed speeds."""

import hashlib
import math
import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.parameters import Parameters, setting

PERIODS = 20

FORMAT_VERSION = 1
_HEADER = struct.Struct("<Id16s")  # the version, the length of a period, and a digest of the map
_ENTRY = np.dtype([("period", "<i8"), ("edge", "<u4"), ("passes", "<f4"), ("delay_s", "<f4")])


@dataclass(frozen=True, kw_only=True)
class WindowParameters(Parameters):
    speed_memory_s: float = setting(600.0, "How long a report counts toward a road's speed.", above=0)
    speed_half_life_s: float = setting(45.0, "Age at which a speed report has half its weight.", above=0)
    speed_prior: float = setting(
        0.5, "Vehicles assumed to drive each road at its usual speed, to damp the noise of a few reports.", above=0
    )


class SpeedTally(NamedTuple):
    """For each edge, in one period: how many times its length was driven, and the time lost doing so."""

    passes: Floats
    delay_s: Floats


class Reports(NamedTuple):
    """A tally of only the edges that have anything."""

    edge: Ints
    passes: Floats
    delay_s: Floats

    @classmethod
    def of(cls, tally: SpeedTally) -> "Reports":
        edge = np.flatnonzero((tally.passes != 0) | (tally.delay_s != 0))
        return cls(edge, tally.passes[edge], tally.delay_s[edge])

    def add_to(self, tally: SpeedTally, weight: float = 1.0) -> None:
        np.add.at(tally.passes, self.edge, np.float32(weight) * self.passes)
        np.add.at(tally.delay_s, self.edge, np.float32(weight) * self.delay_s)


class SpeedWindow:
    """An edge's delay is the time lost on it over the passes made, as in Edie's space-mean speed.

    A vehicle stuck in a jam adds delay and no passes, so a jam shows before anyone has got through it.
    """

    def __init__(self, network: RoadNetwork, parameters: WindowParameters) -> None:
        self._free_flow_s = network.free_flow_s
        self.parameters = parameters
        self.period_s = parameters.speed_memory_s / PERIODS
        self._past: dict[int, Reports] = {}
        self._open: dict[int, SpeedTally] = {}  # the one period that is being added to
        roads = hashlib.sha256(network.edges.head.tobytes() + network.edges.length_m.round(1).tobytes())
        self._header = _HEADER.pack(FORMAT_VERSION, self.period_s, roads.digest())

    @property
    def periods(self) -> dict[int, Reports]:
        return self._past | {period: Reports.of(tally) for period, tally in self._open.items()}

    def tally(self, now_s: float) -> SpeedTally:
        """The arrays to add this moment's observations to. They are good until another period is asked for."""
        period = math.floor(now_s / self.period_s)
        if period not in self._open:
            self._past = {old: reports for old, reports in self.periods.items() if old > period - PERIODS}
            self._open = {period: self._nothing()}
            if period in self._past:
                self._past.pop(period).add_to(self._open[period])
        return self._open[period]

    def recent(self, now_s: float) -> SpeedTally:
        """All that the window holds, the older the less."""
        total = self._nothing()
        for period, reports in self.periods.items():
            age_s = max(now_s - (period + 1) * self.period_s, 0.0)
            if age_s <= self.parameters.speed_memory_s - self.period_s:
                reports.add_to(total, 0.5 ** (age_s / self.parameters.speed_half_life_s))
        return total

    def reported(self, now_s: float) -> Bools:
        """The edges with a report in this period or the last."""
        reported = np.zeros(len(self._free_flow_s), bool)
        for period, reports in self.periods.items():
            if period >= now_s // self.period_s - 1:
                reported[reports.edge] = True
        return reported

    def to_bytes(self) -> bytes:
        """The observations, for `load_bytes`. Edges without observations are left out."""
        parts = [self._header]
        for period, reports in self.periods.items():
            entries = np.empty(len(reports.edge), _ENTRY)
            entries["period"] = period
            entries["edge"] = reports.edge
            entries["passes"] = reports.passes
            entries["delay_s"] = reports.delay_s
            parts.append(entries.tobytes())
        return b"".join(parts)

    def load_bytes(self, data: bytes) -> None:
        """Replace the observations. Raises `InputError`, and changes nothing, if they do not fit."""
        if not data.startswith(self._header):
            raise InputError("the stored speeds are of another map, another speed_memory_s or another format")
        entries = np.frombuffer(data, _ENTRY, (len(data) - _HEADER.size) // _ENTRY.itemsize, _HEADER.size)
        whole = _HEADER.size + entries.nbytes == len(data) and (entries["edge"] < len(self._free_flow_s)).all()
        if not (whole and np.isfinite(entries["delay_s"]).all() and (entries["passes"] > -1).all()):
            raise InputError("the stored speeds are damaged")
        self._past = {}
        self._open = {}
        for period in np.unique(entries["period"])[-PERIODS:].tolist():
            own = entries[entries["period"] == period]
            self._past[period] = Reports(own["edge"].astype(np.int64), own["passes"].copy(), own["delay_s"].copy())

    def _nothing(self) -> SpeedTally:
        return SpeedTally(*np.zeros((2, len(self._free_flow_s)), np.float32))
