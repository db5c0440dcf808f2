"""Solving a fleet's clusters with a chain of solvers."""

import itertools
import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tfo.congestion.bound import lower_bound
from tfo.kernels.arrays import Floats, Ints
from tfo.optimize.allowance import Allowance
from tfo.optimize.backend import Fallback
from tfo.optimize.deadline import NO_DEADLINE, Deadline, Stopwatch
from tfo.optimize.external import MARGIN_S, ExternalParameters, ExternalSolver
from tfo.optimize.fleet_search import FleetSearch
from tfo.optimize.moves import MIN_GAIN
from tfo.optimize.qubo import TWO_VEHICLES_BEST, Qubo, two_vehicles
from tfo.optimize.recombining import recombine
from tfo.optimize.remote import Arrival, Choices, Offer, RemoteSolver, RouteLookup
from tfo.optimize.solvers.base import Solution
from tfo.optimize.solvers.catalogue import BUILT_IN, EXTERNAL, check_names, obstacle
from tfo.optimize.tally import ChainReport
from tfo.parameters import Parameters, setting

log = logging.getLogger(__name__)

DEFAULT_CHAIN = ("hybrid", "gurobi", "local", "shortest")
FINAL_SWEEPS = 3
CLUSTER_SHARE = 0.6  # of the time. The rest is for the last descent, which gains most for its time.
WEIGHING_S = 0.05  # kept back from the external solvers, to weigh their answers
START_SHARE = 0.1  # of the time left that a cycle waits for a worker to start


@dataclass(frozen=True, kw_only=True)
class ChainParameters(Parameters):
    solvers: tuple[str, ...] = setting(DEFAULT_CHAIN, "The solver chain, first choice first.")
    max_clusters: int = setting(
        5, "Number of clusters, heaviest first, that go to the external solvers (L).", at_least=0
    )
    external: ExternalParameters = field(default_factory=ExternalParameters)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_names(self.solvers)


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


def active_external(parameters: ChainParameters) -> list[str]:
    return [name for name, fallback in _obstacles(parameters).items() if not fallback]


def _obstacles(parameters: ChainParameters) -> dict[str, Fallback | None]:
    """The external solvers that the chain reaches. Gurobi's trial licence is not for production, so not a default."""
    names = itertools.takewhile(EXTERNAL.__contains__, parameters.solvers)
    return {name: obstacle(name, trial_licence=parameters.solvers != DEFAULT_CHAIN) for name in names}


class SolverChain:
    """Gets a plan from a built-in solver, then lets external solvers try to improve its heaviest clusters.

    A solver on this machine answers within the cycle. A remote solver's answer is weighed by a later cycle.
    """

    def __init__(self, parameters: ChainParameters, allowance: Allowance | None = None) -> None:
        self._max_clusters = parameters.max_clusters
        self._obstacles = _obstacles(parameters)
        allowance = allowance or Allowance(parameters.external.paid_seconds_per_hour)
        self._nearby: dict[str, ExternalSolver] = {}
        self._remote: dict[str, RemoteSolver] = {}
        for name in active_external(parameters):
            solver = ExternalSolver(name, parameters.external, allowance)
            if EXTERNAL[name].leap:
                self._remote[name] = RemoteSolver(solver, parameters.max_clusters)
            else:
                self._nearby[name] = solver
        names = [name for name in parameters.solvers if name in BUILT_IN]
        if self._nearby or self._remote or not names:
            names = list(dict.fromkeys(["local", *names]))
        self._built_in = [BUILT_IN[name]() for name in names]
        self._report = ChainReport()  # the next one
        self._arrivals: list[Arrival] = []  # not yet weighed
        _warm_up(bound=bool(self._remote))

    def close(self) -> None:
        """Cancel the solvers' jobs and end their processes."""
        for solver in (self._remote | self._nearby).values():
            solver.close()

    def collect(self, now_s: float) -> list[Choices]:
        """The remote solvers' choices that the next `solve` will weigh, if it finds them among its routes."""
        for solver in self._remote.values():
            self._arrivals += solver.collect(self._report, now_s)
        return [arrival.changes for arrival in self._arrivals]

    def idle(self, now_s: float) -> ChainReport:
        """In place of `solve`, for a cycle with no vehicles."""
        self.collect(now_s)
        for arrival in self._take_arrivals():
            self._report.note_answer(arrival.solution, arrival.latency_s, 0.0, "stale")
        return self._take_report()

    def solve(
        self,
        fleet: FleetSearch,
        clusters: Sequence[Ints],
        wanted: Callable[[int, Floats], bool],
        deadline: Deadline,
        seed: int,
        stopwatch: Stopwatch,
        outlook: RouteLookup | None = None,
    ) -> ChainReport:
        """Improve the fleet's choice on each cluster for which `wanted(index, route costs)` is true.

        The built-in solver takes them one after another, each seeing the answers before it. Side by side, they
        would all leave the same crowded road at once. Remote solvers take part only with an `outlook`.
        """
        solved = self._report.solvers = {}
        by_cluster = deadline.share(CLUSTER_SHARE)
        for index, members in enumerate(clusters):
            if by_cluster.passed:
                break
            # Most clusters after an unchanged one are unchanged too, and one pass prices them all.
            routes = fleet.problem.routes_of(members)
            costs = fleet.route_costs(routes) if index - 1 in solved else fleet.costs[routes]
            if wanted(index, costs):
                qubo = fleet.qubo(members, costs)
                stopwatch.lap("qubo")
                solution = self._ask_built_in(qubo, deadline, seed)
                fleet.adopt(members, qubo, solution.choice)
                fleet.solver[members[solution.choice != qubo.start]] = solution.solver
                solved[index] = solution.solver
                stopwatch.lap("solve")
        self._descend(fleet, deadline)
        before = fleet.change
        if outlook:
            self._weigh_arrivals(fleet, outlook)
        if self._nearby or self._remote:
            self._ask_external(fleet, clusters, deadline, seed, outlook)
        elif count := min(len(solved), self._max_clusters):
            self._report.fallbacks.update({(name, why.cause): count for name, why in self._obstacles.items() if why})
        if fleet.change < before:
            self._descend(fleet, deadline)
        stopwatch.lap("solve")
        return self._take_report()

    def _take_report(self) -> ChainReport:
        report, self._report = self._report, ChainReport()
        return report

    def _take_arrivals(self) -> list[Arrival]:
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def _descend(self, fleet: FleetSearch, deadline: Deadline) -> None:
        if self._built_in[0].name == "local":
            with fleet.crediting("local"):
                fleet.descend(deadline, FINAL_SWEEPS)

    def _ask_built_in(self, qubo: Qubo, deadline: Deadline, seed: int) -> Solution:
        for solver in self._built_in:
            tally = self._report.jobs[solver.name]
            tally.sent += 1
            started = time.monotonic()
            try:
                solution = solver.solve(qubo, deadline, seed)
            except Exception:
                log.exception("the solver %s failed", solver.name)
                self._report.fallbacks[solver.name, "error"] += 1
                continue
            tally.latencies_s.append(time.monotonic() - started)
            tally.used += bool((solution.choice != qubo.start).any())
            return solution
        return Solution(np.copy(qubo.start), "none")

    def _weigh_arrivals(self, fleet: FleetSearch, outlook: RouteLookup) -> None:
        for arrival in self._take_arrivals():
            routes = outlook.find(arrival.changes)
            if len(arrival.changes.trip) and not len(routes):
                self._report.note_answer(arrival.solution, arrival.latency_s, 0.0, "stale")
            else:
                self._weigh(fleet, routes, arrival.solution, arrival.latency_s)

    def _ask_external(
        self, fleet: FleetSearch, clusters: Sequence[Ints], deadline: Deadline, seed: int, outlook: RouteLookup | None
    ) -> None:
        """Each solver gets the heaviest clusters that no solver before it has answered well in this cycle.

        A local solver gets only the clusters that changed. A remote solver is paced, so it chooses among all.
        """
        unsettled = _by_weight(fleet, clusters)
        changed = [index for index in unsettled if index in self._report.solvers][: self._max_clusters]
        theirs = Deadline(deadline.at - WEIGHING_S, deadline.clock)
        for name, fallback in self._obstacles.items():
            pending = [index for index in changed if index in unsettled]
            if fallback:
                self._report.fallbacks += Counter({(name, fallback.cause): len(pending)})
            elif name in self._nearby:
                for done, index in enumerate(pending):
                    if self._ask_nearby(name, fleet, unsettled[index], theirs, len(pending) - done, seed):
                        del unsettled[index]
            elif outlook and (heaviest := list(unsettled.values())[: self._max_clusters]):
                # A vehicle that this cycle switches will be in its cooldown when the answer comes.
                staying = [members[fleet.choice[members] == fleet.start[members]] for members in heaviest]
                self._remote[name].offer(Offer(fleet.problem, fleet.choice.copy(), staying, outlook, seed))

    def _ask_nearby(
        self, name: str, fleet: FleetSearch, members: Ints, deadline: Deadline, jobs_left: int, seed: int
    ) -> bool:
        """Give it a cluster and an equal share of the time. Returns whether it answered well."""
        solver = self._nearby[name]
        routes = fleet.problem.routes_of(members)
        try:
            if deadline.passed:
                raise Fallback("no_time")
            if len(routes) > solver.ready(deadline.share(START_SHARE)).max_variables:
                raise Fallback("too_large")
            qubo = fleet.among(routes)
            aim = Deadline.after((deadline.remaining_s - MARGIN_S) / jobs_left + MARGIN_S, deadline.clock)
            started = time.monotonic()
            number = solver.send(qubo, seed, aim)
            self._report.jobs[name].sent += 1
            solution = solver.wait(number, deadline)
        except Fallback as fallback:
            self._report.fallbacks[name, fallback.cause] += 1
            return False
        return self._weigh(fleet, routes[solution.choice], solution, time.monotonic() - started)

    def _weigh(self, fleet: FleetSearch, routes: Ints, answer: Solution, latency_s: float) -> bool:
        """Take what gains of an answer's routes. Returns whether it was valid, and as good as the plan in hand."""
        differs = not np.isin(routes, fleet.choice).all()
        with fleet.crediting(answer.solver):
            saved_s = fleet.take_gains(routes)
        self._report.note_answer(answer, latency_s, saved_s, "worse" if differs else "unchanged")
        return answer.valid and (saved_s > 0 or not differs)


def _by_weight(fleet: FleetSearch, clusters: Sequence[Ints]) -> dict[int, Ints]:
    """The vehicles of each cluster that have a choice, starting with those whose routes meet the most traffic."""
    problem = fleet.problem
    counts = np.diff(problem.first)
    movable = [members[counts[members] > 1] for members in clusters]
    met_s = fleet.costs - problem.linear
    weight = np.array([met_s[problem.routes_of(members)].sum() for members in movable])
    return {index: movable[index] for index in np.argsort(-weight, kind="stable").tolist() if weight[index] > MIN_GAIN}


def _warm_up(*, bound: bool) -> None:
    """These kernels serve only some clusters, and must not be compiled while cycles run."""
    qubo = two_vehicles()
    fleet = FleetSearch(qubo.problem, qubo.start, qubo.start)
    recombine(qubo, qubo.start, NO_DEADLINE, 0)
    fleet.take_gains(np.array(TWO_VEHICLES_BEST))
    if bound:
        uneven = qubo.problem.footprint._replace(amplitude=np.arange(2.0, 6.0))  # The bound has two methods.
        for problem in (qubo.problem, qubo.problem._replace(footprint=uneven)):
            lower_bound(problem, qubo.start)
