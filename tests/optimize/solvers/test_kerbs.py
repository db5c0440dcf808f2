"""Each external solver gets a kerb's terms from a cycle, and its answer moves a stop."""

import contextlib

import pytest

from tests.support.desk import Desk
from tests.support.kerbs import TOWN, crowd, moved
from tests.support.processes import eventually
from tfo.optimize.chain import ChainParameters
from tfo.optimize.planner import Tolerances
from tfo_daemon.core.parameters import CoordinatorParameters


@pytest.mark.parametrize("solver", ["cbc", "gurobi", "tabu", "hybrid"])
def test_its_answer_moves_the_stop_that_gains_most(leap, held_back, solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    chain = ChainParameters(solvers=(solver,))
    desk = Desk(TOWN, CoordinatorParameters(chain=chain, tolerances=Tolerances(age_tolerance_s=0)))
    with contextlib.closing(desk.coordinator):
        crowd(desk)

        def has_moved():
            desk.cycle(0.001)
            return moved(desk)

        eventually(has_moved)
    assert (moved(desk), desk.held["a"].solver) == (["a"], solver)
