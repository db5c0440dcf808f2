"""The solvers, by name."""

from tfo.errors import InputError
from tfo.optimize.solvers.base import Solver
from tfo.optimize.solvers.local import LocalSolver
from tfo.optimize.solvers.shortest import ShortestSolver

SOLVERS: dict[str, type[Solver]] = {"local": LocalSolver, "shortest": ShortestSolver}


def make_solver(name: str) -> Solver:
    if name not in SOLVERS:
        raise InputError(f"there is no solver {name!r}; choose from {', '.join(SOLVERS)}")
    return SOLVERS[name]()
