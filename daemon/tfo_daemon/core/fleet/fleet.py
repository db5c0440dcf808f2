"""The vehicles that are known. What is known of them is in tables, each with a module of its own."""

from collections.abc import Sequence

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import Places
from tfo.routing.routes import Routes
from tfo_daemon.core.fleet.assignments import CANCELLED, Assignments
from tfo_daemon.core.fleet.frozen import Motion
from tfo_daemon.core.fleet.held_routes import HeldRoutes
from tfo_daemon.core.fleet.itineraries import Itinerary
from tfo_daemon.core.fleet.positions import Positions
from tfo_daemon.core.fleet.stop_progress import StopProgress
from tfo_daemon.core.fleet.stops import Stops
from tfo_daemon.core.fleet.trips import TripTable
from tfo_daemon.core.fleet.vehicle_profiles import VehicleProfiles
from tfo_daemon.core.tracking.road_speeds import SpeedAnchors
from tfo_daemon.core.tracking.turn_times import Timers
from tfo_daemon.core.traffic.road_state import kinds_of
from tfo_daemon.protocol.messages import Stop

LARGE_FLEET = 4096  # vehicles, beyond which searches are hasty


class Fleet:
    """A vehicle has a *slot*, its row in every table, until it is forgotten."""

    def __init__(self) -> None:
        self.slots: dict[str, int] = {}
        self.ids: list[str] = []
        self.tracks = Positions()
        self.progress = SpeedAnchors()
        self.timers = Timers()
        self.trips = TripTable()
        self.held = HeldRoutes()
        self.assignments = Assignments()
        self.calls = StopProgress()
        self.profiles = VehicleProfiles()
        self._tables = (
            self.tracks, self.progress, self.timers, self.trips, self.held, self.assignments, self.calls, self.profiles,
        )  # fmt: skip
        self.stops = Stops()
        self.itineraries: dict[int, Itinerary] = {}
        self.unsaved = set[int]()  # the vehicles whose `VehicleRecord` may have changed since it was last stored
        self._free: list[int] = []

    @property
    def is_large(self) -> bool:
        return len(self.slots) > LARGE_FLEET

    def add(self, vehicle_id: str, now_s: float) -> int:
        if not self._free:
            old = len(self.ids)
            more = max(old, 64)
            for table in self._tables:
                table.grow(more)
            self.ids += [""] * more
            self._free = list(range(old + more - 1, old - 1, -1))
        slot = self.slots[vehicle_id] = self._free.pop()
        self.ids[slot] = vehicle_id
        self.tracks.begin(slot, now_s)
        return slot

    def forget(self, slots: Ints) -> None:
        self.drop_stops(slots)
        self.unsaved.difference_update(slots.tolist())
        for table in self._tables:
            table.clear(slots)
        for slot in slots.tolist():
            del self.slots[self.ids[slot]]
            self.ids[slot] = ""
            self._free.append(slot)

    def routed(self) -> Ints:
        return np.flatnonzero(self.held.has_route())

    def routes(self, slots: Ints) -> Routes:
        """What is left of these vehicles' routes."""
        return self.held.ahead(slots, self.tracks["offset_m"][slots])

    def set_routes(self, slots: Ints, routes: Routes, escape: Ints | int = 0) -> None:
        """Give these vehicles routes. Each is put at its route's start, which may be the other way round."""
        self.held.replace(slots, routes, escape)
        found = routes.found
        self.tracks.put_at(slots[found], Places(routes.links[routes.first[:-1][found]], routes.start_m[found]))

    def kinds(self, slots: Ints) -> Ints:
        return kinds_of(self.profiles["number"][slots], self.trips["emergency"][slots])

    def depart_s(self, slots: Ints) -> Floats:
        """When each is at the start of its route: as it was last seen, or once it has dwelt."""
        return np.maximum(self.tracks["seen_s"][slots], self.calls["leaves_s"][slots])

    def either_side(self, slots: Ints) -> Bools:
        """Whose route may end on the other side of the street than its destination, or its next stop, was put on."""
        return ~(self.trips["at_kerb"][slots] | self.calls["goes_on"][slots])

    def motion(self, slots: Ints) -> Motion:
        tracks = self.tracks
        return Motion(
            link=tracks["link"][slots],
            seen_s=self.depart_s(slots),
            speed_mps=tracks["speed_mps"][slots],
            stood_s=self.progress.stood_s(slots, tracks["reported_s"][slots]),
            frozen_s=self.profiles["frozen_s"][slots],
            frozen_m=self.profiles["frozen_m"][slots],
        )

    def next_points(self, slots: Ints) -> tuple[Floats, Floats]:
        """The latitude and longitude of each one's next stop, or its destination."""
        lat, lon = self.trips["destination_lat"][slots], self.trips["destination_lon"][slots]
        rows = self.calls["stop"][slots]
        lat[rows >= 0], lon[rows >= 0] = self.stops["lat"][rows[rows >= 0]], self.stops["lon"][rows[rows >= 0]]
        return lat, lon

    def set_stops(self, slot: int, stops: Sequence[Stop]) -> None:
        """They have yet to be put on the roads."""
        self.stops.remove(np.array(self.stops.chain(int(self.calls["stop"][slot])), np.int64))
        row = self.stops.add(slot, stops) if stops else -1
        self.calls.head_for(slot, row, self.stops["next"][row] if stops else -1)
        self.unsaved.add(slot)

    def aim_at_next_stop(self, slots: Ints) -> None:
        rows = self.calls["stop"][slots]
        self.trips.aim(slots, self.stops.places(rows), self.stops["at_kerb"][rows])

    def next_stop(self, slots: Ints) -> None:
        """Count the stop that each was bound for as served."""
        rows = self.calls["stop"][slots]
        for slot, row in zip(slots.tolist(), rows.tolist(), strict=True):
            self.itineraries[slot].serve(self.stops.named[row])
        following = self.stops["next"][rows]
        self.stops.remove(rows)
        self.calls.head_for(slots, following, self.stops["next"][following])
        self.stops.drop_legs(following[following >= 0])
        self.aim_at_next_stop(slots[following >= 0])
        self.trips.renumber(slots)
        self.assignments.begin_trips(slots)
        self.unsaved.update(slots.tolist())

    def drop_stops(self, slots: Ints) -> None:
        slots = slots[self.calls["has_stops"][slots]]
        for slot in set(slots.tolist()):
            self.set_stops(slot, ())
            del self.itineraries[slot]
        if len(slots):
            self.calls.drop_stops(slots)

    def forget_trips(self, slots: Ints) -> None:
        """So that naming the same destination or stops again is a new trip."""
        if len(slots):
            self.unsaved.update(self.trips.forget_destinations(slots).tolist())
            self.drop_stops(slots)

    def end_trips(self, slots: Ints, status: int) -> None:
        self.set_routes(slots, Routes.none(len(slots)))
        self.assignments.set_status(slots, status)
        if status == CANCELLED:
            self.calls.leave(slots)
        for slot in slots[self.calls["stop"][slots] >= 0].tolist():
            self.set_stops(slot, ())
