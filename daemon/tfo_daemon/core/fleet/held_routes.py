"""The route that each vehicle holds, and how far along it the vehicle is."""

from types import EllipsisType, MappingProxyType

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, gather
from tfo.kernels.compiling import inline_kernel
from tfo.routing.routes import Routes
from tfo_daemon.core.fleet.table import Rows, Table


class HeldRoutes(Table):
    """The links still ahead of a vehicle are `links[at:stop]`."""

    FIELDS = MappingProxyType(
        {
            "at": ("i8", 0),
            "stop": ("i8", 0),
            "end_m": ("f8", 0),
            "open_links": ("i4", 0),  # how many of the last links are past any closure that it had to drive out of
        }
    )

    def __init__(self) -> None:
        super().__init__()
        self.links: Ints = np.empty(0, np.int32)
        self._links_used = 0

    def has_route(self, slots: Ints | EllipsisType = ...) -> Bools:
        return self["stop"][slots] > self["at"][slots]

    def ahead(self, slots: Ints, start_m: Floats) -> Routes:
        first, links = gather(self.links, self["at"][slots], self["stop"][slots])
        return Routes(first, links, start_m, self["end_m"][slots])

    def escape_links(self, slots: Ints) -> Ints:
        """How many links each vehicle has still to drive before it is out of the closure that it was in."""
        return np.maximum(self["stop"][slots] - self["at"][slots] - self["open_links"][slots], 0)

    def replace(self, slots: Ints, routes: Routes, escape: Ints | int) -> None:
        rows = self.rows
        rows["stop"][slots] = rows["at"][slots]
        if self._links_used + len(routes.links) > len(self.links):
            self._compact(len(routes.links))
        self.links[self._links_used : self._links_used + len(routes.links)] = routes.links
        rows["at"][slots] = self._links_used + routes.first[:-1]
        rows["stop"][slots] = self._links_used + routes.first[1:]
        rows["end_m"][slots] = routes.end_m
        rows["open_links"][slots] = np.diff(routes.first) - escape
        self._links_used += len(routes.links)

    def _compact(self, room: int) -> None:
        """Drop the links that were driven or replaced, and leave as much room again as is needed."""
        first, links = gather(self.links, self["at"], self["stop"])
        self.links = np.empty(2 * (len(links) + room), np.int32)
        self.links[: len(links)] = links
        self._links_used = len(links)
        self.rows["at"] = first[:-1]
        self.rows["stop"] = first[1:]


@inline_kernel
def advance_to(held: Rows, slot: int, index: int) -> None:
    held[slot]["at"] = index


@inline_kernel
def end_route(held: Rows, slot: int) -> None:
    held[slot]["at"] = held[slot]["stop"]
