"""Which stop each vehicle calls at next, and its dwell at the last one that it reached."""

import math
from types import MappingProxyType

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inline_kernel
from tfo_daemon.core.fleet.table import Rows, Table

DWELL_M = 50.0  # so near a stop, a vehicle that stands or strays is taken to be serving it


class StopProgress(Table):
    FIELDS = MappingProxyType(
        {
            "stop": ("i4", -1),  # the next, as a row of `Stops`
            "has_stops": ("?", False),  # its trip was named by stops, though all may be served
            "goes_on": ("?", False),  # from the next stop to another
            "dwelling": ("?", False),
            "x": ("f4", 0),  # of the stop where it dwells
            "y": ("f4", 0),
            "leaves_s": ("f8", -np.inf),
        }
    )

    def head_for(self, slots: Ints | int, stop: Ints | int, next_stop: Ints | int) -> None:
        self.rows["stop"][slots] = stop
        self.rows["has_stops"][slots] = True
        self.rows["goes_on"][slots] = np.minimum(stop, next_stop) >= 0

    def drop_stops(self, slots: Ints) -> None:
        """A vehicle that dwells goes on doing so, but is free to leave."""
        self.head_for(slots, -1, -1)
        self.rows["has_stops"][slots] = False
        self.end_dwell_time(slots)

    def end_dwell_time(self, slots: Ints) -> None:
        self.rows["leaves_s"][slots] = -np.inf

    def dwell(self, slots: Ints, x: Floats, y: Floats, leaves_s: Floats) -> None:
        rows = self.rows
        rows["dwelling"][slots] = True
        rows["x"][slots], rows["y"][slots] = x, y
        rows["leaves_s"][slots] = leaves_s

    def prolong(self, slot: int, longer_s: float) -> None:
        self.rows["leaves_s"][slot] += longer_s

    def leave(self, slots: Ints) -> None:
        self.rows["dwelling"][slots] = False
        self.rows["leaves_s"][slots] = -np.inf


@inline_kernel
def still_dwells(stop_progress: Rows, slot: int, x: float, y: float, slack_m: float) -> bool:
    """A dwell ends when the vehicle drives off, whether early or late."""
    call = stop_progress[slot]
    if call["dwelling"] and math.hypot(x - call["x"], y - call["y"]) > DWELL_M + slack_m:
        call["dwelling"] = False
        call["leaves_s"] = -np.inf
    return call["dwelling"]
