"""Each vehicle's trip: its state and its destination."""

import enum
from types import EllipsisType, MappingProxyType

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import Places
from tfo_daemon.core.fleet.itineraries import SAME_DEGREES
from tfo_daemon.core.fleet.table import Table
from tfo_daemon.protocol.messages import LatLon


class TripState(enum.IntEnum):
    """Only `trips.state_machine` changes a trip's state."""

    IDLE = 0
    DRIVING = 1
    AT_STOP = 2
    ARRIVED = 3
    CANCELLED = 4
    SUSPENDED = 5


class Pending(enum.IntFlag):
    """What has happened to a trip that its vehicle has yet to be told."""

    NEW_TRIP = 1
    NEW_STOPS = 2
    NEXT_LEG = 4
    END = 8
    PROFILE = 16
    PRIORITY = 32
    RESEND = 64  # its route stays, but the assignment is to have steps or a new `trip_id`
    ROUTE = 128  # a rerouting failed half-way
    REFUSAL = 256
    SNAPPING = 512  # its destination or stops have yet to be put on the roads


class TripTable(Table):
    FIELDS = MappingProxyType(
        {
            "state": ("i1", TripState.IDLE),
            "pending": ("i2", 0),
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
            "holds_route": ("?", False),  # it has asked not to be rerouted for the traffic
            "is_probe": ("?", False),  # it is on its way to try a suspected closure
            "has_refusals": ("?", False),
            "control": ("i1", 0),  # the kind of control group that it is in, as in `control.py`; 0 is none
            "began_s": ("f8", 0),  # by the vehicle's clock
            "queue_s": ("f8", 0),  # the expected wait at the kerb of a plain destination
            "route_s": ("f8", np.nan),  # what its first route was to take, if it is known
        }
    )

    def __init__(self) -> None:
        super().__init__()
        self._next_number = 0

    def is_in(self, slots: Ints | EllipsisType | int, *states: TripState) -> Bools:
        return (1 << self["state"][slots]) & sum(1 << state for state in states) > 0

    def under_way(self, slots: Ints | EllipsisType | int = ...) -> Bools:
        return self.is_in(slots, TripState.DRIVING, TripState.AT_STOP)

    def set_state(self, slots: Ints, state: Ints | int) -> None:
        self.rows["state"][slots] = state

    def with_pending(self, slots: Ints, any_of: Pending) -> Ints:
        return slots[self["pending"][slots] & int(any_of) > 0]

    def add_pending(self, slots: Ints | int, news: Pending) -> None:
        self.rows["pending"][slots] |= int(news)

    def drop_pending(self, slots: Ints, news: Pending) -> None:
        self.rows["pending"][slots] &= ~int(news)

    def destinations(self, slots: Ints | int) -> Places:
        return Places(self["destination_edge"][slots], self["destination_m"][slots])

    def set_priority(self, slots: Ints, emergency: Bools) -> None:
        self.rows["emergency"][slots] = emergency

    def set_holding(self, slots: Ints | int, holds_route: bool) -> None:
        self.rows["holds_route"][slots] = holds_route

    def set_probing(self, slots: Ints | int, is_probe: bool) -> None:
        self.rows["is_probe"][slots] = is_probe

    def keep_their_routes(self, slots: Ints) -> Bools:
        """Which of these vehicles a cycle may not move."""
        return self["holds_route"][slots] | self["is_probe"][slots]

    def set_refusing(self, slots: Ints | int, has_refusals: bool) -> None:
        self.rows["has_refusals"][slots] = has_refusals

    def set_control(self, slots: Ints, kind: Ints | int) -> None:
        self.rows["control"][slots] = kind

    def named_destination(self, slot: int) -> LatLon:
        trip = self.rows[slot]
        return LatLon(float(trip["destination_lat"]), float(trip["destination_lon"]), "curb" if trip["curb"] else None)

    def are_bound_for(self, slots: Ints, lat: Floats, lon: Floats) -> Bools:
        return np.hypot(lat - self["destination_lat"][slots], lon - self["destination_lon"][slots]) <= SAME_DEGREES

    def note_named(self, slots: Ints | int, time_s: Floats | float) -> None:
        self.rows["named_s"][slots] = time_s

    def set_destinations(self, slots: Ints | int, lat: Floats | float, lon: Floats | float, curb: Bools | bool) -> None:
        self.rows["destination_lat"][slots], self.rows["destination_lon"][slots] = lat, lon
        self.rows["curb"][slots] = curb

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

    def set_queues(self, slots: Ints, queue_s: Floats | float) -> None:
        self.rows["queue_s"][slots] = queue_s

    def note_first_route(self, slots: Ints, route_s: Floats) -> None:
        self.rows["route_s"][slots] = route_s
