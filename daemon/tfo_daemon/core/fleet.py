"""What is known of each vehicle, in one table of records, and the routes that they hold."""

from types import EllipsisType
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from tfo.arrays import Bools, Ints, gather
from tfo.network.graph import Places
from tfo.network.matching import Beliefs
from tfo.routing.routes import Routes
from tfo_daemon.messages import Status

Records = NDArray[Any]

STATUSES: tuple[Status, ...] = get_args(Status)
OK, DESTINATION_BLOCKED, UNREACHABLE, OFF_MAP, ARRIVED = range(len(STATUSES))
NO_TRIP = -1
# The speed of a restored vehicle until it reports. It may be anywhere on its route, so all of that is frozen.
AWAITED_MPS = 1e6

# Each field with its type and its value for a vehicle not yet heard from.
_FIELDS: dict[str, tuple[str, float]] = {
    # The last good fix. `reported_s` is by the vehicle's clock and `seen_s` by ours.
    "reported_s": ("f8", -np.inf),
    "seen_s": ("f8", -np.inf),
    "heard_s": ("f8", np.inf),  # any report at all; infinity marks a free slot
    "x": ("f8", 0),
    "y": ("f8", 0),
    "offset_m": ("f8", 0),
    "speed_mps": ("f8", 0),
    "link": ("i4", -1),
    "on_route_s": ("f8", -np.inf),  # the last fix that lay on its route, by its own clock
    "direction_known": ("?", False),
    # The last fix that was not believed.
    "doubted_s": ("f8", -np.inf),
    "doubted_x": ("f8", 0),
    "doubted_y": ("f8", 0),
    # Where its speed was last measured from.
    "anchor_link": ("i4", -1),
    "anchor_m": ("f8", 0),
    "anchor_s": ("f8", 0),
    "booked_s": ("f8", 0),  # of the standstill since then, what the window already has
    "red_light_s": ("f8", 0),  # standstill on this edge that was put down to its signal
    "standing": ("?", False),
    # Its trip.
    "trip": ("i8", -1),  # a number that no other trip has
    "destination_s": ("f8", -np.inf),  # when it last named its destination
    "destination_lat": ("f8", np.nan),
    "destination_lon": ("f8", np.nan),
    "destination_edge": ("i4", -1),
    "destination_m": ("f8", 0),
    "emergency": ("?", False),
    # Its assignment. The links still ahead are `Fleet.links[route_at:route_stop]`.
    "status": ("i1", NO_TRIP),
    "version": ("i8", 0),
    "route_at": ("i8", 0),
    "route_stop": ("i8", 0),
    "route_end_m": ("f8", 0),
    "open_links": ("i4", 0),  # how many of the last links are past any closure that it had to drive out of
    "detour_s": ("f8", 0),
    "solver": ("i2", 0),
    "issued_s": ("f8", 0),
    "rerouted_s": ("f8", -np.inf),  # for a closure or for congestion
    "switched_s": ("f8", -np.inf),
    "searched_s": ("f8", -np.inf),
}
_BLANK = np.array(
    tuple(value for _, value in _FIELDS.values()),
    np.dtype([(name, kind) for name, (kind, _) in _FIELDS.items()], align=True),
)


class Fleet:
    """A vehicle has a *slot*, its row in `records` and `beliefs`, until it is forgotten."""

    def __init__(self) -> None:
        self.slots: dict[str, int] = {}
        self.ids: list[str] = []
        self.records: Records = np.full(0, _BLANK)
        self.beliefs = Beliefs.empty(0)
        self.links: Ints = np.empty(0, np.int32)
        self._links_used = 0
        self._free: list[int] = []

    def add(self, vehicle_id: str, now_s: float) -> int:
        if not self._free:
            old, more = len(self.ids), max(len(self.ids), 64)
            as_bytes = [records.view(np.uint8) for records in (self.records, _BLANK.repeat(more))]
            self.records = np.concatenate(as_bytes).view(_BLANK.dtype)
            self.beliefs = Beliefs(*map(np.concatenate, zip(self.beliefs, Beliefs.empty(more), strict=True)))
            self.ids += [""] * more
            self._free = list(range(old + more - 1, old - 1, -1))
        slot = self.slots[vehicle_id] = self._free.pop()
        self.ids[slot], self.records["heard_s"][slot] = vehicle_id, now_s
        return slot

    def forget(self, slots: Ints) -> None:
        self.records[slots], self.beliefs.link[slots] = _BLANK, -1
        self.beliefs.spread[slots] = 0
        for slot in slots.tolist():
            del self.slots[self.ids[slot]]
            self.ids[slot] = ""
            self._free.append(slot)

    def vehicles(self, slots: Ints) -> Records:
        """A copy of these records. Indexing would copy them field by field, which takes fifteen times as long."""
        return self.records.take(slots)

    def routed(self) -> Ints:
        return np.flatnonzero(self.records["route_stop"] > self.records["route_at"])

    def awaited(self, slots: Ints | EllipsisType = ...) -> Bools:
        """Which vehicles, of these or of all, were restored onto a route and have not yet said where they are."""
        return (self.records["speed_mps"][slots] == AWAITED_MPS) & (self.records["link"][slots] >= 0)

    def places(self, slots: Ints) -> Places:
        return Places(self.records["link"][slots], self.records["offset_m"][slots])

    def destinations(self, slots: Ints) -> Places:
        return Places(self.records["destination_edge"][slots], self.records["destination_m"][slots])

    def routes(self, slots: Ints) -> Routes:
        """What is left of these vehicles' routes."""
        records = self.records
        first, links = gather(self.links, records["route_at"][slots], records["route_stop"][slots])
        return Routes(first, links, records["offset_m"][slots], records["route_end_m"][slots])

    def escape_links(self, slots: Ints) -> Ints:
        """How many links each vehicle has still to drive before it is out of the closure that it was in."""
        records = self.records
        return np.maximum(records["route_stop"][slots] - records["route_at"][slots] - records["open_links"][slots], 0)

    def set_routes(self, slots: Ints, routes: Routes, escape: Ints | int = 0) -> None:
        """Give these vehicles routes. Each is put at its route's start, which may be the other way round."""
        records = self.records
        records["route_stop"][slots] = records["route_at"][slots]
        if self._links_used + len(routes.links) > len(self.links):
            self._compact(len(routes.links))
        self.links[self._links_used : self._links_used + len(routes.links)] = routes.links
        records["route_at"][slots] = self._links_used + routes.first[:-1]
        records["route_stop"][slots] = self._links_used + routes.first[1:]
        records["route_end_m"][slots] = routes.end_m
        records["open_links"][slots] = np.diff(routes.first) - escape
        self._links_used += len(routes.links)
        found = routes.found
        records["link"][slots[found]] = routes.links[routes.first[:-1][found]]
        records["offset_m"][slots[found]] = routes.start_m[found]

    def _compact(self, room: int) -> None:
        """Drop the links that were driven or replaced, and leave as much room again as is needed."""
        records = self.records
        first, links = gather(self.links, records["route_at"], records["route_stop"])
        self.links = np.empty(2 * (len(links) + room), np.int32)
        self.links[: len(links)], self._links_used = links, len(links)
        records["route_at"], records["route_stop"] = first[:-1], first[1:]
