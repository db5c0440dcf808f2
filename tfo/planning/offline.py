"""The paper's workflow: one plan for a fleet, made once."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tfo.arrays import Ints
from tfo.congestion.bound import lower_bound
from tfo.congestion.sampling import SamplingParameters
from tfo.network.graph import RoadNetwork
from tfo.network.spans import Spans
from tfo.optimize.chain import ChainParameters, SolverChain
from tfo.optimize.clusters import ClusterParameters
from tfo.optimize.deadline import NO_DEADLINE, Stopwatch
from tfo.parameters import Parameters, setting
from tfo.planning.instance import Instance, build_instance
from tfo.planning.planner import Identities, Planner, Tolerances
from tfo.planning.trips import Trips
from tfo.routing.alternatives import RouteParameters
from tfo.routing.metric import Metric


@dataclass(frozen=True, kw_only=True)
class PlanParameters(Parameters):
    solver: str = setting("local", "The solver.")
    seed: int = setting(0, "Seed of every random choice.", at_least=0, at_most=2**32)
    routing: RouteParameters = field(default_factory=RouteParameters)
    sampling: SamplingParameters = field(default_factory=SamplingParameters)
    clustering: ClusterParameters = field(default_factory=ClusterParameters)


@dataclass(frozen=True)
class Plan:
    instance: Instance
    parameters: PlanParameters
    choice: Ints
    summary: dict[str, Any]


def plan(
    roads: RoadNetwork | Metric,
    trips: Trips,
    parameters: PlanParameters | None = None,
    *,
    upcoming: Sequence[tuple[Spans, float]] = (),
    on_stage: Callable[[str], None] | None = None,
) -> Plan:
    """Give each trip a route, so that the paper's cost over the whole fleet is low.

    `roads` may be a `Metric`, to plan under closures or other speeds. `on_stage` hears of each stage's end.
    """
    parameters = parameters or PlanParameters()
    chain = SolverChain(ChainParameters(solvers=(parameters.solver,)))
    stopwatch = Stopwatch(time.perf_counter, on_stage)
    metric = roads if isinstance(roads, Metric) else Metric(roads)
    instance = build_instance(metric, trips, parameters.routing, parameters.sampling, stopwatch, upcoming)
    problem, fastest = instance.problem, instance.fastest
    ids = Identities(np.arange(problem.vehicles), np.arange(len(problem.linear)))
    planner = Planner(chain, parameters.clustering, Tolerances(), parameters.seed)
    step = planner.step(problem, fastest, fastest, ids, 0.0, NO_DEADLINE, stopwatch)

    cost, cost_shortest = problem.cost(step.choice), problem.cost(fastest)
    at_random = fastest + np.random.default_rng(parameters.seed).integers(np.diff(problem.first))
    summary = {
        "vehicles": problem.vehicles,
        "cost": cost,
        "cost_shortest": cost_shortest,
        "cost_random": problem.cost(at_random),
        "improvement_pct": 100 * (1 - cost / cost_shortest) if cost_shortest else 0.0,
        "lower_bound": min(lower_bound(problem, step.choice), cost),
        "valid": step.chain.valid,
        "solver": parameters.solver,
        "clusters": len(step.clusters),
        "unrouted": instance.unrouted,
    }
    stopwatch.lap("bound")
    stages = dict.fromkeys(("routes", "weights", "cluster", "qubo", "solve"), 0.0) | stopwatch.seconds
    summary["seconds"] = stages | {"total": sum(stages.values())}
    return Plan(instance, parameters, step.choice, summary)
