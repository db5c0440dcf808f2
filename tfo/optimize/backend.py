"""What passes between the chain and a solver in a worker process. It needs NumPy alone, so workers start fast."""

import math
import threading
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

if TYPE_CHECKING:
    import dimod

    from tfo.kernels.arrays import Floats, Ints


class Model(NamedTuple):
    """A QUBO as plain arrays. Vehicle `v` owns the variables `first[v]:first[v + 1]`."""

    first: "Ints"
    linear: "Floats"
    row: "Ints"  # the couplings between routes of different vehicles, with row < column
    column: "Ints"
    weight: "Floats"
    penalty: float
    start: "Ints"  # a valid sample

    @property
    def groups(self) -> list[range]:
        """Each vehicle's variables."""
        return list(map(range, self.first[:-1].tolist(), self.first[1:].tolist()))

    def objective(self) -> "dimod.BinaryQuadraticModel":
        """The cost alone (equation 10), for solvers that take constraints."""
        import dimod

        quadratic = (self.row, self.column, self.weight)
        return dimod.BinaryQuadraticModel.from_numpy_vectors(self.linear, quadratic, 0.0, dimod.BINARY)

    def to_bqm(self) -> "dimod.BinaryQuadraticModel":
        """The model of Algorithm 3. A valid sample's energy is its cost minus λ for each vehicle."""
        rivals = [(a, b) for group in self.groups for a in group for b in range(a + 1, group.stop)]
        row, column = np.array(rivals, np.int64).reshape(-1, 2).T
        return self._replace(
            linear=self.linear - self.penalty,
            row=np.append(self.row, row),
            column=np.append(self.column, column),
            weight=np.append(self.weight, np.full(len(row), 2 * self.penalty)),
        ).objective()


class SolverLimits(NamedTuple):
    """What a solver can take, as it says once it has started."""

    max_variables: float = math.inf
    least_time: tuple[tuple[float, float], ...] = ()  # (variables, seconds): the shortest time limit it accepts
    fixed_price_s: float | None = None  # what a job is billed, where that is not its time limit

    def least_s(self, variables: int) -> float:
        return float(np.interp(variables, *np.transpose(self.least_time))) if self.least_time else 0.0

    def largest_within(self, seconds: float) -> int:
        """The most variables of a job that may be as short as `seconds`."""
        low, high = 0, int(min(self.max_variables, 2**31))
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if self.least_s(middle) <= seconds else (low, middle - 1)
        return low


class Job(NamedTuple):
    model: Model
    limit_s: float
    seed: int


class Answer(NamedTuple):
    sample: "Ints | Floats"  # a value for each variable, which need not be one-hot
    prepare_s: float
    gap: float | None = None


class Fallback(Exception):
    """A solver gave no answer. The cause is one of a few words, fit to label a metric."""

    def __init__(self, cause: str, detail: str = "") -> None:
        super().__init__(cause, detail)
        self.cause = cause
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.cause}: {self.detail}" if self.detail else self.cause


class Backend(Protocol):
    """A solver that may block, hang or crash. Each job calls `solve` on a thread of its own."""

    limits: SolverLimits

    def solve(self, job: Job, cancelled: threading.Event) -> Answer: ...


def best_sample(samples: "dimod.SampleSet", variables: int) -> "Ints":
    """The sample with the least energy, and a feasible one if the solver marks them."""
    if "is_feasible" in samples.record.dtype.names and samples.record.is_feasible.any():
        samples = samples.filter(lambda row: row.is_feasible)
    if not len(samples):
        raise Fallback("invalid", "no sample came back")
    best = samples.first.sample
    return np.array([best.get(variable, 0) for variable in range(variables)])
