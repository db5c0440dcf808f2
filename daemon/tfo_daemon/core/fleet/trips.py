"""Where each vehicle is going."""

from types import MappingProxyType

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import Places
from tfo_daemon.core.fleet.itineraries import SAME_DEGREES
from tfo_daemon.core.fleet.table import Table
from tfo_daemon.protocol.messages import LatLon


class TripTable(Table):
    FIELDS = MappingProxyType(
        {
            "number": ("i8", -1),  # no other trip has it. It changes when the routes found so far are of no more use.
            "named_s": ("f8", -np.inf),  # when the vehicle last named its destination
            "destination_lat": ("f8", np.nan),
            "destination_lon": ("f8", np.nan),
            "curb": ("?", False),
            # Where its route is to end. On a trip with stops, that is the next one.
            "destination_edge": ("i4", -1),
            "destination_m": ("f8", 0),
            "at_kerb": ("?", False),  # the other side of the street will not do
            "emergency": ("?", False),
            "control": ("i1", 0),  # the kind of control group that it is in, as in `control.py`; 0 is none
            "began_s": ("f8", 0),  # by the vehicle's clock
            "route_s": ("f8", np.nan),  # what its first route was to take, if it is known
        }
    )

    def __init__(self) -> None:
        super().__init__()
        self._next_number = 0

    def destinations(self, slots: Ints | int) -> Places:
        return Places(self["destination_edge"][slots], self["destination_m"][slots])

    def set_priority(self, slots: Ints, emergency: Bools) -> None:
        self.rows["emergency"][slots] = emergency

    def set_control(self, slots: Ints, kind: Ints | int) -> None:
        self.rows["control"][slots] = kind

    def named_destination(self, slot: int) -> LatLon:
        trip = self.rows[slot]
        return LatLon(float(trip["destination_lat"]), float(trip["destination_lon"]), "curb" if trip["curb"] else None)

    def are_bound_for(self, slots: Ints, lat: Floats, lon: Floats) -> Bools:
        return np.hypot(lat - self["destination_lat"][slots], lon - self["destination_lon"][slots]) <= SAME_DEGREES

    def name_destinations(
        self, slots: Ints, lat: Floats, lon: Floats, curb: Floats, time_s: Floats, anew: Bools
    ) -> Ints:
        """Returns the vehicles for which this starts a new trip, as it does where `anew`. `curb` is 1, 0 or NaN."""
        rows = self.rows
        rows["named_s"][slots] = time_s
        new = anew | ~self.are_bound_for(slots, lat, lon) | (curb == 1 - rows["curb"][slots])
        slots = slots[new]
        if len(slots):
            rows["destination_lat"][slots], rows["destination_lon"][slots] = lat[new], lon[new]
            rows["curb"][slots] = curb[new] == 1
            self.begin(slots, time_s[new])
        return slots

    def note_named(self, slot: int, time_s: float) -> None:
        self.rows["named_s"][slot] = time_s

    def head_for(self, slot: int, destination: LatLon) -> None:
        trip = self.rows[slot]
        trip["destination_lat"], trip["destination_lon"] = destination.lat, destination.lon
        trip["curb"] = destination.approach == "curb"

    def begin(self, slots: Ints, time_s: Floats) -> None:
        self.rows["began_s"][slots] = time_s
        self.rows["route_s"][slots] = np.nan

    def aim(self, slots: Ints, places: Places, at_kerb: Bools) -> None:
        self.rows["destination_edge"][slots] = places.edge
        self.rows["destination_m"][slots] = places.offset_m
        self.rows["at_kerb"][slots] = at_kerb

    def renumber(self, slots: Ints) -> None:
        self.rows["number"][slots] = self._next_number + np.arange(len(slots))
        self._next_number += len(slots)

    def note_first_route(self, slots: Ints, route_s: Floats) -> None:
        self.rows["route_s"][slots] = route_s

    def forget_destinations(self, slots: Ints) -> Ints:
        """So that naming the same one again is a new trip. Returns those who had one."""
        slots = slots[~np.isnan(self["destination_lat"][slots])]
        self.rows["destination_lat"][slots] = np.nan
        self.rows["named_s"][slots] = np.nextafter(self["named_s"][slots], np.inf)  # A repeat of that report is none.
        return slots
