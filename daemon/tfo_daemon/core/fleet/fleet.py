"""The vehicles that are known. What is known of them is in tables, each with a module of its own."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.routing.routes import Routes
from tfo_daemon.core.fleet.assignments import Assignments
from tfo_daemon.core.fleet.frozen import Motion
from tfo_daemon.core.fleet.held_routes import HeldRoutes
from tfo_daemon.core.fleet.itineraries import Itinerary
from tfo_daemon.core.fleet.locations import Locations, SpeedAnchors
from tfo_daemon.core.fleet.stop_progress import StopProgress
from tfo_daemon.core.fleet.stops import Stops
from tfo_daemon.core.fleet.table import Table
from tfo_daemon.core.fleet.trip_notes import Promise, Refused
from tfo_daemon.core.fleet.trips import TripTable
from tfo_daemon.core.fleet.vehicle_profiles import VehicleProfiles
from tfo_daemon.core.traffic.road_state import kinds_of
from tfo_daemon.protocol.messages import Stop, TripId

T = TypeVar("T", bound=Table)

LARGE_FLEET = 4096  # vehicles, beyond which searches are approximate


class Fleet:
    """A vehicle has a *slot*, its row in every table, until it is forgotten."""

    def __init__(self) -> None:
        self.slots: dict[str, int] = {}
        self.ids: list[str] = []
        self.locations = Locations()
        self.anchors = SpeedAnchors()
        self.trips = TripTable()
        self.held = HeldRoutes()
        self.assignments = Assignments()
        self.stop_progress = StopProgress()
        self.profiles = VehicleProfiles()
        self._tables: list[Table] = [
            self.locations, self.anchors, self.trips, self.held, self.assignments, self.stop_progress, self.profiles,
        ]  # fmt: skip
        self.stops = Stops()
        self.itineraries: dict[int, Itinerary] = {}
        self.trip_ids: dict[int, TripId] = {}
        self.promises: dict[int, list[Promise]] = {}  # one for each stop ahead
        self.refusals: dict[int, tuple[Refused, ...]] = {}
        self.unsaved = set[int]()  # the vehicles whose `VehicleRecord` may have changed since it was last stored
        self._free: list[int] = []

    @property
    def is_large(self) -> bool:
        return len(self.slots) > LARGE_FLEET

    def attach(self, table: T) -> T:
        """Have another package's table grow with the fleet, and lose a vehicle's row when it is forgotten."""
        table.grow(len(self.ids))
        self._tables.append(table)
        return table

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
        self.locations.begin(slot, now_s)
        return slot

    def forget(self, slots: Ints) -> None:
        self.drop_stops(slots)
        self.unsaved.difference_update(slots.tolist())
        for table in self._tables:
            table.clear(slots)
        for slot in slots.tolist():
            for notes in (self.trip_ids, self.promises, self.refusals):
                notes.pop(slot, None)
            del self.slots[self.ids[slot]]
            self.ids[slot] = ""
            self._free.append(slot)

    def routed(self) -> Ints:
        return np.flatnonzero(self.held.has_route())

    def routes(self, slots: Ints) -> Routes:
        """What is left of these vehicles' routes."""
        return self.held.ahead(slots, self.locations["offset_m"][slots])

    def set_routes(self, slots: Ints, routes: Routes, escape: Ints | int = 0) -> None:
        """Give these vehicles routes. Each is put at its route's start, which may be the other way round."""
        self.held.replace(slots, routes, escape)
        found = routes.found
        self.locations.put_at(slots[found], Places(routes.links[routes.first[:-1][found]], routes.start_m[found]))

    def kinds(self, slots: Ints) -> Ints:
        return kinds_of(self.profiles["number"][slots], self.trips["emergency"][slots])

    def leg_profiles(self, rows: Ints) -> Ints:
        """The profile of the leg to each of these stops."""
        named = self.stops["profile"][rows]
        return np.where(named >= 0, named, self.profiles["own"][self.stops["slot"][rows]])

    def leg_kinds(self, rows: Ints) -> Ints:
        return kinds_of(self.leg_profiles(rows), self.trips["emergency"][self.stops["slot"][rows]])

    def set_refusals(self, slot: int, refusals: tuple[Refused, ...]) -> None:
        self.trips.set_refusing(slot, bool(refusals))
        self.unsaved.add(slot)
        if refusals:
            self.refusals[slot] = refusals
        else:
            self.refusals.pop(slot, None)

    def depart_s(self, slots: Ints) -> Floats:
        """When each is at the start of its route: as it was last seen, or once it has dwelt."""
        return np.maximum(self.locations["seen_s"][slots], self.stop_progress["leaves_s"][slots])

    def either_side(self, slots: Ints) -> Bools:
        """Whose route may end on the other side of the street than its destination, or its next stop, was put on."""
        return ~(self.trips["at_kerb"][slots] | self.stop_progress["goes_on"][slots])

    def motion(self, slots: Ints) -> Motion:
        locations = self.locations
        return Motion(
            link=locations["link"][slots],
            seen_s=self.depart_s(slots),
            speed_mps=locations["speed_mps"][slots],
            stood_s=self.anchors.stood_s(slots, locations["reported_s"][slots]),
            frozen_s=self.profiles["frozen_s"][slots],
            frozen_m=self.profiles["frozen_m"][slots],
        )

    def last_reports(self, network: RoadNetwork, slots: Ints) -> tuple[list[float], list[Any], list[Any]]:
        """The time, latitude and longitude of each one's last fix that was believed. An unknown place is None."""
        locations = self.locations
        place = np.round(network.frame.to_lat_lon(locations["x"][slots], locations["y"][slots]), 7).astype(object)
        place[:, ~locations.is_known(slots)] = None
        return np.maximum(locations["reported_s"][slots], 0.0).tolist(), place[0].tolist(), place[1].tolist()

    def next_points(self, slots: Ints) -> tuple[Floats, Floats]:
        """The latitude and longitude of each one's next stop, or its destination."""
        lat, lon = self.trips["destination_lat"][slots], self.trips["destination_lon"][slots]
        rows = self.stop_progress["stop"][slots]
        lat[rows >= 0], lon[rows >= 0] = self.stops["lat"][rows[rows >= 0]], self.stops["lon"][rows[rows >= 0]]
        return lat, lon

    def set_stops(self, slot: int, stops: Sequence[Stop]) -> None:
        """They have yet to be put on the roads."""
        self.stops.remove(np.array(self.stops.chain(int(self.stop_progress["stop"][slot])), np.int64))
        row = self.stops.add(slot, stops) if stops else -1
        self.stop_progress.head_for(slot, row, self.stops["next"][row] if stops else -1)
        self.unsaved.add(slot)

    def promise_of(self, row: int) -> Promise:
        slot = self.stops["slot"].item(row)
        return self.promises[slot][self.stops.chain(self.stop_progress["stop"].item(slot)).index(row)]

    def choose_place(self, row: int, choice: int) -> None:
        """Have a stop served at its own place, which is choice 0, or at an alternative."""
        self.stops.choose(row, choice)
        self.promise_of(row).chosen_id = self.stops.chosen_id(row) if choice else None
        self.unsaved.add(self.stops["slot"].item(row))

    def next_queue_s(self, slots: Ints) -> Floats:
        """The expected wait at the kerb of each one's next stop, or of its destination."""
        queue_s = self.trips["queue_s"][slots]
        rows = self.stop_progress["stop"][slots]
        queue_s[rows >= 0] = self.stops["queue_s"][rows[rows >= 0]]
        return queue_s

    def set_queues(self, slots: Ints, rows: Ints, queue_s: Floats) -> None:
        """A row of -1 is the vehicle's plain destination."""
        self.trips.set_queues(slots[rows < 0], queue_s[rows < 0])
        self.stops.set_queues(rows[rows >= 0], queue_s[rows >= 0])

    def clear_queues(self, slots: Ints) -> None:
        self.trips.set_queues(slots, 0.0)
        self.stops.set_queues(self.stops.rows_from(self.stop_progress["stop"][slots]), 0.0)

    def aim_at_next_stop(self, slots: Ints) -> None:
        rows = self.stop_progress["stop"][slots]
        self.trips.aim(slots, self.stops.places(rows), self.stops["at_kerb"][rows])

    def next_stop(self, slots: Ints) -> None:
        """Count the stop that each was bound for as served."""
        rows = self.stop_progress["stop"][slots]
        for slot, row in zip(slots.tolist(), rows.tolist(), strict=True):
            self.itineraries[slot].serve(self.stops.named[row])
        following = self.stops["next"][rows]
        self.stops.remove(rows)
        self.stop_progress.head_for(slots, following, self.stops["next"][following])
        self.stops.drop_legs(following[following >= 0])
        self.aim_at_next_stop(slots[following >= 0])
        self.trips.renumber(slots)
        self.assignments.begin_trips(slots)
        self.unsaved.update(slots.tolist())

    def forget_itineraries(self, slots: Ints) -> None:
        """Of trips that have ended. A vehicle that dwells at its last stop is then free to leave."""
        for slot in slots.tolist():
            self.itineraries.pop(slot, None)
        self.stop_progress.end_dwell_time(slots)

    def drop_stops(self, slots: Ints) -> None:
        slots = slots[self.stop_progress["has_stops"][slots]]
        for slot in set(slots.tolist()):
            self.set_stops(slot, ())
            self.itineraries.pop(slot, None)
        if len(slots):
            self.stop_progress.drop_stops(slots)
