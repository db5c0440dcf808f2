"""One planning cycle. It works on a snapshot, so it can run on another thread while events keep coming."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tfo.congestion.problem import Problem
from tfo.kernels.arrays import Floats, Ints, argmin_each, owners
from tfo.kernels.compiling import side_by_side
from tfo.network.graph import RoadNetwork
from tfo.optimize.allowance import Allowance
from tfo.optimize.chain import SolverChain
from tfo.optimize.deadline import NO_DEADLINE, Deadline, Stopwatch
from tfo.optimize.places import CapTerms, problem_with
from tfo.optimize.planner import Identities, Planner, PlanStep
from tfo.optimize.queues import KerbTerms
from tfo.optimize.tally import ChainReport, SolverTally
from tfo.routing.timetable import Timetable, Tolls
from tfo.traffic.history.refit import Refit
from tfo_daemon.core.cycle.candidates import Candidates, CandidateSource, Recalled, Switches
from tfo_daemon.core.cycle.cap_terms import CycleCaps
from tfo_daemon.core.cycle.kerb_terms import CycleKerbs
from tfo_daemon.core.cycle.late_answers import CycleOutlook, still_ahead
from tfo_daemon.core.cycle.pricing import PRICING_TUNING, Prices, Pricing, PricingTuning
from tfo_daemon.core.cycle.search_rota import due_for_search
from tfo_daemon.core.cycle.snapshot import Snapshot
from tfo_daemon.core.limits.cap_state import CapState
from tfo_daemon.core.limits.kerb_choice import StopMove, StopOptions
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.traffic.road_state import RoadState

# Shares of the time left. The rest is for the stages that cannot stop part-way, and for publishing.
SEARCH_SHARE = 0.35
SOLVE_SHARE = 0.8
CLOSING_SHARE = 0.3  # of the time that preparing took: at least this is left, since both grow with the fleet


@dataclass
class CycleReport:
    """A cycle in figures. Costs are by the objective, without the price of switching."""

    number: int
    time_s: float
    vehicles: int = 0
    clusters: int = 0
    rebuilt: int = 0
    waiting: int = 0  # clusters that were due to be rebuilt, had there been time
    rerouted: int = 0
    cost: float = 0.0
    cost_shortest: float = 0.0
    solved_by: dict[str, int] = field(default_factory=dict)
    fallbacks: dict[tuple[str, str], int] = field(default_factory=dict)
    jobs: dict[str, SolverTally] = field(default_factory=dict)  # by solver
    valhalla: dict[str, int] = field(default_factory=dict)  # trips, by the outcome of asking it
    seconds: dict[str, float] = field(default_factory=dict)

    def note_solvers(self, chain: ChainReport) -> None:
        self.solved_by = chain.solved_by
        self.fallbacks = dict(chain.fallbacks)
        self.jobs = dict(chain.jobs)


@dataclass
class Proposal:
    """What a cycle would have the fleet do."""

    candidates: Candidates
    problem: Problem
    detour_s: Floats  # of each route, with its costs besides time
    switch_s: Floats  # the price of changing to each route
    counts_congestion: bool
    step: PlanStep
    switches: Switches
    tolls: Tolls | None  # for the routes that are handed out before the next cycle
    moves: dict[str, list[StopMove]]  # of stops to other places, by the solver that chose them


class CyclePlanner:
    """Holds what one cycle hands to the next. Only one cycle may use it at a time."""

    def __init__(
        self,
        network: RoadNetwork,
        parameters: CoordinatorParameters,
        allowance: Allowance | None = None,
        tuning: PricingTuning = PRICING_TUNING,
    ) -> None:
        self._parameters = parameters
        self._pricing = Pricing(network, parameters, tuning)
        self._source = CandidateSource(parameters, by_penalty=not self._pricing.objective.gives_tolls)
        self.chain = SolverChain(parameters.chain_in_use, allowance)
        self._planner = Planner(self.chain, parameters.clustering, parameters.tolerances, parameters.seed)
        self._contested = np.empty(0, np.int64)  # the caps that the last cycle's candidates could have exceeded

    def propose(
        self,
        roads: RoadState,
        snapshot: Snapshot,
        report: CycleReport,
        deadline: Deadline,
        reuse: bool,
        caps: CycleCaps | None,
        stops: StopOptions | None,
    ) -> Proposal:
        now_s = report.time_s
        stopwatch = Stopwatch(deadline.clock)
        metric = roads.navigator.metric
        metrics = [navigator.metric for navigator, _ in roads.by_kind(snapshot.kind)]

        def customize() -> object:
            return [(each.shortcuts, snapshot.approximate or each.least_shortcuts) for each in metrics]

        def recall() -> Recalled:
            return side_by_side(lambda: self._source.recall(roads, snapshot), customize)[0]

        survey, recalled = side_by_side(lambda: self._survey(roads, snapshot, now_s), recall)
        planned, prices, tolls, due = survey
        searching = deadline.share(SEARCH_SHARE)
        late = [still_ahead(metric.network, snapshot, choices) for choices in self.chain.collect(now_s)]
        detours = caps.detours(roads, snapshot, planned, self._contested, report.number) if caps else None
        candidates = self._source.gather(
            roads, snapshot, planned, recalled, tolls, due, now_s, searching, late, detours
        )
        outlook = CycleOutlook(now_s, metric.network, snapshot, candidates)
        if kerbs := CycleKerbs.of(stops, snapshot, self._source) if stops else None:
            candidates = kerbs.candidates
            outlook = outlook._replace(candidates=candidates, elsewhere=kerbs.elsewhere)
        report.valhalla = self._source.valhalla.take_counts()
        stopwatch.lap("routes")

        first = candidates.first
        cost_s = candidates.duration_s + candidates.extra_s
        current = first[:-1]
        fastest = argmin_each(cost_s, first)
        detour_s = cost_s - cost_s[fastest][owners(first)]
        marks, unannounced_s = prices.forecast.price(candidates.table, first)
        own_s = detour_s + unannounced_s
        linear = own_s + self._pricing.switching_s(snapshot.switches)[owners(first)]
        linear[current] = own_s[current]
        if kerbs:
            linear[kerbs.elsewhere] = own_s[kerbs.elsewhere] + kerbs.price_s
        switch_s = linear - own_s
        if prices.corridors:
            linear += prices.paid_s(prices.corridors, candidates.table) * snapshot.movable[owners(first)]
        waits = kerbs.terms if kerbs else None
        alone_s = linear + waits.wait_s if waits else linear
        terms = caps.terms(roads, snapshot, candidates, alone_s) if caps else None
        self._contested = terms.contested if terms else self._contested[:0]
        limits = [each for each in (terms, waits) if each]
        problem = problem_with(first, linear, marks, limits)
        stopwatch.lap("weights")

        # A solver that ignores congestion still pays the price of switching, or it would flap.
        selfish = argmin_each(alone_s, first)
        start = terms.start if terms else current
        if terms:
            selfish = terms.or_start(argmin_each(alone_s + terms.paid_s, first))
        ids = Identities(snapshot.trip, candidates.route_id)
        closing_at = deadline.at - CLOSING_SHARE * sum(stopwatch.seconds.values())
        solving = Deadline(min(deadline.share(SOLVE_SHARE).at, closing_at), deadline.clock)
        rivals = waits.rivals if waits else ()
        step, report.cost_shortest = side_by_side(
            lambda: self._planner.step(
                problem, start, selfish, ids, now_s, solving, stopwatch, reuse=reuse, outlook=outlook, rivals=rivals
            ),
            lambda: problem._replace(linear=own_s).cost(fastest),
        )
        _hold_to_limits(step, problem, terms, waits, current)
        for each in limits:  # The report's costs are without their terms.
            step.cost -= each.alone.cost(step.choice)
            report.cost_shortest -= each.alone.cost(fastest) - float(each.linear[fastest].sum())
        report.cost = step.cost - float((linear - own_s)[step.choice].sum())
        switched = (step.choice != current).any()

        def tolls_after() -> Tolls | None:
            return prices.with_corridors(prices.forecast.tolls_after(candidates.table, step.choice))

        next_tolls, switches = side_by_side(
            lambda: tolls_after() if switched else tolls,
            lambda: self._source.confirm(roads, snapshot, kerbs.staying(step.choice) if kerbs else step.choice),
        )
        stopwatch.lap("solve")
        report.vehicles = snapshot.vehicles
        report.clusters = len(step.clusters)
        report.rebuilt = step.rebuilt
        report.waiting = step.waiting
        report.note_solvers(step.chain)
        report.seconds = stopwatch.seconds
        moves = kerbs.moves(step) if kerbs else {}
        return Proposal(
            candidates, problem, detour_s, switch_s, prices.counts_congestion, step, switches, next_tolls, moves
        )

    def _survey(
        self, roads: RoadState, snapshot: Snapshot, now_s: float
    ) -> tuple[Timetable, Prices, Tolls | None, Ints]:
        """What the routes held will do to the roads, the tolls to search against, and for whom to search."""
        planned = roads.schedule(snapshot.current, snapshot.seen_s, snapshot.kind)
        prices = self._pricing.look_ahead(roads.navigator.metric, planned, np.flatnonzero(snapshot.emergency), now_s)
        tolls = prices.with_corridors(prices.forecast.tolls())
        if prices.corridors:
            # A vehicle in an emergency vehicle's way gets its search for alternatives at once.
            in_the_way = prices.paid_s(prices.corridors, planned) > 0
            snapshot = snapshot._replace(searched_s=np.where(in_the_way, -np.inf, snapshot.searched_s))
        paid_s = prices.paid_s(tolls, planned) if tolls else np.zeros(planned.routes.size)
        return planned, prices, tolls, due_for_search(snapshot, paid_s, now_s, self._parameters)


def _hold_to_limits(
    step: PlanStep, problem: Problem, caps: CapTerms | None, waits: KerbTerms | None, current: Ints
) -> None:
    """No solver's answer may exceed a cap, or move a stop for a loss."""
    kept = step.choice
    if caps:
        kept = caps.or_start(kept)
        step.solver[(kept == caps.start) & (kept != current)] = "cap"
    if waits:
        kept = waits.without_losses(kept, problem)
    if (kept != step.choice).any():
        step.choice, step.cost = kept, problem.cost(kept)


class PastCycle(NamedTuple):
    """The parts of a finished cycle that are shown. The road state is left out, since it is as large as the map."""

    snapshot: Snapshot
    slots: Ints
    report: CycleReport
    proposal: Proposal | None


@dataclass
class Cycle:
    """Made by `Coordinator.begin_cycle`. Call `run`, on any thread, then `Coordinator.finish_cycle`."""

    planner: CyclePlanner
    roads: RoadState
    snapshot: Snapshot
    slots: Ints
    versions: Ints
    report: CycleReport
    study: Refit | None = None
    caps: CapState | None = None
    stops: StopOptions | None = None
    proposal: Proposal | None = None

    def run(self, deadline: Deadline = NO_DEADLINE, *, reuse: bool = True) -> None:
        """Plan, and stop searching in time for the deadline. Without `reuse`, every QUBO is rebuilt."""

        def plan() -> None:
            if len(self.slots):
                caps = CycleCaps(self.caps, self.slots) if self.caps else None
                self.proposal = self.planner.propose(
                    self.roads, self.snapshot, self.report, deadline, reuse, caps, self.stops
                )
            else:
                self.report.note_solvers(self.planner.chain.idle(self.report.time_s))

        side_by_side(plan, self.study.run) if self.study else plan()
