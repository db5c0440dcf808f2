"""One cluster's QUBO. It is held as marks, and becomes a matrix only for a solver that needs one."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse

from tfo.congestion.footprint import exposures, pair_weights
from tfo.congestion.marks import Marks
from tfo.congestion.problem import Problem
from tfo.kernels.arrays import Floats, Ints, argmin_each, offsets, owners
from tfo.optimize.backend import Model

if TYPE_CHECKING:
    import dimod
TWO_VEHICLES_BEST = (0, 3)


@dataclass(frozen=True, eq=False)
class Qubo:
    """Variable `r` says whether route `r` of the problem is taken. A route that does not exist has none."""

    problem: Problem
    start: Ints  # the choice in hand
    fastest: Ints  # each vehicle's fastest route

    @property
    def variables(self) -> int:
        return len(self.problem.linear)

    @cached_property
    def couplings(self) -> scipy.sparse.csr_array:
        """The weight of each pair of routes of different vehicles (equation 4), upper triangular."""
        return pair_weights(self.problem.footprint)

    @cached_property
    def penalty(self) -> float:
        """λ, large enough that every ground state takes exactly one route for each vehicle.

        Giving a vehicle without a route its cheapest one gains λ, and costs at most that route's linear term
        and all its weights (equation 8). Dropping a second route gains at least λ, and loses at most a
        negative linear term.
        """
        problem = self.problem
        if not self.variables:
            return 1.0
        worst_case = problem.linear + exposures(problem.footprint, problem.footprint.amplitude)
        needed = max(np.minimum.reduceat(worst_case, problem.first[:-1]).max(), -problem.linear.min(), 0.0)
        return float(1.01 * needed + 1)

    @property
    def interactions(self) -> int:
        """The quadratic terms: the couplings, and the pairs of one vehicle's routes."""
        counts = np.diff(self.problem.first)
        return int(self.couplings.nnz + (counts * (counts - 1) // 2).sum())

    def to_model(self) -> Model:
        pairs = self.couplings.tocoo()
        start = self.to_sample(self.start)
        return Model(self.problem.first, self.problem.linear, pairs.row, pairs.col, pairs.data, self.penalty, start)

    def to_bqm(self) -> "dimod.BinaryQuadraticModel":
        """The model of Algorithm 3. A valid sample's energy is its cost minus λ for each vehicle."""
        return self.to_model().to_bqm()

    def to_sample(self, choice: Ints) -> Ints:
        sample = np.zeros(self.variables, np.int8)
        sample[choice] = 1
        return sample

    def repair(self, sample: Ints | Floats) -> tuple[Ints, bool]:
        """The choice in a sample, and whether it was one-hot. A vehicle that is not takes its fastest route."""
        taken = np.asarray(sample) > 0.5
        first = self.problem.first
        one_hot = np.bincount(owners(first), taken, self.problem.vehicles) == 1
        return np.where(one_hot, argmin_each(1.0 - taken, first), self.fastest), bool(one_hot.all())


def two_vehicles() -> Qubo:
    """A problem to try a solver on. Two vehicles share a road, and the second has the shorter detour."""
    marks = Marks(offsets(np.ones(4, np.int64)), np.array([0, 1, 0, 2], np.int32), np.zeros(4), np.full(4, 2.0))
    first = offsets(np.full(2, 2))
    return Qubo(Problem.of(first, np.array([0.0, 2.0, 0.0, 1.0]), marks), first[:-1], first[:-1])
