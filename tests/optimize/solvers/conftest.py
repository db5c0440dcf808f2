import contextlib

import pytest

from tests.optimize.solvers.leap import Leap
from tests.optimize.solvers.problems import children, our_threads
from tfo.optimize import chain, remote
from tfo.optimize.chain import ChainParameters, SolverChain
from tfo.optimize.external import ExternalParameters
from tfo.optimize.solvers.base import Solution
from tfo.optimize.solvers.built_in import LocalSolver


@pytest.fixture
def leap(monkeypatch):
    monkeypatch.setattr(remote, "YIELD_S", 0.0)
    with Leap() as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        yield server


@pytest.fixture
def held_back(monkeypatch):
    """`local` changes nothing, so that another solver has something to find."""
    monkeypatch.setattr(LocalSolver, "solve", lambda self, qubo, *_: Solution(qubo.start, "local"))
    monkeypatch.setattr(chain, "FINAL_SWEEPS", 0)


@pytest.fixture
def chain_of(leap):
    """Makes chains, closes them, and then checks that they left no thread or process behind."""
    threads, processes = our_threads(), children()
    with contextlib.ExitStack() as stack:

        def make(*solvers, max_clusters=5, **external):
            parameters = ChainParameters(
                solvers=solvers, max_clusters=max_clusters, external=ExternalParameters(**external)
            )
            return stack.enter_context(contextlib.closing(SolverChain(parameters)))

        yield make
    assert our_threads() <= threads
    assert children() <= processes
