"""The vehicles that are known. What is known of them is in tables, each with a module of its own."""

import numpy as np

from tfo.arrays import Ints
from tfo.network.graph import Places
from tfo.routing.routes import Routes
from tfo_daemon.core.vehicles.assignments import Assignments
from tfo_daemon.core.vehicles.frozen import Motion
from tfo_daemon.core.vehicles.held_routes import HeldRoutes
from tfo_daemon.core.vehicles.passes import Timers
from tfo_daemon.core.vehicles.progress import Progress
from tfo_daemon.core.vehicles.tracks import Tracks
from tfo_daemon.core.vehicles.trips import Trips


class Fleet:
    """A vehicle has a *slot*, its row in every table, until it is forgotten."""

    def __init__(self) -> None:
        self.slots: dict[str, int] = {}
        self.ids: list[str] = []
        self.tracks = Tracks()
        self.progress = Progress()
        self.timers = Timers()
        self.trips = Trips()
        self.held = HeldRoutes()
        self.assignments = Assignments()
        self._tables = self.tracks, self.progress, self.timers, self.trips, self.held, self.assignments
        self._free: list[int] = []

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

    def motion(self, slots: Ints) -> Motion:
        tracks = self.tracks
        stood_s = self.progress.stood_s(slots, tracks["reported_s"][slots])
        return Motion(tracks["link"][slots], tracks["seen_s"][slots], tracks["speed_mps"][slots], stood_s)
