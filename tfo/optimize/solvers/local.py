"""Our own solver: descent over one-hot moves from the choice in hand, and on a small cluster a deeper search."""

from tfo.optimize.deadline import Deadline
from tfo.optimize.moves import Search
from tfo.optimize.qubo import Qubo
from tfo.optimize.recombining import recombine
from tfo.optimize.solvers.base import Solution


class LocalSolver:
    name = "local"

    def solve(self, qubo: Qubo, deadline: Deadline, seed: int) -> Solution:
        search = Search(qubo.problem, qubo.start)
        search.descend(deadline)
        if not len(search.movable) or deadline.passed:
            return Solution(search.choice, self.name)
        return Solution(recombine(qubo, search.choice, deadline, seed), self.name)
