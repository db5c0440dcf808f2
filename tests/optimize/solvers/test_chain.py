import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.optimize.solvers.problems import Case, Cycles, children
from tests.support.processes import eventually
from tfo.errors import InputError
from tfo.optimize.backend import SolverLimits
from tfo.optimize.chain import ChainParameters, describe_chain
from tfo.optimize.solvers.built_in import LocalSolver
from tfo.optimize.solvers.catalogue import EXTERNAL, External

SMALL = [2, 2, 2, 2, 2], 2


@pytest.fixture
def faulty(monkeypatch, tmp_path):
    monkeypatch.setenv("FAULTY_PID_FILE", str(tmp_path / "pid"))

    def register(kind):
        monkeypatch.setitem(EXTERNAL, "faulty", External(f"tests.optimize.solvers.faulty:{kind}", "numpy", "numpy"))
        return "faulty"

    return register


@pytest.mark.parametrize(
    ("kind", "cause"),
    [("Crashes", "error"), ("Raises", "error"), ("TakesEveryRoute", "invalid"), ("AnswersAnotherModel", "invalid")],
)
def test_a_faulty_solver_gives_way_to_the_next(chain_of, faulty, kind, cause):
    case = Case(*SMALL)
    chain = chain_of(faulty(kind), "cbc", "local")
    for _ in range(2):
        cost, report = case.solve(chain)
        assert cost == pytest.approx(case.optimum())
        assert report.fallbacks == {("faulty", cause): 1, ("cbc", "unchanged"): 1}
        assert report.jobs["cbc"].gap == 0


def test_a_worse_answer_leaves_the_plan_in_hand(chain_of, faulty):
    case = Case(*SMALL)
    cost, report = case.solve(chain_of(faulty("AnswersAtRandom"), "local"))
    assert cost == pytest.approx(case.optimum())
    assert (report.solved_by, report.fallbacks) == ({"local": 1}, {("faulty", "worse"): 1})


def test_a_better_answer_replaces_the_plan_in_hand_and_is_credited_with_the_difference(chain_of, held_back):
    case = Case([2] * 8)
    cycles = Cycles(case, chain_of("cbc", "tabu", "local"))
    report = cycles.run()
    assert cycles.cost == pytest.approx(case.optimum())
    assert cycles.named == {"cbc"} and report.solved_by == {"local": 1, "cbc": 1}
    assert report.jobs["cbc"].saved_s == pytest.approx(case.cost(case.fastest) - case.optimum())
    assert "tabu" not in report.jobs


def test_an_answer_that_changes_nothing_gets_no_credit(chain_of):
    cycles = Cycles(Case(*SMALL), chain_of("cbc", "local"))
    report = cycles.run()
    assert cycles.named == {"local"} and report.solved_by == {"local": 1}
    figures = cycles.totals["cbc"].figures()
    assert [figures[name] for name in ("sent", "finished", "used", "paid_s", "saved_s")] == [1, 1, 0, 0, 0]


def test_the_last_descent_is_local_s_even_in_a_cluster_that_was_not_solved(chain_of):
    cycles = Cycles(Case(*SMALL), chain_of("local"))
    assert not cycles.run(changed=False).solvers
    assert cycles.named == {"local"}


def test_a_solver_that_hangs_is_ended_with_what_it_started(chain_of, faulty, tmp_path):
    case, chain = Case(*SMALL), chain_of(faulty("Hangs"), "local")

    def timed_out():
        started = time.monotonic()
        cost, report = case.solve(chain, within_s=2)
        assert time.monotonic() - started < 10 and cost == pytest.approx(case.optimum())
        return report.fallbacks == {("faulty", "timeout"): 1} and (tmp_path / "pid").exists()

    eventually(timed_out)
    status = Path("/proc", (tmp_path / "pid").read_text(), "status")
    eventually(lambda: not status.exists() or "zombie" in status.read_text())


def test_only_the_heaviest_clusters_go_to_an_external_solver(chain_of, held_back):
    case = Case([2] * 12, edges=6, heavy=range(4, 8))
    cycles = Cycles(case, chain_of("cbc", "local", max_clusters=1), clusters=3)
    assert cycles.run().jobs["cbc"].sent == 1
    assert set(np.flatnonzero(cycles.choice != case.fastest) // 4) == {1}


def test_a_model_too_large_for_the_trial_licence_is_a_fallback(chain_of):
    chain = chain_of("gurobi", "local", time_limit_s=1)
    assert Case(*SMALL).solve(chain)[1].jobs["gurobi"].finished == 1
    _, report = Case([2] * 101, edges=200).solve(chain)
    if report.jobs["gurobi"].finished:
        pytest.skip("this machine has a full Gurobi licence")
    assert (report.solvers, report.fallbacks) == ({0: "local"}, {("gurobi", "too_large"): 1})


@pytest.mark.parametrize(("counts", "apart"), [([], False), ([3], False), ([2, 2], True), ([1, 1], False)])
def test_no_solver_is_asked_where_none_is_needed(chain_of, faulty, counts, apart):
    case = Case(counts, apart=apart)
    cost, report = case.solve(chain_of(faulty("Crashes"), "local"))
    assert cost == pytest.approx(case.optimum()) and not report.fallbacks


def test_shortest_is_the_last_resort(chain_of, monkeypatch):
    monkeypatch.setattr(LocalSolver, "solve", lambda *_: 1 / 0)
    _, report = Case(*SMALL).solve(chain_of("local", "shortest"))
    assert (report.solvers, report.fallbacks) == ({0: "shortest"}, {("local", "error"): 1})


def test_shortest_alone_ignores_congestion(chain_of):
    case = Case(*SMALL)
    assert case.solve(chain_of("shortest"))[0] == pytest.approx(case.cost(case.fastest))


def test_a_solver_that_is_not_installed_is_passed_over_and_says_why(chain_of, monkeypatch):
    monkeypatch.setitem(EXTERNAL, "cbc", EXTERNAL["cbc"]._replace(needs="no_such.module"))
    before = children()
    _, report = Case(*SMALL).solve(chain_of("cbc", "local"))
    assert (report.solvers, report.fallbacks) == ({0: "local"}, {("cbc", "not_installed"): 1})
    assert children() <= before
    assert describe_chain(ChainParameters(solvers=("cbc", "tabu", "local", "annealing"))) == {
        "cbc": "passed over: not installed (pip install 'tfo[cbc]')",
        "tabu": "active: installed",
        "local": "active: built in",
        "annealing": "passed over: a built-in solver before it always answers",
    }


def test_the_default_chain_with_nothing_configured_imports_no_solver(tmp_path):
    script = """
import sys, threading
from tfo.optimize.chain import *
chain = SolverChain(ChainParameters())
print([reason[:27] for reason in describe_chain(ChainParameters()).values()], threading.active_count())
print({"dimod", "dwave.system", "dwave.cloud", "gurobipy", "pulp"} & set(sys.modules))
"""
    environment = {"HOME": str(tmp_path), "PATH": os.environ["PATH"]}
    done = subprocess.run([sys.executable, "-c", script], env=environment, cwd=tmp_path, capture_output=True, text=True)
    expected = ["passed over: not configured"] * 2 + ["active: built in"] * 2
    assert done.stdout == f"{expected} 1\nset()\n", done.stderr


@pytest.mark.parametrize(
    ("solvers", "words"), [(("lokal",), "no solver"), ((), "at least one"), (("cbc",) * 2, "twice")]
)
def test_a_bad_chain_is_refused(solvers, words):
    with pytest.raises(InputError, match=words):
        ChainParameters(solvers=solvers)


def test_a_job_is_sized_to_the_time():
    limits = SolverLimits(10_000, ((1, 3), (1024, 3), (4096, 10), (10_000, 40)))
    assert [limits.largest_within(seconds) for seconds in (2.9, 3, 6.5, 99)] == [0, 1024, 2560, 10_000]
