"""Small random problems, made straight from marks."""

import numpy as np

from tfo.congestion.marks import Marks
from tfo.congestion.problem import Problem
from tfo.kernels.arrays import offsets


def random_problem(seed, vehicles=5, *, most_marks=6, edges=3, spread=4.0, equal=False):
    """A problem and its marks. Positions are coarse, so that marks often coincide or lie exactly 1 apart."""
    random = np.random.default_rng(seed)
    first = offsets(random.integers(1, 4, vehicles))
    mark_first = offsets(random.integers(0, most_marks + 1, first[-1]))
    count = mark_first[-1]
    position = (random.random(count) * spread * 8).round() / 8
    edge, amplitude = random.integers(0, edges, count).astype(np.int32), 0.5 + 3 * random.random(count)
    marks = Marks(mark_first, edge, position, np.full(count, 2.0) if equal else amplitude)
    return Problem.of(first, random.random(first[-1]) * 5, marks), marks


def any_choice(problem, seed):
    return problem.first[:-1] + np.random.default_rng(seed).integers(np.diff(problem.first))
