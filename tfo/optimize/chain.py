"""Solving a fleet's clusters with a chain of solvers."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tfo.arrays import Floats, Ints
from tfo.congestion.footprint import exposures
from tfo.congestion.problem import Problem
from tfo.optimize.deadline import Deadline, Stopwatch
from tfo.optimize.moves import Search
from tfo.optimize.qubo import Qubo
from tfo.optimize.solvers import make_solver
from tfo.optimize.solvers.base import Solution, Solver
from tfo.parameters import Parameters, setting

log = logging.getLogger(__name__)

FINAL_SWEEPS = 3


@dataclass(frozen=True, kw_only=True)
class ChainParameters(Parameters):
    solvers: tuple[str, ...] = setting(("local", "shortest"), "The solver chain, first choice first.")


class FleetSearch(Search):
    """The whole fleet's choice, from which each cluster's QUBO is cut and into which its answer goes."""

    def __init__(self, problem: Problem, start: Ints, fastest: Ints) -> None:
        super().__init__(problem, start)
        self.fastest = fastest

    def route_costs(self, routes: Ints) -> Floats:
        return self.problem.linear[routes] + exposures(self.problem.footprint, self.load, routes)

    def qubo(self, members: Ints, costs: Floats | None) -> Qubo:
        """The QUBO of a cluster, given the `route_costs` of its routes.

        What the routes chosen outside the cluster cost enters as linear terms. With no `costs` it does not,
        and the cluster is independent, as in the paper.
        """
        part = self.problem.part(members)
        shift = self.problem.first[members] - part.first[:-1]
        start = self.choice[members] - shift
        if costs is not None:
            part = part._replace(linear=costs - exposures(part.footprint, part.load(start)))
        return Qubo(part, start, self.fastest[members] - shift)

    def adopt(self, members: Ints, qubo: Qubo, choice: Ints) -> None:
        self.move(members, choice + self.problem.first[members] - qubo.problem.first[:-1])


@dataclass
class ChainReport:
    solvers: dict[int, str] = field(default_factory=dict)  # by cluster, for those that were solved
    fallbacks: Counter[tuple[str, str]] = field(default_factory=Counter)  # by solver and cause
    paid_s: dict[str, float] = field(default_factory=dict)  # solver seconds bought, by solver
    gaps: dict[str, float] = field(default_factory=dict)  # the widest optimality gap, by exact solver
    valid: bool = True


class SolverChain:
    """Asks each solver in turn until one answers."""

    def __init__(self, parameters: ChainParameters) -> None:
        self.solvers: list[Solver] = [make_solver(name) for name in parameters.solvers]

    def close(self) -> None:
        """End whatever the solvers have started."""

    def solve(
        self,
        fleet: FleetSearch,
        clusters: Sequence[Ints],
        wanted: Callable[[int, Floats], bool],
        deadline: Deadline,
        seed: int,
        stopwatch: Stopwatch,
    ) -> ChainReport:
        """Improve the fleet's choice on each cluster for which `wanted(index, route costs)` is true.

        Clusters go one after another, each seeing the answers before it. Side by side, they would all leave
        the same crowded road at once.
        """
        report = ChainReport()
        for index, members in enumerate(clusters):
            if deadline.passed:
                break
            costs = fleet.route_costs(fleet.problem.routes_of(members))
            if wanted(index, costs):
                qubo = fleet.qubo(members, costs)
                stopwatch.lap("qubo")
                solution = self._ask(qubo, deadline, seed, report)
                fleet.adopt(members, qubo, solution.choice)
                report.solvers[index] = solution.solver
                report.valid &= solution.valid
                stopwatch.lap("solve")
        if self.solvers[0].name != "shortest":
            fleet.descend(deadline, FINAL_SWEEPS)
        stopwatch.lap("solve")
        return report

    def _ask(self, qubo: Qubo, deadline: Deadline, seed: int, report: ChainReport) -> Solution:
        for solver in self.solvers:
            try:
                return solver.solve(qubo, deadline, seed)
            except Exception:
                log.exception("the solver %s failed", solver.name)
                report.fallbacks[solver.name, "error"] += 1
        return Solution(np.copy(qubo.start), "none")
