"""Jobs that outlive their cycle: the real Ocean client against a loopback server that is slow, or misbehaves.

`chain_of` checks for leaks after each test. Cycles here have no deadline, so one that waited for Leap would hang.
"""

import numpy as np
import pytest

from tests.optimize.solvers.leap import REAL_LEAST_TIME
from tests.optimize.solvers.problems import Case, Cycles, children
from tests.support.processes import eventually
from tfo.optimize import remote

pytestmark = pytest.mark.usefixtures("held_back")


@pytest.fixture
def case():
    return Case([2, 2, 2, 2, 2], 2)


@pytest.mark.parametrize("name", ["hybrid", "cqm", "qpu"])
def test_an_answer_is_weighed_many_cycles_after_its_job_was_sent(chain_of, leap, case, name):
    leap.mode = "slow"
    cycles = Cycles(case, chain_of(name, "local"))
    totals = cycles.totals[name]
    cycles.until(lambda: leap.jobs and totals.sent)
    cycles.until(lambda: cycles.fallbacks[name, "no_time"] > 3)  # Its vehicles are not sent a second time.
    assert (totals.sent, totals.finished, cycles.named) == (1, 0, set())
    cycles.offering = False
    leap.mode = "ok"
    cycles.until(lambda: totals.finished)
    assert cycles.cost == pytest.approx(case.optimum()) and cycles.named == {name}
    assert totals.used == 1 and totals.paid_s == pytest.approx(0.1, abs=0.01) and not leap.cancelled
    assert totals.saved_s == pytest.approx(case.cost(case.fastest) - case.optimum())


@pytest.mark.parametrize("mode", ["slow", "silent"])
def test_gurobi_gets_its_turn_whatever_the_hybrid_solver_does(chain_of, leap, case, mode):
    leap.mode = mode
    chain = chain_of("hybrid", "gurobi", "local")
    while not (leap.jobs if mode == "slow" else leap.requests):
        assert case.solve(chain)[1].jobs["gurobi"].used == 1
    cost, report = case.solve(chain)
    assert cost == pytest.approx(case.optimum()) and report.solved_by == {"local": 1, "gurobi": 1}


def test_jobs_run_side_by_side_at_the_least_time_limit_and_are_cancelled_on_closing(chain_of, leap):
    leap.mode = "slow"
    leap.least_time = REAL_LEAST_TIME
    chain = chain_of("hybrid", "local", paid_seconds_per_hour=3600)
    Cycles(Case([2] * 18, edges=6), chain, clusters=3).until(lambda: len(leap.jobs) == 3)
    assert [job["params"]["time_limit"] for job in leap.jobs.values()] == [3, 3, 3]
    chain.close()
    eventually(lambda: leap.cancelled == set(leap.jobs))


def test_a_job_is_cut_to_the_time_that_is_paid_for_and_the_next_waits_for_the_pace(chain_of, leap):
    leap.least_time = [[1, 3], [12, 3], [13, 1000]]
    cycles = Cycles(Case([2] * 30, edges=10), chain_of("hybrid", "local", paid_seconds_per_hour=30))
    cycles.until(lambda: cycles.totals["hybrid"].finished and cycles.fallbacks["hybrid", "paid_cap"] > 3)
    assert [len(leap.model(job)) for job in leap.jobs.values()] == [12]
    assert cycles.totals["hybrid"].paid_s == 3


def test_only_choices_that_outlast_the_recent_waits_are_sent(chain_of, leap):
    leap.mode = "slow"
    case = Case([2] * 40, edges=10)
    cycles = Cycles(case, chain_of("hybrid", "local"))
    cycles.open_for_s = np.repeat([5.0, 40.0], [68, 12])
    cycles.until(lambda: leap.jobs)
    assert [len(leap.model(job)) for job in leap.jobs.values()] == [12]

    cycles.now_s += 50
    leap.mode = "invalid"
    cycles.offering = False
    cycles.until(lambda: cycles.totals["hybrid"].finished)
    assert cycles.fallbacks["hybrid", "invalid"] == 1 and not cycles.named
    cycles.offering = True
    cycles.fallbacks.clear()
    cycles.until(lambda: cycles.fallbacks["hybrid", "no_time"] > 3)
    assert len(leap.jobs) == 1

    cycles.now_s += remote.WAITS_KEPT_S
    cycles.until(lambda: len(leap.jobs) > 1)


def test_nothing_is_bought_where_the_bound_shows_no_gain(chain_of, leap, case):
    case.problem.linear[1::2] += 1000
    cycles = Cycles(case, chain_of("hybrid", "local"))
    cycles.until(lambda: cycles.fallbacks["hybrid", "no_gain"])
    assert not leap.uploads and not cycles.totals["hybrid"].paid_s


def test_jobs_shrink_until_they_fit_on_the_chip(chain_of, leap):
    cycles = Cycles(Case([2] * 24, edges=1), chain_of("qpu", "local", time_limit_s=1))
    cycles.until(lambda: cycles.totals["qpu"].finished)
    assert cycles.fallbacks["qpu", "too_large"]


def test_an_answer_for_a_fleet_that_has_gone_is_still_counted(chain_of, leap, case):
    leap.mode = "slow"
    chain = chain_of("hybrid", "local")
    Cycles(case, chain).until(lambda: leap.jobs)
    leap.mode = "ok"
    eventually(lambda: chain.idle(0.0).fallbacks["hybrid", "stale"])


def test_a_job_that_never_ends_is_cancelled_and_the_solver_rests(chain_of, leap, case, monkeypatch):
    monkeypatch.setattr(remote, "PATIENCE_S", 1.0)
    leap.mode = "slow"
    before = children()
    cycles = Cycles(case, chain_of("hybrid", "local", breaker_failures=1, breaker_rest_s=600))
    cycles.until(lambda: cycles.fallbacks["hybrid", "circuit_open"] and children() <= before)
    assert cycles.fallbacks["hybrid", "timeout"] == 1 and leap.cancelled == set(leap.jobs)


def test_a_bad_token_is_tried_once_and_never_logged(chain_of, leap, case, monkeypatch, caplog):
    monkeypatch.setenv("DWAVE_API_TOKEN", "not-the-token")
    before = children()
    cycles = Cycles(case, chain_of("hybrid", "local"))
    cycles.until(lambda: cycles.fallbacks["hybrid", "auth"])
    asked = leap.requests
    cycles.until(lambda: cycles.fallbacks["hybrid", "circuit_open"] > 3)
    assert leap.requests == asked and children() <= before
    assert "refused the API token" in caplog.text and "not-the-token" not in caplog.text


def test_an_outage_in_mid_job_is_a_fallback_and_the_solver_comes_back(chain_of, leap, case):
    leap.mode = "outage"
    cycles = Cycles(case, chain_of("hybrid", "local", breaker_failures=1, breaker_rest_s=0.5))
    cycles.until(lambda: cycles.fallbacks["hybrid", "error"])
    leap.mode = "ok"
    cycles.until(lambda: cycles.named == {"hybrid"})
