"""A route at random for each vehicle: the paper's second baseline."""

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.optimize.deadline import Deadline
from tfo.optimize.qubo import Qubo
from tfo.optimize.solvers.base import Solution


def random_choice(first: Ints, seed: int) -> Ints:
    return first[:-1] + np.random.default_rng(seed).integers(np.diff(first))


class RandomSolver:
    name = "random"

    def solve(self, qubo: Qubo, deadline: Deadline, seed: int) -> Solution:
        return Solution(random_choice(qubo.problem.first, seed), self.name)
