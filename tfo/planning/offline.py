"""The paper's workflow: one plan for a fleet, made once."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from tfo.congestion.bound import lower_bound
from tfo.congestion.problem import Problem
from tfo.errors import InputError
from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.spans import Spans
from tfo.optimize.alone import SolverAlone
from tfo.optimize.backend import Fallback
from tfo.optimize.chain import FINAL_SWEEPS, FleetSearch
from tfo.optimize.clusters import ClusterParameters, find_communities, merge_small, tie_graph
from tfo.optimize.deadline import NO_DEADLINE, Stopwatch
from tfo.optimize.external import ExternalParameters
from tfo.optimize.qubo import Qubo
from tfo.optimize.recombining import MAX_MARKS, recombine
from tfo.optimize.solvers.built_in import LocalSolver, random_choice
from tfo.parameters import Parameters, setting
from tfo.planning.instance import Instance, InstanceParameters, prepare_instance
from tfo.planning.itineraries import Itineraries
from tfo.planning.limits import NO_LIMITS, PlanLimits, cap_terms, cap_uses, kerb_waits, with_ways_round
from tfo.planning.measures import Driving
from tfo.planning.trips import Trips
from tfo.routing.caps import LimitMap
from tfo.routing.metric import Metric
from tfo.routing.road_rules import RoadRule

log = logging.getLogger(__name__)

STAGES = ("routes", "weights", "cluster", "qubo", "solve")
DEEP_MARKS = 250_000  # a few thousand vehicles; in a denser fleet, descent leaves next to nothing to gain


@dataclass(frozen=True, kw_only=True)
class PlanParameters(Parameters):
    solver: str = setting("local", "The solver. It runs alone, and no other solver improves its answer.")
    seed: int = setting(0, "Seed of every random choice.", at_least=0, at_most=2**32)
    max_clusters: int | None = setting(
        None, "Solve only the heaviest clusters (L); the rest keep their fastest routes.  [default: all]", at_least=0
    )
    independent: bool = setting(False, "Solve each cluster without regard to the others, as the paper does.")
    instance: InstanceParameters = field(default_factory=InstanceParameters)
    clustering: ClusterParameters = field(default_factory=ClusterParameters)
    external: ExternalParameters = field(default_factory=ExternalParameters)


def plan_parameters(**settings: Any) -> PlanParameters:
    """Parameters by the flat names of `tfo plan`'s flags, as in `plan_parameters(routes=3, solver="tabu")`."""

    def build(kind: Any) -> Any:
        groups = {each.name: build(each.default_factory) for each in fields(kind) if not each.metadata}
        return kind(
            **groups, **{e.name: settings.pop(e.name) for e in fields(kind) if e.metadata and e.name in settings}
        )

    parameters = build(PlanParameters)
    if settings:
        raise InputError(f"there is no setting {', '.join(settings)}")
    return parameters


@dataclass(frozen=True)
class Plan:
    """`choice` has each vehicle's route, and `clusters` their vehicles, heaviest first, as `instance` numbers them."""

    instance: Instance
    parameters: PlanParameters
    clusters: list[Ints]
    choice: Ints
    summary: dict[str, Any]
    capped: Problem | None = None  # the instance's problem with the caps' terms
    queue_s: Floats | None = None  # with kerbs: each vehicle's wait for a place at its stop

    def qubos(self) -> Iterator[Qubo]:
        """Each cluster's QUBO. Unless clusters are independent, it sees the others on their planned routes."""
        fleet = FleetSearch(self.capped or self.instance.problem, self.choice, self.instance.fastest)
        return (_qubo(fleet, members, self.parameters) for members in self.clusters)


@dataclass
class SolverOutcome:
    """What one solver made of an instance."""

    choice: Ints
    valid: bool = True
    solved_by: Counter[str] = field(default_factory=Counter)
    fallbacks: Counter[str] = field(default_factory=Counter)
    gaps: list[float | None] = field(default_factory=list)
    prepare_s: float = 0.0  # the part of the stage "solve" that went on the solver's own form of the QUBO

    @property
    def gap(self) -> float | None:
        """The widest optimality gap of any cluster, if each has one."""
        known = [gap for gap in self.gaps if gap is not None]
        return max(known) if known and len(known) == len(self.gaps) else None


def plan(
    roads: RoadNetwork | Metric,
    trips: Trips,
    parameters: PlanParameters | None = None,
    *,
    upcoming: Sequence[tuple[Spans, float]] = (),
    on_stage: Callable[[str], None] | None = None,
    itineraries: Itineraries | None = None,
    rules: Sequence[RoadRule] = (),
    limits: PlanLimits = NO_LIMITS,
) -> Plan:
    """Give each trip a route, so that the paper's cost over the whole fleet is low.

    `roads` may be a `Metric`, to plan under closures or other speeds. `on_stage` hears of each stage's end.
    A cluster for which the solver has no answer goes to `local`, and the summary says so.
    """
    parameters = parameters or PlanParameters()
    with SolverAlone(parameters.solver, parameters.external) as solver:
        stopwatch = Stopwatch(time.perf_counter, on_stage)
        metric = roads if isinstance(roads, Metric) else Metric(roads)
        instance = prepare_instance(metric, trips, parameters.instance, stopwatch, upcoming, itineraries, rules)
        terms, capped = None, None
        if caps := LimitMap(metric.network, limits.caps) if limits.caps and len(instance.trip) else None:
            instance = with_ways_round(instance, caps, parameters.instance)
            terms, capped = cap_terms(instance, caps)
            stopwatch.lap("routes")
        problem = instance.problem
        posed = replace(instance, problem=capped or problem)
        clusters = find_clusters(posed.problem, parameters.clustering, parameters.seed)
        stopwatch.lap("cluster")
        start = terms.start if terms else None
        outcome = solve_clusters(posed, clusters, solver, parameters, stopwatch, fall_back=True, start=start)

    uses, queue_s = [], None
    if caps and terms:
        outcome.choice = terms.or_start(outcome.choice)
        uses = cap_uses(instance, caps, outcome.choice)
    if limits.kerbs and len(instance.trip):
        queue_s, at_kerbs = kerb_waits(instance, LimitMap(metric.network, limits.kerbs), outcome.choice)
        uses += at_kerbs
    cost = problem.cost(outcome.choice)
    cost_shortest = problem.cost(instance.fastest)
    later_legs = int(np.count_nonzero(instance.drivers.itineraries.leg[instance.trip]))
    stopped = (trips.vehicle_id[trip] for trip in np.sort(instance.trip[instance.blocked]))
    summary: dict[str, Any] = {
        "vehicles": problem.vehicles - later_legs,
        **({"legs": problem.vehicles} if later_legs else {}),
        "cost": cost,
        "cost_shortest": cost_shortest,
        "cost_random": problem.cost(random_choice(problem.first, parameters.seed)),
        "improvement_pct": percent_below(cost, cost_shortest),
        "lower_bound": min(lower_bound(problem, outcome.choice), cost),
        "driving": Driving.of(instance, outcome.choice)._asdict(),
        "valid": outcome.valid,
        "solver": "+".join(outcome.solved_by) or parameters.solver,
        "fallbacks": dict(outcome.fallbacks),
        "optimality_gap": outcome.gap,
        "paid_s": solver.paid_s,
        "penalty": parameters.instance.penalty,
        "clusters": len(clusters),
        "unrouted": instance.unrouted,
        "destination_blocked": list(dict.fromkeys(stopped)),
        **({"obstacles": instance.obstacles} if instance.obstacles else {}),
        **({"rules": uses} if uses else {}),
        **({"valhalla": instance.valhalla} if parameters.instance.valhalla.valhalla_url else {}),
    }
    stopwatch.lap("bound")
    stages = dict.fromkeys(STAGES, 0.0) | stopwatch.seconds
    summary["seconds"] = stages | {"total": sum(stages.values())}
    return Plan(instance, parameters, clusters, outcome.choice, summary, capped, queue_s)


def percent_below(cost: float, baseline: float) -> float:
    return 100 * (1 - cost / baseline) if baseline else 0.0


def find_clusters(problem: Problem, parameters: ClusterParameters, seed: int) -> list[Ints]:
    """Heaviest first, by the ties within. A fleet no larger than the smallest cluster is not split."""
    vehicles = np.arange(problem.vehicles)
    if problem.vehicles <= parameters.min_cluster:
        return [vehicles] if problem.vehicles else []
    graph = tie_graph(problem, vehicles)
    community = find_communities(graph, parameters.resolution, seed, None, parameters.leiden)
    cluster = merge_small(graph, community, parameters.min_cluster)
    inside = graph.data * (cluster[graph.row] == cluster[graph.col])
    weight = np.bincount(cluster[graph.row], inside, cluster.max() + 1)
    groups = np.split(np.argsort(cluster, kind="stable"), np.cumsum(np.bincount(cluster))[:-1])
    return [groups[index] for index in np.argsort(-weight, kind="stable")]


def solve_clusters(
    instance: Instance,
    clusters: list[Ints],
    solver: SolverAlone,
    parameters: PlanParameters,
    stopwatch: Stopwatch,
    *,
    fall_back: bool,
    start: Ints | None = None,
) -> SolverOutcome:
    """Starts from `start`, or the fastest routes. Without `fall_back`, a solver's `Fallback` is raised."""
    start = instance.fastest if start is None else start
    fleet = FleetSearch(instance.problem, start, start)
    outcome = SolverOutcome(fleet.choice)
    chosen = clusters[: parameters.max_clusters]
    if solver.name == "random" and chosen:  # One draw for them all, so that it is the baseline of that name.
        chosen = [np.sort(np.concatenate(chosen))]
    for members in chosen:
        qubo = _qubo(fleet, members, parameters)
        stopwatch.lap("qubo")
        try:
            solution = solver.solve(qubo, parameters.seed)
        except Fallback as fallback:
            if not fall_back:
                raise
            if not outcome.fallbacks[fallback.cause]:
                log.warning("%s gave no answer (%s), so local stands in", solver.name, fallback)
            outcome.fallbacks[fallback.cause] += 1
            solution = LocalSolver().solve(qubo, NO_DEADLINE, parameters.seed)
        fleet.adopt(members, qubo, solution.choice)
        outcome.valid &= solution.valid
        outcome.solved_by[solution.solver] += 1
        outcome.gaps.append(solution.gap)
        outcome.prepare_s += solution.prepare_s
        stopwatch.lap("solve")
    if solver.name == "local" and not parameters.independent and len(chosen) == len(clusters):
        fleet.descend(NO_DEADLINE, FINAL_SWEEPS)
        _search_deeply(fleet, parameters.seed)
    stopwatch.lap("solve")
    outcome.choice = fleet.choice
    return outcome


def _search_deeply(fleet: FleetSearch, seed: int) -> None:
    """With no cycle to keep to, a fleet too large for `local`'s deep search can still have it, as one cluster."""
    if MAX_MARKS < len(fleet.problem.footprint.low) <= DEEP_MARKS:
        everyone = np.arange(fleet.problem.vehicles)
        qubo = Qubo(fleet.problem, fleet.choice, fleet.fastest)
        fleet.adopt(everyone, qubo, recombine(qubo, qubo.start, NO_DEADLINE, seed, DEEP_MARKS))


def _qubo(fleet: FleetSearch, members: Ints, parameters: PlanParameters) -> Qubo:
    return fleet.qubo(members, None if parameters.independent else fleet.route_costs(fleet.problem.routes_of(members)))
