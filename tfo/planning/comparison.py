"""Several solvers on the same instances, by the paper's measures."""

import contextlib
import dataclasses
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from tfo.kernels.arrays import Ints
from tfo.network.graph import RoadNetwork
from tfo.optimize.alone import SolverAlone
from tfo.optimize.backend import Fallback
from tfo.optimize.deadline import Stopwatch
from tfo.optimize.fleet_search import FleetSearch
from tfo.optimize.solvers.built_in import random_choice
from tfo.optimize.solvers.catalogue import check_names
from tfo.planning.instance import Instance, prepare_instance
from tfo.planning.offline import PlanParameters, find_clusters, percent_below, solve_clusters
from tfo.planning.trips import Trips
from tfo.routing.metric import Metric

TIME_LIMIT_S = 5.0  # the shortest that all of Leap's solvers accept


@dataclass
class Result:
    """One solver on one instance. If it gave no answer, `failure` says why and its own figures are None."""

    solver: str
    vehicles: int
    seed: int
    variables: int
    density: float  # quadratic terms over possible pairs, within the clusters
    cost_shortest: float
    cost_random: float
    cost: float | None = None
    improvement_pct: float | None = None  # under the fastest routes
    cost_gap_pct: float | None = None  # over the best solver's cost
    energy: float | None = None
    delta_e_pct: float | None = None  # over the best solver's energy (equation 16)
    valid: bool | None = None
    optimality_gap: float | None = None
    prepare_s: float | None = None
    solve_s: float | None = None
    failure: str | None = None


def compare(
    roads: RoadNetwork | Metric,
    fleets: Iterable[tuple[Trips, int]],
    solvers: Sequence[str],
    parameters: PlanParameters | None = None,
) -> Iterator[Result]:
    """Run each solver alone on each (trips, seed), with the same clusters and the same time limit for each."""
    check_names(tuple(solvers))
    parameters = parameters or PlanParameters()
    external = dataclasses.replace(parameters.external, time_limit_s=parameters.external.time_limit_s or TIME_LIMIT_S)
    metric = roads if isinstance(roads, Metric) else Metric(roads)
    with contextlib.ExitStack() as stack:
        running = [stack.enter_context(SolverAlone(name, external)) for name in solvers]
        for number, (trips, seed) in enumerate(fleets):
            seeded = dataclasses.replace(parameters, seed=seed)
            instance = prepare_instance(metric, trips, parameters.instance, Stopwatch(time.perf_counter))
            if not number:
                _warm_up(instance, seeded)
            yield from _contest(instance, running, seeded)


def _warm_up(instance: Instance, parameters: PlanParameters) -> None:
    """Keeps the loading of kernels out of the first solver's time."""
    everyone = [FleetSearch(instance.problem, instance.fastest, instance.fastest).movable[:200]]
    with SolverAlone("local", parameters.external) as local:
        solve_clusters(instance, everyone, local, parameters, Stopwatch(time.perf_counter), fall_back=False)


def _contest(instance: Instance, solvers: list[SolverAlone], parameters: PlanParameters) -> list[Result]:
    problem = instance.problem
    seed = parameters.seed
    clusters = find_clusters(problem, parameters.clustering, seed)
    density, constant = _measure(instance, clusters[: parameters.max_clusters])
    baselines = problem.cost(instance.fastest), problem.cost(random_choice(problem.first, seed))
    results = []
    for solver in solvers:
        results.append(
            result := Result(
                solver.name, len(instance.trips.vehicle_id), seed, len(problem.linear), density, *baselines
            )
        )
        try:
            solver.wait_until_started()
            stopwatch = Stopwatch(time.perf_counter)
            outcome = solve_clusters(instance, clusters, solver, parameters, stopwatch, fall_back=False)
        except Fallback as fallback:
            result.failure = str(fallback)
            continue
        result.cost = problem.cost(outcome.choice)
        result.valid = outcome.valid
        result.optimality_gap = outcome.gap
        result.improvement_pct = percent_below(result.cost, baselines[0])
        result.energy = result.cost - constant
        result.prepare_s = stopwatch.seconds.get("qubo", 0.0) + outcome.prepare_s
        result.solve_s = max(stopwatch.seconds["solve"] - outcome.prepare_s, 0.0)

    best = min((result.cost for result in results if result.cost is not None), default=0.0)
    for result in results:
        if result.cost is not None:
            result.cost_gap_pct, result.delta_e_pct = (_gap(result.cost - best, of) for of in (best, best - constant))
    return results


def _gap(excess: float, best: float) -> float | None:
    """None where the best is 0, and this is not."""
    return 0.0 if excess < 1e-9 else 100 * excess / abs(best) if best else None


def _measure(instance: Instance, clusters: list[Ints]) -> tuple[float, float]:
    """The density of the clusters' QUBOs, and the Σ λ·n by which an energy lies under its cost."""
    fleet = FleetSearch(instance.problem, instance.fastest, instance.fastest)
    terms = 0
    pairs = 0
    constant = 0.0
    for members in clusters:
        qubo = fleet.qubo(members, None)
        terms = terms + qubo.interactions
        pairs = pairs + math.comb(qubo.variables, 2)
        constant += qubo.penalty * len(members)
    return terms / max(pairs, 1), constant


def summarise(results: Iterable[Result]) -> list[dict[str, Any]]:
    """Means over the seeds that were answered, for each size and solver. `valid` becomes a share.

    The improvement is that of the mean costs, as in the paper's Table VI.
    """
    groups: dict[tuple[int, str], list[Result]] = defaultdict(list)
    for result in results:
        groups[result.vehicles, result.solver].append(result)
    rows = []
    for (vehicles, solver), group in groups.items():
        answered = [result for result in group if not result.failure]
        row: dict[str, Any] = {"vehicles": vehicles, "solver": solver, "runs": len(group), "answered": len(answered)}
        for name in (field.name for field in dataclasses.fields(Result)):
            if name not in (*row, "seed", "failure"):
                values = [getattr(result, name) for result in answered or group]
                row[name] = None if None in values else fmean(values)
        if answered:
            row["improvement_pct"] = percent_below(row["cost"], row["cost_shortest"])
        rows.append(row | {"failure": next((result.failure for result in group if result.failure), None)})
    return rows
