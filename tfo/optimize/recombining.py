"""A deep search for small clusters: many short annealing runs, each of which gives the best plan its better parts.

Where a run differs from the best plan, the differing vehicles fall into groups that do not meet each other. Each
group's change is worth the same whatever the others do, so the good ones are taken and the rest are not
(the idea is known as partition crossover).
"""

import math
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, owners
from tfo.kernels.compiling import inner_kernel, kernel, lean_kernel
from tfo.optimize.deadline import Deadline
from tfo.optimize.moves import MIN_GAIN
from tfo.optimize.qubo import Qubo

WORK = 8_000_000  # routes and couplings, times sweeps
MAX_MARKS, MAX_MEETINGS = 20_000, 1_000_000  # listing the pairs of more takes too long for a cycle
RUNS_PER_ROUTE = 2
RUNS_PER_CALL = 16
COOLING = np.append(np.geomspace(2, 0.05, 16), np.zeros(3))  # a run's temperatures, in typical couplings


class _Graph(NamedTuple):
    """Route `r` is vehicle `owner[r]`'s, and meets the routes `partner[start[r]:start[r + 1]]`."""

    owner: Ints
    start: Ints
    partner: Ints
    weight: Floats


def recombine(qubo: Qubo, choice: Ints, deadline: Deadline, seed: int, max_marks: int = MAX_MARKS) -> Ints:
    """A choice that costs no more than this one. A large cluster is left as it is."""
    footprint = qubo.problem.footprint
    if len(footprint.low) > max_marks or (footprint.high - footprint.low).sum() > MAX_MEETINGS:
        return choice
    if not qubo.couplings.nnz:
        return choice
    graph, costs = _graph_and_costs(qubo, choice)
    best = choice.astype(np.int64)
    affordable = WORK // (len(COOLING) * (qubo.variables + len(graph.weight) // 4))
    runs = min(affordable, RUNS_PER_ROUTE * qubo.variables + RUNS_PER_CALL)
    temperatures = COOLING * math.sqrt(np.mean(graph.weight**2))
    for done in range(0, runs, RUNS_PER_CALL):
        if not deadline.passed:
            _runs(graph, temperatures, min(runs - done, RUNS_PER_CALL), (seed << 16) + done, best, costs)
    return best


def better_parts(qubo: Qubo, trial: Ints) -> Ints:
    """The QUBO's start, with each group of the trial's changes that gains."""
    graph, costs = _graph_and_costs(qubo, qubo.start)
    best = qubo.start.astype(np.int64)
    _take_better_parts(graph, trial.astype(np.int64), best, costs, np.empty_like(best), np.empty_like(best))
    return best


def _graph_and_costs(qubo: Qubo, choice: Ints) -> tuple[_Graph, Floats]:
    pairs = (qubo.couplings + qubo.couplings.T).tocsr()
    owner = owners(qubo.problem.first).astype(np.int64)
    graph = _Graph(owner, pairs.indptr.astype(np.int64), pairs.indices.astype(np.int64), pairs.data)
    return graph, qubo.problem.linear + pairs @ qubo.to_sample(choice)


@kernel
def _runs(graph: _Graph, temperatures: Floats, runs: int, seed: int, best: Ints, costs: Floats) -> None:
    """Each run starts from the `best` choice. `costs` is what each route would cost beside that."""
    state = np.uint64(seed) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    group = np.empty(len(best), np.int64)
    held = np.empty(len(best), np.int64)
    for _ in range(runs):
        trial = best.copy()
        trial_costs = costs.copy()
        for temperature in temperatures:
            state = _sweep(graph, temperature, state, trial, trial_costs)
        _take_better_parts(graph, trial, best, costs, group, held)


@inner_kernel
def _sweep(graph: _Graph, temperature: float, state: np.uint64, choice: Ints, costs: Floats) -> np.uint64:
    """Offer each vehicle each of its other routes, by Barker's rule. Returns the generator's new state."""
    for route in range(len(costs)):
        vehicle = graph.owner[route]
        rise = costs[route] - costs[choice[vehicle]]
        if route != choice[vehicle] and rise < 10 * temperature:
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            # Even odds on a tie: were a tie always taken, a sweep would end each one on the same route.
            if temperature == 0 or (state >> np.uint64(11)) * (1 + math.exp(min(rise / temperature, 10))) < 2.0**53:
                _switch(graph, vehicle, route, choice, costs)
    return state


@lean_kernel
def _take_better_parts(graph: _Graph, trial: Ints, best: Ints, costs: Floats, group: Ints, held: Ints) -> None:
    """Move each group that differs to its trial routes, and back unless that gains. `trial` is used up."""
    for leader in range(len(best)):
        if trial[leader] == best[leader]:
            continue
        group[0] = leader
        held[0] = best[leader]
        size = 1
        done = 0
        change = _switch(graph, leader, trial[leader], best, costs)
        while done < size:
            for route in (held[done], trial[group[done]]):
                for link in range(graph.start[route], graph.start[route + 1]):
                    met = graph.partner[link]
                    other = graph.owner[met]
                    if trial[other] != best[other] and (met == trial[other] or met == best[other]):
                        group[size] = other
                        held[size] = best[other]
                        size += 1
                        change += _switch(graph, other, trial[other], best, costs)
            done += 1
        if change > -MIN_GAIN:
            for member in range(size):
                _switch(graph, group[member], held[member], best, costs)
                trial[group[member]] = held[member]


@inner_kernel
def _switch(graph: _Graph, vehicle: int, route: int, choice: Ints, costs: Floats) -> float:
    old = choice[vehicle]
    choice[vehicle] = route
    for link in range(graph.start[old], graph.start[old + 1]):
        costs[graph.partner[link]] -= graph.weight[link]
    for link in range(graph.start[route], graph.start[route + 1]):
        costs[graph.partner[link]] += graph.weight[link]
    return costs[route] - costs[old]
