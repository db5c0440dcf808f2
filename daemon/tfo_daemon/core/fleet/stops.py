"""The stops that vehicles have yet to serve, and the legs that lead to them."""

from collections.abc import Iterator, Sequence
from types import MappingProxyType

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets
from tfo.network.graph import Places
from tfo.routing.multi_stop import StopLists
from tfo.routing.routes import Routes
from tfo_daemon.core.fleet.assignments import OK
from tfo_daemon.core.fleet.held_routes import HeldRoutes
from tfo_daemon.core.fleet.table import Table
from tfo_daemon.protocol.messages import Alternative, Stop, StopId, to_seconds

FIRST_NUMBER = 2**48  # above that of any trip


class Stops(Table):
    """A row for each stop, chained by `next`. The leg to a vehicle's next stop is its own route, and is not here."""

    FIELDS = MappingProxyType(
        {
            "slot": ("i4", -1),
            "next": ("i4", -1),
            "lat": ("f8", 0),
            "lon": ("f8", 0),
            "dwell_s": ("f8", 0),
            "deadline_s": ("f8", np.inf),
            "curb": ("?", False),
            "profile": ("i4", -1),  # the number of the one that it names for the leg to it
            "choice": ("i2", 0),  # its place: 0 is its own, and the rest are its alternatives
            "queue_s": ("f8", 0),  # the expected wait at its kerb
            "edge": ("i4", -1),  # on the side of the street that it is to be reached on
            "offset_m": ("f8", 0),
            "at_kerb": ("?", False),  # the other side will not do
            # Of the leg to it.
            "status": ("i1", OK),
            "start_m": ("f8", 0),
            "number": ("i8", -1),
        }
    )

    def __init__(self) -> None:
        super().__init__()
        self.held = HeldRoutes()
        self.named: dict[int, Stop] = {}  # by row
        self._free: list[int] = []
        self._next_number = FIRST_NUMBER

    def add(self, slot: int, stops: Sequence[Stop]) -> int:
        """Returns the row of the first."""
        if len(self._free) < len(stops):
            old = len(self.rows)
            more = max(old, len(stops), 64)
            self.grow(more)
            self.held.grow(more)
            self._free += range(old + more - 1, old - 1, -1)
        chain = [self._free.pop() for _ in stops]
        for row, following, stop in zip(chain, [*chain[1:], -1], stops, strict=True):
            record = self.rows[row]
            record["slot"] = slot
            record["next"] = following
            record["lat"], record["lon"] = stop.lat, stop.lon
            record["dwell_s"] = stop.dwell_s or 0.0
            record["deadline_s"] = np.inf if stop.arrive_by is None else to_seconds(stop.arrive_by)
            record["curb"] = stop.approach == "curb"
            self.named[row] = stop
        return chain[0]

    def remove(self, rows: Ints) -> None:
        self.clear(rows)
        self.held.clear(rows)
        for row in rows.tolist():
            del self.named[row]
            self._free.append(row)

    def in_order(self, first: Ints) -> Iterator[tuple[Ints, Ints]]:
        """The first stop of each chain, then the second, and so on: which chains have one, and its row."""
        which = np.flatnonzero(first >= 0)
        rows = first[which]
        while len(rows):
            yield which, rows
            rows = self["next"][rows]
            which = which[rows >= 0]
            rows = rows[rows >= 0]

    def lists(self, first: Ints) -> tuple[Ints, StopLists]:
        """The rows of these chains, one chain after another, and the same as the router takes them."""
        which, rows = (
            np.concatenate(column) for column in zip((first[:0], first[:0]), *self.in_order(first), strict=True)
        )
        rows = rows[np.argsort(which, kind="stable")]
        bounds = offsets(np.bincount(which, minlength=len(first)))
        return rows, StopLists(bounds, self.places(rows), self["at_kerb"][rows], self["dwell_s"][rows])

    def rows_from(self, first: Ints) -> Ints:
        return np.concatenate([np.empty(0, np.int32), *(rows for _, rows in self.in_order(first))])

    def chain(self, row: int) -> list[int]:
        following = self["next"]
        rows = []
        while row >= 0:
            rows.append(row)
            row = int(following[row])
        return rows

    def listed(self, row: int) -> list[Stop]:
        return [self.named[each] for each in self.chain(row)]

    def deadlines_s(self, rows: Ints) -> Floats:
        """Infinity for a stop with no `arrive_by`, and for row -1."""
        return np.where(rows >= 0, self["deadline_s"][rows], np.inf) if self.named else np.full(len(rows), np.inf)

    def places(self, rows: Ints | int) -> Places:
        return Places(self["edge"][rows], self["offset_m"][rows])

    def put_at(self, rows: Ints, places: Places, at_kerb: Bools) -> None:
        self.rows["edge"][rows] = places.edge
        self.rows["offset_m"][rows] = places.offset_m
        self.rows["at_kerb"][rows] = at_kerb

    def choose(self, row: int, choice: int) -> None:
        """The place has yet to be put on the roads."""
        place = self._place(row, choice)
        record = self.rows[row]
        record["choice"], record["lat"], record["lon"] = choice, place.lat, place.lon

    def chosen_id(self, row: int) -> StopId | None:
        return self._place(row, self["choice"].item(row)).id

    def _place(self, row: int, choice: int) -> Stop | Alternative:
        stop = self.named[row]
        return stop.alternatives[choice - 1] if choice and stop.alternatives else stop

    def choice_of(self, row: int, chosen_id: StopId | None) -> int:
        """The choice of the alternative with this id, or 0."""
        ids = [each.id for each in self.named[row].alternatives or ()]
        return ids.index(chosen_id) + 1 if chosen_id in ids else 0

    def set_queues(self, rows: Ints, queue_s: Floats | float) -> None:
        self.rows["queue_s"][rows] = queue_s

    def set_profiles(self, rows: Ints, numbers: Ints) -> None:
        self.rows["profile"][rows] = numbers

    def legs(self, rows: Ints) -> Routes:
        return self.held.ahead(rows, self["start_m"][rows])

    def set_legs(self, rows: Ints, routes: Routes, status: Ints | int, escape: Ints | int = 0) -> None:
        self.held.replace(rows, routes, escape)
        self.rows["status"][rows] = status
        self.rows["start_m"][rows] = routes.start_m
        self.rows["number"][rows] = self._next_number + np.arange(len(rows))
        self._next_number += len(rows)

    def drop_legs(self, rows: Ints) -> None:
        self.held.clear(rows)
        self.rows["status"][rows] = OK

    def vehicles_with(self, *statuses: int) -> Ints:
        """Those with a later leg of such a status."""
        return np.unique(self["slot"][np.isin(self["status"], statuses)])
