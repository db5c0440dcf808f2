"""Everyone on the fastest route: the baseline, and the last resort."""

from tfo.optimize.deadline import Deadline
from tfo.optimize.qubo import Qubo
from tfo.optimize.solvers.base import Solution


class ShortestSolver:
    name = "shortest"

    def solve(self, qubo: Qubo, deadline: Deadline, seed: int) -> Solution:
        return Solution(qubo.fastest, self.name)
