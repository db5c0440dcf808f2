"""A late answer meets the fleet as it now is: a real coordinator, the real Ocean client and a loopback Leap."""

import contextlib

import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tests.support.processes import eventually
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.cycle.candidates import CandidateSource
from tfo_daemon.core.parameters import CoordinatorParameters

TOWN = draw("""
    X1-------2---------------------5--A---3---------------------B--9Y--8Z
                                      |                         |
                                      C------------4------------D
""")
PLATOON = "abcd"


class Waiting(Desk):
    """Four vehicles on one road, for whom a job is under way."""

    def __init__(self):
        # One job at a time, or a job for their next trips could be answered in the same cycle as this one.
        chain = ChainParameters(solvers=("hybrid", "local"), max_clusters=1)
        super().__init__(TOWN, CoordinatorParameters(chain=chain, objective="paper"))

    def drive(self, spot, after=0.0, **fields):
        self.now_s += after
        self.send(*(self.position(name, spot, EAST, speed_mps=10.0, **fields) for name in PLATOON))

    def plan(self):
        """A cycle that has run and is not yet finished."""
        _, cycle = self.coordinator.begin_cycle(self.now_s)
        cycle.run(reuse=False)
        return cycle

    def finish(self, cycle):
        return self.take(self.coordinator.finish_cycle(cycle, self.now_s))

    def plan_until(self, condition):
        def planned():
            cycle = self.plan()
            if condition(cycle.report):
                return cycle
            assert not self.finish(cycle)

        return eventually(planned)

    def answered(self, leap):
        leap.mode = "ok"
        return self.plan_until(lambda report: "hybrid" in report.jobs and report.jobs["hybrid"].finished)

    def detoured(self):
        return {name for name in PLATOON if "CD" in self.route(name)}


@pytest.fixture
def desk(leap, held_back):
    leap.mode = "slow"
    desk = Waiting()
    with contextlib.closing(desk.coordinator):
        yield desk


@pytest.fixture
def waiting(desk, leap):
    desk.drive("1", to="9")
    desk.finish(desk.plan_until(lambda _: leap.jobs))
    assert not desk.detoured()
    return desk


@pytest.mark.parametrize("still_a_candidate", [True, False])
def test_a_late_answer_improves_the_published_plan(waiting, leap, still_a_candidate):
    waiting.drive("2", after=20)
    if not still_a_candidate:
        waiting.coordinator._planner._source = CandidateSource(waiting.coordinator.parameters, by_penalty=True)
    assert not waiting.finish(waiting.plan())
    cycle = waiting.answered(leap)
    issued = waiting.finish(cycle)
    assert {(each.reason, each.solver) for each in issued} == {("congestion", "hybrid")}
    assert {each.vehicle_id for each in issued} == waiting.detoured() < set(PLATOON)
    assert {waiting.held[name].solver for name in set(PLATOON) - waiting.detoured()} == {"shortest"}
    problem = cycle.proposal.problem
    saved_s = problem.cost(problem.first[:-1]) - problem.cost(cycle.proposal.step.choice)
    assert cycle.report.jobs["hybrid"].saved_s == pytest.approx(saved_s) and saved_s > 0


CHANGES = {
    "a closure": lambda desk: desk.incident("works", "4"),
    "the turn is passed": lambda desk: desk.drive("3", after=92),
    "the turn is too near": lambda desk: desk.drive("5", after=75),
    "a new trip": lambda desk: desk.drive("2", after=20, to="8"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_late_answer_is_dropped_where_its_route_is_no_longer_open(waiting, leap, change):
    CHANGES[change](waiting)
    cycle = waiting.answered(leap)
    assert cycle.report.fallbacks["hybrid", "stale"] == 1
    assert not waiting.finish(cycle) and not waiting.detoured()


def test_new_trips_get_a_job_of_their_own_once_the_late_answer_is_dropped(waiting, leap):
    CHANGES["a new trip"](waiting)
    assert not waiting.finish(waiting.answered(leap))
    issued = waiting.finish(waiting.answered(leap))
    assert {each.solver for each in issued} == {"hybrid"}
    assert {each.vehicle_id for each in issued} == waiting.detoured()


@pytest.mark.parametrize("change", ["a closure", "the turn is passed"])
def test_it_is_also_dropped_if_that_happens_while_it_is_weighed(waiting, leap, change):
    cycle = waiting.answered(leap)
    assert cycle.report.jobs["hybrid"].used == 1
    CHANGES[change](waiting)
    assert not waiting.finish(cycle) and not waiting.detoured()


def test_a_late_answer_is_priced_under_the_present_cost(waiting, leap):
    """The detour was worth it only while they drove together."""
    waiting.now_s += 55
    # Two that were both near their old timetable would keep it, and so still count as together.
    for name, east in zip(PLATOON, (20.0, 120.0, 220.0, 400.0), strict=True):
        waiting.report(name, "1", EAST, east=east, speed_mps=10.0)
    cycle = waiting.answered(leap)
    assert cycle.report.fallbacks["hybrid", "worse"] == 1
    assert not waiting.finish(cycle)


def test_vehicles_that_will_have_passed_their_turn_are_not_paid_for(desk, leap):
    desk.send(*(desk.position(name, "5", EAST, "9", east=-100.0, speed_mps=10.0) for name in PLATOON))
    cycle = desk.plan_until(lambda report: ("hybrid", "no_time") in report.fallbacks)
    assert len(cycle.proposal.problem.linear) == 2 * len(PLATOON) and not leap.uploads
