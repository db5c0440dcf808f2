import numpy as np

from tests.support.problems import random_problem
from tfo.optimize import planner
from tfo.optimize.chain import ChainParameters, SolverChain
from tfo.optimize.clusters import ClusterParameters
from tfo.optimize.deadline import NO_DEADLINE, Deadline, Stopwatch
from tfo.optimize.planner import Identities, Planner, Tolerances


def test_clusters_that_a_step_had_no_time_for_are_solved_by_the_next_without_clustering_again(monkeypatch):
    problem, _ = random_problem(0, 300, edges=60)
    start, ids = problem.first[:-1], Identities(np.arange(300), np.arange(len(problem.linear)))
    steps = Planner(
        SolverChain(ChainParameters(solvers=("local",))), ClusterParameters(min_cluster=30), Tolerances(), 0
    )

    def step(deadline):
        return steps.step(problem, start, start, ids, 0.0, deadline, Stopwatch(deadline.clock))

    late = step(Deadline(0.0, lambda: 1.0))
    monkeypatch.delattr(planner, "find_communities")
    timely = step(NO_DEADLINE)
    assert late.rebuilt == 0 and timely.rebuilt == len(late.clusters) > 1
    assert problem.cost(timely.choice) < problem.cost(start)
