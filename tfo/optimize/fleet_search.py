"""The whole fleet's choice, from which each QUBO is cut and into which its answer goes."""

import contextlib
from collections.abc import Iterator

import numpy as np

from tfo.congestion.footprint import exposures, restrict
from tfo.congestion.problem import Problem
from tfo.kernels.arrays import Floats, Ints, owners
from tfo.optimize.deadline import NO_DEADLINE
from tfo.optimize.moves import Search
from tfo.optimize.qubo import Qubo
from tfo.optimize.recombining import better_parts


class FleetSearch(Search):
    def __init__(self, problem: Problem, start: Ints, fastest: Ints) -> None:
        super().__init__(problem, start)
        self.start = start
        self.fastest = fastest
        self.solver = np.full(problem.vehicles, "", object)  # who last moved each vehicle

    @contextlib.contextmanager
    def crediting(self, solver: str) -> Iterator[None]:
        """Name this solver for the vehicles that the block leaves on another route, and for no others."""
        before = self.choice.copy()
        yield
        self.solver[self.choice != before] = solver

    def qubo(self, members: Ints, costs: Floats | None) -> Qubo:
        """The QUBO of a cluster, given the `route_costs` of its routes.

        What the routes chosen outside the cluster cost enters as linear terms. With no `costs` it does not,
        and the cluster is independent, as in the paper.
        """
        part = self.problem.part(members)
        shift = self.problem.first[members] - part.first[:-1]
        start = self.choice[members] - shift
        if costs is not None:
            part = _beside_the_rest(part, costs, start)
        return Qubo(part, start, self.fastest[members] - shift)

    def among(self, routes: Ints) -> Qubo:
        """The QUBO of a choice among `routes`, which are sorted and include their vehicles' current routes.

        A vehicle that a sample gives no route, or several, keeps the one that it has.
        """
        vehicles, first = np.unique(self.vehicle_of(routes), return_index=True)
        first = np.append(first, len(routes))
        part = Problem(first, self.problem.linear[routes], restrict(self.problem.footprint, routes, owners(first)))
        start = np.searchsorted(routes, self.choice[vehicles])
        return Qubo(_beside_the_rest(part, self.route_costs(routes), start), start, start)

    def vehicle_of(self, routes: Ints) -> Ints:
        return np.searchsorted(self.problem.first, routes, side="right") - 1

    def adopt(self, members: Ints, qubo: Qubo, choice: Ints) -> None:
        self.move(members, choice + self.problem.first[members] - qubo.problem.first[:-1])

    def take_gains(self, routes: Ints) -> float:
        """Move vehicles onto any of `routes` that lowers the present cost. Returns the cost saved.

        A vehicle takes the route named or stays as it is, so none of the gain comes from a search of our own.
        """
        routes = np.setdiff1d(routes, self.choice)
        if not len(routes):
            return 0.0
        vehicles = self.vehicle_of(routes)
        either = np.union1d(routes, self.choice[vehicles])
        qubo = self.among(either)
        trial = Search(qubo.problem, np.searchsorted(either, routes))
        trial.descend(NO_DEADLINE)
        before = self.change
        self.move(vehicles, either[better_parts(qubo, trial.choice)])
        return before - self.change


def _beside_the_rest(part: Problem, costs: Floats, start: Ints) -> Problem:
    """`costs` are under the whole fleet's load. Without the part's own, they are its linear terms."""
    return part._replace(linear=costs - exposures(part.footprint, part.load(start)))
