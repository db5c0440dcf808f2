"""The real Ocean client against a loopback server that misbehaves. `chain_of` checks for leaks after each test."""

import time

import pytest

from tests.optimize.solvers.problems import Case, children
from tests.support.processes import eventually

BUDGET_S = 2.0
SLACK_S = 3.0  # for a busy machine; the failures guarded against take ten seconds to eleven minutes


@pytest.fixture
def case():
    return Case([2, 2, 2, 2, 2], 2)


def cycle(case, chain):
    """Whatever Leap does, the cycle ends in time and with the best plan."""
    started = time.monotonic()
    cost, report = case.solve(chain, BUDGET_S)
    assert time.monotonic() - started < BUDGET_S + SLACK_S
    assert cost == pytest.approx(case.optimum())
    return report


def started(case, chain, leap):
    assert case.solve(chain)[1].solvers[0] != "local"
    leap.jobs.clear()
    return chain


def test_clusters_are_submitted_side_by_side_at_the_least_time_limit(chain_of, leap):
    leap.least_time, leap.wait_for = [[1, 3], [1024, 3]], 3  # No job ends until all three are in.
    _, report = Case([2] * 12, edges=12).solve(chain_of("hybrid", "local"), clusters=3)
    assert [job["params"]["time_limit"] for job in leap.jobs.values()] == [3, 3, 3]
    assert report.paid_s == {"hybrid": 9} and "hybrid" in report.solvers.values()
    assert {cause for _, cause in report.fallbacks} <= {"worse"}


def test_a_cluster_is_cut_to_what_the_time_allows(chain_of, leap, case):
    leap.least_time = [[1, 3], [12, 3], [13, 1000]]
    chain = started(case, chain_of("hybrid", "local"), leap)
    _, report = Case([2] * 30, edges=10).solve(chain, 30)
    assert [len(leap.model(job)) for job in leap.jobs.values()] == [12]
    assert report.solvers == {0: "hybrid"}

    report = cycle(case, chain)
    assert (report.fallbacks, report.paid_s, len(leap.jobs)) == ({("hybrid", "no_time"): 1}, {}, 1)


@pytest.mark.parametrize("name", ["hybrid", "cqm", "qpu"])
def test_a_slow_job_is_cancelled_at_the_deadline(chain_of, leap, case, name):
    chain = started(case, chain_of(name, "local"), leap)
    leap.mode = "slow"
    report = cycle(case, chain)
    assert (report.solvers, report.fallbacks) == ({0: "local"}, {(name, "timeout"): 1})
    eventually(lambda: leap.jobs or (cycle(case, chain) and leap.jobs))  # A busy machine may not get that far at once.
    eventually(lambda: set(leap.jobs) == leap.cancelled)


def test_a_server_that_is_silent_from_the_start_holds_nothing_up(chain_of, leap, case):
    leap.mode = "silent"
    chain = chain_of("hybrid", "local")
    eventually(lambda: leap.requests)
    assert cycle(case, chain).fallbacks == {("hybrid", "starting"): 1}


def test_a_server_that_falls_silent_opens_the_breaker_and_loses_its_worker(chain_of, leap, case):
    before = children()
    chain = started(case, chain_of("hybrid", "local", breaker_failures=1), leap)
    leap.mode = "silent"
    assert cycle(case, chain).fallbacks == {("hybrid", "timeout"): 1}
    assert cycle(case, chain).fallbacks == {("hybrid", "circuit_open"): 1}
    eventually(lambda: cycle(case, chain) and children() <= before)


def test_a_bad_token_is_tried_once_and_never_logged(chain_of, leap, case, monkeypatch, caplog):
    monkeypatch.setenv("DWAVE_API_TOKEN", "not-the-token")
    before, chain = children(), chain_of("hybrid", "local")
    assert case.solve(chain)[1].fallbacks == {("hybrid", "auth"): 1}
    asked = leap.requests
    assert cycle(case, chain).fallbacks == {("hybrid", "circuit_open"): 1}
    assert leap.requests == asked and children() <= before
    assert "refused the API token" in caplog.text and "not-the-token" not in caplog.text


def test_an_outage_in_mid_job_is_a_fallback_and_the_solver_comes_back(chain_of, leap, case):
    chain = started(case, chain_of("hybrid", "local", breaker_failures=1, breaker_rest_s=0.5), leap)
    leap.mode = "outage"
    _, report = case.solve(chain, 60)
    assert len(leap.jobs) == 1
    assert (report.solvers, report.fallbacks) == ({0: "local"}, {("hybrid", "error"): 1})
    leap.mode = "ok"
    eventually(lambda: cycle(case, chain).solvers == {0: "hybrid"})


def test_an_invalid_sample_is_counted_and_the_cap_stops_the_spending(chain_of, leap, case):
    leap.mode, leap.least_time = "invalid", [[1, 3], [1024, 3]]
    chain = chain_of("hybrid", "local", paid_seconds_per_hour=7)
    results = [case.solve(chain) for _ in range(3)]
    assert [list(report.fallbacks) for _, report in results] == [
        [("hybrid", c)] for c in ("invalid", "invalid", "paid_cap")
    ]
    assert all(cost == pytest.approx(case.optimum()) and report.solvers == {0: "local"} for cost, report in results)
    assert len(leap.jobs) == 2
