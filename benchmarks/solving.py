"""`local` beside Ocean's annealing and tabu search, on one QUBO. Building dimod's model is not counted."""

import time
from collections.abc import Iterator

import numpy as np
from dwave.samplers import SimulatedAnnealingSampler, TabuSampler

from benchmarks.common import Bench, Row, median_s
from tfo import plan
from tfo.optimize.backend import best_sample
from tfo.optimize.deadline import NO_DEADLINE
from tfo.optimize.qubo import Qubo
from tfo.optimize.solvers.built_in import LocalSolver
from tfo_simulators.fleets import FleetParameters, generate_trips

VEHICLES = 2000  # about the most that tabu's dense matrix allows
HEAD_START = 100


def run(bench: Bench) -> Iterator[Row]:
    network = bench.kosice()
    instance = plan(network, generate_trips(network, FleetParameters(vehicles=VEHICLES), 1)).instance
    qubo = Qubo(instance.problem, instance.fastest, instance.fastest)
    solver = LocalSolver()
    our_cost = qubo.problem.cost(solver.solve(qubo, NO_DEADLINE, 1).choice)
    our_s = median_s(lambda: solver.solve(qubo, NO_DEADLINE, 1))
    bqm = qubo.to_bqm()
    fastest = np.array([qubo.to_sample(qubo.start)]), list(range(len(bqm)))

    # Each starts where `local` does, and restarts until it has had a hundred times as long.
    samplers = {
        "annealing": lambda seed: SimulatedAnnealingSampler().sample(bqm, seed=seed, initial_states=fastest),
        "tabu": lambda seed: TabuSampler().sample(bqm, seed=seed, initial_states=fastest, timeout=int(1e5 * our_s)),
    }
    for name, sample in samplers.items():
        started = time.perf_counter()
        costs = []
        while (taken_s := time.perf_counter() - started) < HEAD_START * our_s:
            costs.append(qubo.problem.cost(qubo.repair(best_sample(sample(len(costs)), len(bqm)))[0]))
        remark = f"{len(bqm):,} variables; {1000 * our_s:.0f} ms against {taken_s:.1f} s"
        measure = f"Cost under Ocean's {name}, in a hundredth of its time"
        yield Row(measure, 100 * (1 - our_cost / min(costs)), "%", remark=remark)
