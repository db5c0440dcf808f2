"""Many routes in a few arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, gather, offsets, pick
from tfo.kernels.compiling import kernel
from tfo.network.graph import Places, RoadNetwork


class Routes(NamedTuple):
    """Route `r` is `links[first[r]:first[r + 1]]`, from `start_m` along the first to `end_m` along the last.

    A route with no links stands for "there is none".
    """

    first: Ints
    links: Ints
    start_m: Floats
    end_m: Floats

    @property
    def size(self) -> int:
        return len(self.start_m)

    @property
    def found(self) -> Bools:
        return self.first[1:] > self.first[:-1]

    def path(self, route: int) -> Ints:
        return self.links[self.first[route] : self.first[route + 1]]

    def take(self, which: Ints) -> "Routes":
        first, links = gather(self.links, self.first[which], self.first[which + 1])
        return Routes(first, links, self.start_m[which], self.end_m[which])

    def replace(self, which: Ints, others: "Routes") -> "Routes":
        """These routes, with `others` in the places `which`."""
        if not len(which):
            return self
        order = np.arange(self.size)
        order[which] = self.size + np.arange(len(which))
        return Routes.pick([self, others], order)

    def after(self, lead: "Routes") -> "Routes":
        """Each route with the same-numbered `lead` before it. A lead stops short of the route's first link."""
        lead_stop = np.where(self.found, lead.first[1:], lead.first[:-1])
        starts = np.column_stack([lead.first[:-1], self.first[:-1] + len(lead.links)]).ravel()
        stops = np.column_stack([lead_stop, self.first[1:] + len(lead.links)]).ravel()
        first, links = gather(np.concatenate([lead.links, self.links]), starts, stops)
        return Routes(first[::2].copy(), links, np.where(lead.found, lead.start_m, self.start_m), self.end_m)

    def ends(self, network: RoadNetwork) -> Places:
        """Where each route ends. All must exist."""
        return Places(network.turns.link_edge[self.links[self.first[1:] - 1]], self.end_m)

    def fingerprints(self, owner: Ints | None = None) -> Ints:
        """A number for each route that differs between routes over different links, or of different owners."""
        prints = _fingerprints(self.first, self.links)
        return prints if owner is None else prints ^ (owner.astype(np.int64) * 0x2545F4914F6CDD1D)

    @classmethod
    def none(cls, count: int) -> "Routes":
        return cls(np.zeros(count + 1, np.int64), np.empty(0, np.int32), np.zeros(count), np.zeros(count))

    @classmethod
    def of(cls, paths: Sequence[Sequence[int]], start_m: Floats, end_m: Floats) -> "Routes":
        links = np.array([link for path in paths for link in path], np.int32)
        first = offsets(np.array([len(path) for path in paths], np.int64))
        return cls(first, links, np.array(start_m, float), np.array(end_m, float))

    @classmethod
    def pick(cls, parts: Sequence["Routes"], which: Ints) -> "Routes":
        """As `concatenate(parts).take(which)`, with one copy in place of two."""
        first, links, start_m, end_m = zip(*parts, strict=True)
        picked = pick(list(zip(first, links, strict=True)), which)
        return cls(*picked, np.concatenate(start_m)[which], np.concatenate(end_m)[which])

    @classmethod
    def concatenate(cls, parts: Sequence["Routes"]) -> "Routes":
        if len(parts) == 1:
            return parts[0]
        return cls(
            offsets(np.concatenate([np.diff(part.first) for part in parts])),
            np.concatenate([part.links for part in parts]),
            np.concatenate([part.start_m for part in parts]),
            np.concatenate([part.end_m for part in parts]),
        )


@kernel
def _fingerprints(first: Ints, links: Ints) -> Ints:
    out = np.empty(len(first) - 1, np.int64)
    for route in range(len(out)):
        mixed = np.uint64(0)
        for index in range(np.uint64(first[route]), np.uint64(first[route + 1])):
            mixed = (mixed + np.uint64(links[index] + 1)) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(29)
        out[route] = np.int64(mixed >> np.uint64(1))
    return out
