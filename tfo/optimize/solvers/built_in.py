"""The solvers that run in TFO's own process."""

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.optimize.deadline import Deadline
from tfo.optimize.moves import Search
from tfo.optimize.qubo import Qubo
from tfo.optimize.recombining import recombine
from tfo.optimize.solvers.base import Solution


class LocalSolver:
    """Descent over one-hot moves from the current choice, and on a small cluster a deeper search."""

    name = "local"

    def solve(self, qubo: Qubo, deadline: Deadline, seed: int) -> Solution:
        search = Search(qubo.problem, qubo.start)
        search.descend(deadline)
        if not len(search.movable) or deadline.passed:
            return Solution(search.choice, self.name)
        return Solution(recombine(qubo, search.choice, deadline, seed), self.name)


class ShortestSolver:
    """Every vehicle takes its fastest route: the baseline, and the last resort."""

    name = "shortest"

    def solve(self, qubo: Qubo, deadline: Deadline, seed: int) -> Solution:
        return Solution(qubo.fastest, self.name)


def random_choice(first: Ints, seed: int) -> Ints:
    return first[:-1] + np.random.default_rng(seed).integers(np.diff(first))


class RandomSolver:
    """Every vehicle takes a route at random: the paper's second baseline."""

    name = "random"

    def solve(self, qubo: Qubo, deadline: Deadline, seed: int) -> Solution:
        return Solution(random_choice(qubo.problem.first, seed), self.name)
