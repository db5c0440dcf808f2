"""Our own solver: annealing and descent over one-hot moves, from the choice in hand."""

import numpy as np

from tfo.optimize.deadline import Deadline
from tfo.optimize.moves import Search
from tfo.optimize.qubo import Qubo
from tfo.optimize.solvers.base import Solution

# Marks visited while annealing. A large cluster gets no sweeps, since descent alone comes close there.
WORK = 400_000
MIN_SWEEPS, MAX_SWEEPS = 20, 600
SWEEPS_PER_ROUND = 100


class LocalSolver:
    name = "local"

    def solve(self, qubo: Qubo, deadline: Deadline, seed: int) -> Solution:
        search = Search(qubo.problem, qubo.start)
        search.descend(deadline)
        best, best_change = search.choice.copy(), search.change
        amplitude = qubo.problem.footprint.amplitude
        if not len(amplitude) or not len(search.movable):
            return Solution(best, self.name)

        sweeps = min(WORK // len(amplitude), MAX_SWEEPS)
        one_meeting = float(np.mean(amplitude**2))
        for done in range(0, sweeps if sweeps >= MIN_SWEEPS else 0, SWEEPS_PER_ROUND):
            cooling = np.geomspace(0.8, 0.03, min(sweeps - done, SWEEPS_PER_ROUND))
            search.anneal(one_meeting * cooling, seed * MAX_SWEEPS + done, deadline)
            search.descend(deadline)
            if search.change < best_change - 1e-6:
                best, best_change = search.choice.copy(), search.change
        return Solution(best, self.name)
