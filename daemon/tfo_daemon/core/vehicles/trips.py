"""Where each vehicle is going."""

from types import MappingProxyType

import numpy as np

from tfo.arrays import Bools, Floats, Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.network.snapping import snap
from tfo_daemon.core.vehicles.table import Table

DESTINATION_REACH_M = 500.0  # a destination farther than this from every road is off the map
SAME_DEGREES = 1e-6


class Trips(Table):
    FIELDS = MappingProxyType(
        {
            "number": ("i8", -1),  # no other trip has it
            "named_s": ("f8", -np.inf),  # when the vehicle last named its destination
            "destination_lat": ("f8", np.nan),
            "destination_lon": ("f8", np.nan),
            "destination_edge": ("i4", -1),
            "destination_m": ("f8", 0),
            "emergency": ("?", False),
            "control": ("i1", 0),  # the kind of control group that it is in, as in `control.py`; 0 is none
            "began_s": ("f8", 0),  # by the vehicle's clock
            "route_s": ("f8", np.nan),  # what its first route was to take, if it is known
        }
    )

    def __init__(self) -> None:
        super().__init__()
        self._next_number = 0

    def destinations(self, slots: Ints) -> Places:
        return Places(self["destination_edge"][slots], self["destination_m"][slots])

    def set_priority(self, slots: Ints, emergency: Bools) -> None:
        self.rows["emergency"][slots] = emergency

    def set_control(self, slots: Ints, kind: Ints | int) -> None:
        self.rows["control"][slots] = kind

    def name_destinations(self, network: RoadNetwork, slots: Ints, lat: Floats, lon: Floats, time_s: Floats) -> Ints:
        """Returns the vehicles for which this starts a new trip."""
        rows = self.rows
        rows["named_s"][slots] = time_s
        apart = np.hypot(lat - rows["destination_lat"][slots], lon - rows["destination_lon"][slots])
        new = ~(apart <= SAME_DEGREES)
        slots = slots[new]
        if len(slots):
            rows["destination_lat"][slots], rows["destination_lon"][slots] = lat[new], lon[new]
            places, _ = snap(network, lat[new], lon[new], DESTINATION_REACH_M)
            rows["destination_edge"][slots] = places.edge
            rows["destination_m"][slots] = places.offset_m
            rows["number"][slots] = self._next_number + np.arange(len(slots))
            rows["began_s"][slots] = time_s[new]
            rows["route_s"][slots] = np.nan
            self._next_number += len(slots)
        return slots

    def note_first_route(self, slots: Ints, route_s: Floats) -> None:
        self.rows["route_s"][slots] = route_s

    def forget_destinations(self, slots: Ints) -> None:
        """So that naming the same one again is a new trip."""
        self.rows["destination_lat"][slots] = np.nan
