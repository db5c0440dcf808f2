"""What a solver is."""

from typing import NamedTuple, Protocol

from tfo.kernels.arrays import Ints
from tfo.optimize.deadline import Deadline
from tfo.optimize.qubo import Qubo


class Solution(NamedTuple):
    choice: Ints
    solver: str
    valid: bool = True  # whether the solver's own answer was one-hot, before any repair
    gap: float | None = None  # an exact solver's relative distance from its bound: 0 is a proof
    prepare_s: float = 0.0  # spent putting the QUBO into the solver's own form


class Solver(Protocol):
    """A solver that runs in our own process, and so must never hang. The others are `Backend`s."""

    name: str

    def solve(self, qubo: Qubo, deadline: Deadline, seed: int) -> Solution:
        """Choose a route for each vehicle, and return by the deadline."""
