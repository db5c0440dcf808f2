"""Descent that moves one vehicle at a time between its routes. Every state is valid, so it needs no λ."""

import numpy as np

from tfo.congestion.footprint import Footprint, exposure, exposures, set_share, shift_costs
from tfo.congestion.problem import Problem
from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import lean_kernel
from tfo.optimize.deadline import Deadline

MIN_GAIN = 1e-7  # smaller gains are rounding, and could cycle
MARKS_PER_CALL = 500_000  # work between looks at the deadline


class Search:
    """A choice with its load, and the change in cost since the start."""

    def __init__(self, problem: Problem, start: Ints) -> None:
        self.problem = problem
        self.choice = start.astype(np.int64)
        self.load = problem.load(start)
        self.change = 0.0
        self.movable = np.flatnonzero(np.diff(problem.first) > 1)
        self._costs: Floats | None = None

    @property
    def costs(self) -> Floats:
        """What each route would add to the cost of the other vehicles' choice."""
        if self._costs is None:
            self._costs = self.problem.costs_under(self.load)
        return self._costs

    def route_costs(self, routes: Ints) -> Floats:
        """`costs[routes]`, without pricing all the others."""
        if self._costs is not None:
            return self._costs[routes]
        return self.problem.linear[routes] + exposures(self.problem.footprint, self.load, routes)

    @property
    def cost(self) -> float:
        return float((self.costs + self.problem.linear)[self.choice].sum() / 2)

    def descend(self, deadline: Deadline, max_sweeps: int = 1000) -> None:
        """Move vehicles until none gains by it.

        Pricing all routes at once, in the marks' own order, is several times faster than one by one. So each
        sweep does that first, and visits only the vehicles that it shows would gain.
        """
        first = self.problem.first
        for _ in range(max_sweeps):
            if deadline.passed or not len(self.movable):
                return
            gain = self.costs[self.choice] - np.minimum.reduceat(self.costs, first[:-1])
            eager = np.flatnonzero(gain > MIN_GAIN)
            eager = eager[np.argsort(-gain[eager], kind="stable")]
            per_call = max(MARKS_PER_CALL * len(self.choice) // (len(self.load) + 1), 1)
            batches = (eager[start : start + per_call] for start in range(0, len(eager), per_call))
            if not sum(self._sweep(batch) for batch in batches if not deadline.passed):
                return

    def _sweep(self, vehicles: Ints) -> int:
        problem = self.problem
        held = self.choice[vehicles]
        change, moves = _sweep(problem.footprint, problem.first, problem.linear, vehicles, self.choice, self.load)
        self.change += change
        self._follow(held, self.choice[vehicles])
        return moves

    def move(self, vehicles: Ints, routes: Ints) -> None:
        """Put these vehicles on these routes, whatever it costs."""
        problem = self.problem
        changed = self.choice[vehicles] != routes
        moved = vehicles[changed].astype(np.int64)
        onto = routes[changed].astype(np.int64)
        held = self.choice[moved]
        self.change += _move(problem.footprint, problem.linear, moved, onto, self.choice, self.load)
        self._follow(held, onto)

    def _follow(self, left: Ints, taken: Ints) -> None:
        """Keep `costs` up to date with these moves, unless pricing every route afresh would be quicker."""
        moved = left != taken
        if self._costs is not None and not shift_costs(self.problem.footprint, left[moved], taken[moved], self._costs):
            self._costs = None


@lean_kernel
def _move(footprint: Footprint, linear: Floats, vehicles: Ints, routes: Ints, choice: Ints, load: Floats) -> float:
    change = 0.0
    for i in range(len(vehicles)):
        old, new = choice[vehicles[i]], routes[i]
        change += linear[new] + exposure(footprint, load, new) - linear[old] - exposure(footprint, load, old)
        set_share(footprint, load, old, 0.0)
        set_share(footprint, load, new, 1.0)
        choice[vehicles[i]] = new
    return change


@lean_kernel
def _sweep(
    footprint: Footprint, first: Ints, linear: Floats, vehicles: Ints, choice: Ints, load: Floats
) -> tuple[float, int]:
    """Put each vehicle in turn on its cheapest route. Returns the change in cost, and the moves made."""
    change = 0.0
    moves = 0
    for vehicle in vehicles:
        old = best = choice[vehicle]
        old_cost = linear[old] + exposure(footprint, load, old)
        best_cost = old_cost - MIN_GAIN
        for route in range(first[vehicle], first[vehicle + 1]):
            cost = linear[route] + exposure(footprint, load, route) if route != old else np.inf
            if cost < best_cost:
                best = route
                best_cost = cost
        if best != old:
            set_share(footprint, load, old, 0.0)
            set_share(footprint, load, best, 1.0)
            choice[vehicle] = best
            change = change + best_cost - old_cost
            moves += 1
    return change, moves
