"""The choice of one route for each vehicle, and what a choice costs (equations 10 and 15)."""

from typing import NamedTuple

import numpy as np

from tfo.congestion.footprint import Footprint, build_footprint, exposures, loading, restrict
from tfo.congestion.marks import Marks
from tfo.kernels.arrays import Floats, Ints, offsets, owners, ranges


class Problem(NamedTuple):
    """Vehicle `v` takes one of the routes `first[v]:first[v + 1]`. A *choice* lists the routes taken."""

    first: Ints
    linear: Floats  # what each route costs by itself
    footprint: Footprint

    @classmethod
    def of(cls, first: Ints, linear: Floats, marks: Marks) -> "Problem":
        return cls(first, linear, build_footprint(marks, owners(first)))

    @property
    def vehicles(self) -> int:
        return len(self.first) - 1

    def load(self, choice: Ints) -> Floats:
        share = np.zeros(len(self.linear))
        share[choice] = 1
        return loading(self.footprint, share)

    def costs_under(self, load: Floats) -> Floats:
        """What each route would add to the cost of the other vehicles' load."""
        return self.linear + exposures(self.footprint, load)

    def cost(self, choice: Ints) -> float:
        return float((self.costs_under(self.load(choice))[choice] + self.linear[choice]).sum() / 2)

    def routes_of(self, vehicles: Ints) -> Ints:
        return ranges(self.first[vehicles], self.first[vehicles + 1])

    def part(self, vehicles: Ints) -> "Problem":
        """The problem of these vehicles alone. Its routes are `routes_of(vehicles)`, in that order."""
        first = offsets(np.diff(self.first)[vehicles])
        routes = self.routes_of(vehicles)
        return Problem(first, self.linear[routes], restrict(self.footprint, routes, owners(first)))
