"""One solver by itself, with nothing to improve on its answer, so that its own quality shows."""

import time
from typing import Self

from tfo.errors import InputError
from tfo.kernels.arrays import argmin_each
from tfo.optimize.deadline import NO_DEADLINE, Deadline
from tfo.optimize.external import ExternalParameters, ExternalSolver
from tfo.optimize.qubo import Qubo
from tfo.optimize.solvers.base import Solution
from tfo.optimize.solvers.catalogue import BUILT_IN, check_names, obstacle


class SolverAlone:
    """Use it in a `with`, which ends the solver's process. Raises `InputError` if the solver cannot run here."""

    def __init__(self, name: str, parameters: ExternalParameters) -> None:
        check_names((name,))
        if fallback := obstacle(name):
            raise InputError(f"the solver {name} is {fallback.cause.replace('_', ' ')}: {fallback.detail}")
        self.name = name
        self._limit_s = parameters.time_limit_s
        self._external = None if name in BUILT_IN else ExternalSolver(name, parameters)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._external:
            self._external.close()

    @property
    def paid_s(self) -> float:
        return self._external.paid_s if self._external else 0.0

    def wait_until_started(self) -> None:
        """Lets a caller keep the start of a process out of its timings. Raises `Fallback` if it fails."""
        if self._external:
            self._external.ready(NO_DEADLINE)

    def solve(self, qubo: Qubo, seed: int) -> Solution:
        """Raises `Fallback` if the solver gives no answer."""
        if not self._external:
            deadline = Deadline.after(self._limit_s, time.monotonic) if self._limit_s else NO_DEADLINE
            return BUILT_IN[self.name]().solve(qubo, deadline, seed)
        problem = qubo.problem
        if qubo.variables == problem.vehicles or not qubo.couplings.nnz:
            return Solution(argmin_each(problem.linear, problem.first), self.name, gap=0.0)
        return self._external.wait(self._external.send(qubo, seed))
