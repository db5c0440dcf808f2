"""What a solver is."""

from typing import NamedTuple, Protocol

from tfo.arrays import Ints
from tfo.optimize.deadline import Deadline
from tfo.optimize.qubo import Qubo


class Solution(NamedTuple):
    choice: Ints
    solver: str
    valid: bool = True  # whether the solver's own answer was one-hot, before any repair


class Solver(Protocol):
    name: str

    def solve(self, qubo: Qubo, deadline: Deadline, seed: int) -> Solution:
        """Choose a route for each vehicle, and return by the deadline."""
