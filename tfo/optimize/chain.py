"""Solving a fleet's clusters with a chain of solvers."""

import itertools
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tfo.arrays import Floats, Ints, offsets
from tfo.congestion.footprint import exposures
from tfo.congestion.marks import Marks
from tfo.congestion.problem import Problem
from tfo.optimize.allowance import Allowance
from tfo.optimize.deadline import NO_DEADLINE, Deadline, Stopwatch
from tfo.optimize.external import ExternalParameters, ExternalSolver
from tfo.optimize.moves import Search
from tfo.optimize.qubo import Qubo
from tfo.optimize.recombining import recombine
from tfo.optimize.solvers.backend import Fallback, Limits
from tfo.optimize.solvers.base import Solution
from tfo.optimize.solvers.catalogue import BUILT_IN, EXTERNAL, check_names, obstacle
from tfo.parameters import Parameters, setting

log = logging.getLogger(__name__)

DEFAULT_CHAIN = ("hybrid", "gurobi", "local", "shortest")
FINAL_SWEEPS = 3
CLUSTER_SHARE = 0.6  # of the time. The rest is for the last descent, which gains most for its time.
POLISH_S = 0.05  # kept back from the external solvers, to check and polish their answers
SIZING_SHARE = 0.6  # of the time left that a Leap job is sized for, since uploads and queues take time too
START_SHARE = 0.1  # of the time left that a cycle waits for a worker to start
TIE = 1e-6


@dataclass(frozen=True, kw_only=True)
class ChainParameters(Parameters):
    solvers: tuple[str, ...] = setting(DEFAULT_CHAIN, "The solver chain, first choice first.")
    max_clusters: int = setting(5, "The heaviest clusters that go to the external solvers (L).", at_least=0)
    external: ExternalParameters = field(default_factory=ExternalParameters)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_names(self.solvers)


class FleetSearch(Search):
    """The whole fleet's choice, from which each cluster's QUBO is cut and into which its answer goes."""

    def __init__(self, problem: Problem, start: Ints, fastest: Ints) -> None:
        super().__init__(problem, start)
        self.fastest = fastest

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

    def congestion(self, members: Ints) -> Floats:
        """What each of these vehicles pays now for meeting others."""
        return exposures(self.problem.footprint, self.load, self.choice[members])


@dataclass
class ChainReport:
    solvers: dict[int, str] = field(default_factory=dict)  # by cluster, for those that were solved
    fallbacks: Counter[tuple[str, str]] = field(default_factory=Counter)  # clusters, by solver and cause
    paid_s: dict[str, float] = field(default_factory=dict)  # solver seconds bought, by solver
    gaps: dict[str, float] = field(default_factory=dict)  # the widest optimality gap, by exact solver
    valid: bool = True  # whether every answer that was used came one-hot


def describe_chain(parameters: ChainParameters) -> dict[str, str]:
    """Whether each solver of the chain is active, and why, for the log at start-up."""
    asked = _obstacles(parameters)
    described = {}
    for name in parameters.solvers:
        if name in BUILT_IN:
            described[name] = "active: built in"
        elif name not in asked:
            described[name] = "passed over: a built-in solver before it always answers"
        elif fallback := asked[name]:
            described[name] = f"passed over: {fallback.cause.replace('_', ' ')} ({fallback.detail})"
        else:
            described[name] = "active: installed" + (" and configured" if EXTERNAL[name].leap else "")
    return described


def _obstacles(parameters: ChainParameters) -> dict[str, Fallback | None]:
    """The external solvers that the chain reaches. Gurobi's trial licence is not for production, so not a default."""
    names = itertools.takewhile(EXTERNAL.__contains__, parameters.solvers)
    return {name: obstacle(name, trial_licence=parameters.solvers != DEFAULT_CHAIN) for name in names}


class SolverChain:
    """Gets a plan from a built-in solver, then lets the external ones try to better its heaviest clusters."""

    def __init__(self, parameters: ChainParameters) -> None:
        self._max_clusters = parameters.max_clusters
        self._obstacles = _obstacles(parameters)
        allowance = Allowance(parameters.external.paid_seconds_per_hour)
        self._external = {
            name: ExternalSolver(name, parameters.external, allowance)
            for name, fallback in self._obstacles.items()
            if not fallback
        }
        names = [name for name in parameters.solvers if name in BUILT_IN]
        if self._external or not names:
            names = list(dict.fromkeys(["local", *names]))
        self._built_in = [BUILT_IN[name]() for name in names]
        _warm_up()

    def close(self) -> None:
        """Cancel the solvers' jobs and end their processes."""
        for solver in self._external.values():
            solver.close()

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

        The built-in solver takes them one after another, each seeing the answers before it. Side by side, they
        would all leave the same crowded road at once.
        """
        report = ChainReport()
        by_cluster = deadline.share(CLUSTER_SHARE)
        for index, members in enumerate(clusters):
            if by_cluster.passed:
                break
            # Most clusters after an unchanged one are unchanged too, and one pass prices them all.
            routes = fleet.problem.routes_of(members)
            costs = fleet.route_costs(routes) if index - 1 in report.solvers else fleet.costs[routes]
            if wanted(index, costs):
                qubo = fleet.qubo(members, costs)
                stopwatch.lap("qubo")
                solution = self._ask(qubo, deadline, seed, report)
                fleet.adopt(members, qubo, solution.choice)
                report.solvers[index] = solution.solver
                stopwatch.lap("solve")
        if self._built_in[0].name == "local":
            fleet.descend(deadline, FINAL_SWEEPS)
        if self._external:
            before = fleet.change
            self._ask_external(fleet, clusters, deadline, seed, report)
            if fleet.change < before - TIE:
                fleet.descend(deadline, FINAL_SWEEPS)
        elif count := min(len(report.solvers), self._max_clusters):
            report.fallbacks.update({(name, why.cause): count for name, why in self._obstacles.items() if why})
        stopwatch.lap("solve")
        return report

    def _ask(self, qubo: Qubo, deadline: Deadline, seed: int, report: ChainReport) -> Solution:
        for solver in self._built_in:
            try:
                return solver.solve(qubo, deadline, seed)
            except Exception:
                log.exception("the solver %s failed", solver.name)
                report.fallbacks[solver.name, "error"] += 1
        return Solution(np.copy(qubo.start), "none")

    def _ask_external(
        self, fleet: FleetSearch, clusters: Sequence[Ints], deadline: Deadline, seed: int, report: ChainReport
    ) -> None:
        """Each solver gets the heaviest clusters that no solver before it has answered well."""
        pending = self._heaviest(fleet, {index: clusters[index] for index in report.solvers})
        theirs = Deadline(deadline.at - POLISH_S, deadline.clock)
        for name, fallback in self._obstacles.items():
            if not pending:
                return
            try:
                if fallback or theirs.passed:
                    raise Fallback(fallback.cause if fallback else "no_time")
                solver = self._external[name]
                limits = solver.ready(theirs.share(START_SHARE))
            except Fallback as passed_over:
                report.fallbacks[name, passed_over.cause] += len(pending)
                continue
            seconds = solver.time_for_a_job(theirs)
            paid_s = solver.paid_s
            parts = {}
            for index, members in pending.items():
                try:
                    members = _sized(fleet, members, limits, seconds)
                    parts[index] = members, fleet.qubo(members, fleet.route_costs(fleet.problem.routes_of(members)))
                except Fallback as unfit:
                    report.fallbacks[name, unfit.cause] += 1
            results = solver.solve_all([qubo for _, qubo in parts.values()], theirs, seed)
            for (index, (members, qubo)), result in zip(parts.items(), results, strict=True):
                if isinstance(result, Fallback):
                    report.fallbacks[name, result.cause] += 1
                    continue
                if result.gap is not None:
                    report.gaps[name] = max(report.gaps.get(name, 0.0), result.gap)
                if kept := _keep_if_no_worse(fleet, members, qubo, result, deadline):
                    report.solvers[index] = name
                    report.valid = report.valid and result.valid
                if kept and result.valid:
                    del pending[index]
                else:
                    report.fallbacks[name, "worse" if result.valid else "invalid"] += 1
            if solver.paid_s > paid_s:
                report.paid_s[name] = solver.paid_s - paid_s

    def _heaviest(self, fleet: FleetSearch, clusters: dict[int, Ints]) -> dict[int, Ints]:
        """The vehicles that have a choice, in the L clusters where their routes meet the most traffic."""
        problem = fleet.problem
        counts = np.diff(fleet.problem.first)
        movable = {index: members[counts[members] > 1] for index, members in clusters.items()}
        weight = {
            index: exposures(problem.footprint, fleet.load, problem.routes_of(members)).sum()
            for index, members in movable.items()
        }
        order = sorted((index for index in weight if weight[index] > 0), key=lambda index: -weight[index])
        return {index: movable[index] for index in order[: self._max_clusters]}


def _sized(fleet: FleetSearch, members: Ints, limits: Limits, seconds: float) -> Ints:
    """All the members, or for a solver whose least time grows with size, the most congested that fit the time."""
    counts = np.diff(fleet.problem.first)[members]
    if not limits.least_time:
        if counts.sum() > limits.max_variables:
            raise Fallback("too_large")
        return members
    seconds = min(seconds, max(SIZING_SHARE * seconds, limits.least_s(2)))
    order = np.argsort(-fleet.congestion(members), kind="stable")
    fitting = order[np.cumsum(counts[order]) <= limits.largest_within(seconds)]
    if len(fitting) < min(len(members), 2):
        raise Fallback("no_time")
    return members[np.sort(fitting)]


def _keep_if_no_worse(fleet: FleetSearch, members: Ints, qubo: Qubo, answer: Solution, deadline: Deadline) -> bool:
    """Judged on the whole fleet as it is now, since answers found side by side have not seen each other.

    An answer that had to be repaired must be better, or any noise would take the credit for our own polishing.
    """
    polished = Search(qubo.problem, answer.choice)
    polished.descend(deadline)
    held = fleet.choice[members]
    before = fleet.change
    fleet.adopt(members, qubo, polished.choice)
    if fleet.change <= before + (TIE if answer.valid else -TIE):
        return True
    fleet.move(members, held)
    return False


def _warm_up() -> None:
    """Pair weights and the deep search serve only some clusters, and must not be compiled inside a cycle."""
    ones = np.ones(2, np.int64)
    problem = Problem.of(
        offsets(ones), np.zeros(2), Marks(offsets(ones), np.zeros(2, np.int32), np.zeros(2), np.ones(2))
    )
    fleet = FleetSearch(problem, np.arange(2), np.arange(2))
    members = np.arange(2)
    recombine(fleet.qubo(members, fleet.route_costs(members)), members, NO_DEADLINE, 0)
