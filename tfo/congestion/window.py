"""The rolling window of observed speeds."""

import hashlib
import math
import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats
from tfo.congestion.junctions import Junctions
from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.parameters import Parameters, setting

PERIODS = 20
MAX_DELAY_S = 900.0
USUAL_PRIOR = 3.0  # vehicles with the typical delay that are assumed in a road's usual one
MOST_USUAL_S = 30.0  # a longer delay is a jam, and is not expected to last
MOST_VOTES = 5.0  # passes of one road that count toward the typical delay
TYPICAL_PRIOR_S = 2000.0  # driving at the map's speed that is assumed in it
TYPICAL_PRIOR_TURNS = 200.0  # and turns out of a side street with no wait

FORMAT_VERSION = 1
_HEADER = struct.Struct("<Id16s")  # the version, the length of a period, and a digest of the map
_ENTRY = np.dtype([("period", "<i8"), ("edge", "<u4"), ("passes", "<f4"), ("delay_s", "<f4")])


@dataclass(frozen=True, kw_only=True)
class WindowParameters(Parameters):
    speed_memory_s: float = setting(600.0, "How long a report counts toward a road's speed.", above=0)
    speed_half_life_s: float = setting(45.0, "Age at which a report counts half.", above=0)
    speed_prior: float = setting(
        0.5, "Vehicles at a road's usual speed that are assumed on it, against noise.", above=0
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
        self._free_flow_s = network.free_flow_s
        self._parameters = parameters
        self._gives_way = Junctions(network).gives_way
        self._open_road = ~self._gives_way & ~network.edges.signal
        self.period_s = parameters.speed_memory_s / PERIODS
        self.periods: dict[int, Tally] = {}
        roads = hashlib.sha256(network.edges.head.tobytes() + network.edges.length_m.round(1).tobytes())
        self._header = _HEADER.pack(FORMAT_VERSION, self.period_s, roads.digest())

    def tally(self, now_s: float) -> Tally:
        """The arrays to add this moment's observations to."""
        period = math.floor(now_s / self.period_s)
        if period not in self.periods:
            self.periods = {old: tally for old, tally in self.periods.items() if old > period - PERIODS}
            self.periods[period] = Tally(*np.zeros((2, len(self._free_flow_s)), np.float32))
        return self.periods[period]

    def edge_s(self, now_s: float) -> Floats:
        """The time to drive each edge now. Never less than on the empty road.

        As recent reports fade, it returns to the edge's usual time over the whole window.
        """
        prior = self._parameters.speed_prior
        passes, delay_s, all_passes, all_delay_s = np.zeros((4, len(self._free_flow_s)), np.float32)
        for period, tally in self.periods.items():
            age_s = max(now_s - (period + 1) * self.period_s, 0.0)
            if age_s <= self._parameters.speed_memory_s - self.period_s:
                weight = 0.5 ** (age_s / self._parameters.speed_half_life_s)
                passes += weight * tally.passes
                delay_s += weight * tally.delay_s
                all_passes += tally.passes
                all_delay_s += tally.delay_s
        assumed_s = USUAL_PRIOR * self._typical_s(all_passes, all_delay_s)
        usual_s = (np.minimum(all_delay_s, MOST_USUAL_S * all_passes) + assumed_s) / (all_passes + USUAL_PRIOR)
        return self._free_flow_s + np.clip((delay_s + prior * usual_s) / (passes + prior), 0, MAX_DELAY_S)

    def _typical_s(self, passes: Floats, delay_s: Floats) -> Floats:
        """The delay to expect on each edge from that on all the others. Else an untried road would look best.

        It is a share of the driving time, and a wait where the edge gives way. Jams are clipped out of both.
        """
        free_s = self._free_flow_s
        minor = self._gives_way
        votes = np.clip(passes, 0, MOST_VOTES)
        each_s = np.clip(delay_s / np.maximum(passes, 1e-3), -2, 6 + 0.3 * free_s)
        share = (votes * each_s)[self._open_road].sum() / ((votes * free_s)[self._open_road].sum() + TYPICAL_PRIOR_S)
        wait_s = (votes * (each_s - share * free_s))[minor].sum() / (votes[minor].sum() + TYPICAL_PRIOR_TURNS)
        return share * free_s + wait_s * minor

    def to_bytes(self) -> bytes:
        """The observations, for `load_bytes`. Edges without any take no room."""
        parts = [self._header]
        for period, tally in self.periods.items():
            edges = np.flatnonzero((tally.passes != 0) | (tally.delay_s != 0))
            entries = np.empty(len(edges), _ENTRY)
            entries["period"] = period
            entries["edge"] = edges
            entries["passes"] = tally.passes[edges]
            entries["delay_s"] = tally.delay_s[edges]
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
        self.periods = {}
        for period in np.unique(entries["period"])[-PERIODS:].tolist():
            own = entries[entries["period"] == period]
            tally = self.periods[period] = Tally(*np.zeros((2, len(self._free_flow_s)), np.float32))
            tally.passes[own["edge"]] = own["passes"]
            tally.delay_s[own["edge"]] = own["delay_s"]
