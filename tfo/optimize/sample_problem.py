"""The smallest problem that is worth solving."""

import numpy as np

from tfo.congestion.marks import Marks
from tfo.congestion.problem import Problem
from tfo.kernels.arrays import offsets
from tfo.optimize.qubo import Qubo

BEST = (0, 3)


def two_vehicles() -> Qubo:
    """Both start on one road, and each has a road of its own. The second's is the shorter detour."""
    marks = Marks(offsets(np.ones(4, np.int64)), np.array([0, 1, 0, 2], np.int32), np.zeros(4), np.full(4, 2.0))
    first = offsets(np.full(2, 2))
    return Qubo(Problem.of(first, np.array([0.0, 2.0, 0.0, 1.0]), marks), first[:-1], first[:-1])
