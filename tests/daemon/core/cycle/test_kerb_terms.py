"""Kerbs in a cycle: what the solver is given, and what becomes of its answer."""

import numpy as np
import pytest

from tests.support.desk import EAST, Desk
from tests.support.kerbs import TOWN, crowd, kerb, moved, start
from tfo.optimize.chain import ChainParameters
from tfo.optimize.clusters import ClusterParameters
from tfo.optimize.solvers.base import Solution
from tfo.optimize.solvers.built_in import RandomSolver
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.protocol.messages import Point, Stop


def desk_with(solver="local", **settings):
    return Desk(TOWN, CoordinatorParameters(chain=ChainParameters(solvers=(solver,)), **settings))


@pytest.mark.parametrize("solver", ["local", "shortest"])
def test_a_cycle_moves_the_stop_that_gains_most_and_tells_everyone_the_new_waits(solver):
    desk = desk_with(solver)
    crowd(desk)
    desk.cycle()
    told = desk.held["a"]
    assert moved(desk) == ["a"]
    assert (told.reason, told.incident_ids, told.solver) == ("congestion", ["kerb"], solver)
    assert told.geometry.coordinates[told.legs[0].geometry_index] == pytest.approx(TOWN.lon_lat("3"), abs=1e-5)
    assert sorted(held.legs[0].queue_s or 0 for held in desk.held.values()) == [0, 0, 100, 200, 300]
    (use,) = desk.coordinator.limits.uses(desk.now_s)
    assert (use.diverted, use.added_minutes, desk.coordinator.last_cycle.report.rerouted) == (1, 2.5, 1)
    assert desk.cycle() == []


@pytest.mark.parametrize(("answer", "expected"), [((0, 0), []), ((0, 1), ["b"]), ((1, 0), ["a"]), ((1, 1), ["a"])])
def test_the_solver_sees_the_waits_and_is_obeyed_unless_a_move_loses(monkeypatch, answer, expected):
    changes_s = {}

    def solve(self, qubo, deadline, seed):
        def choice(moves):
            return qubo.start + np.pad(moves, (0, len(qubo.start) - 2))

        for moves in ((1, 0), (0, 1), (1, 1)):
            changes_s[moves] = qubo.problem.cost(choice(moves)) - qubo.problem.cost(qubo.start)
        return Solution(choice(answer), "stand-in")

    monkeypatch.setattr(RandomSolver, "solve", solve)
    desk = desk_with("random")
    crowd(desk)
    desk.cycle()
    assert changes_s == pytest.approx({(1, 0): -190, (0, 1): -40, (1, 1): -130}, abs=3)
    assert moved(desk) == expected
    assert all(desk.held[name].solver == "stand-in" for name in expected)


def test_the_rivals_for_a_kerb_share_a_cluster_however_small_the_clusters_are():
    desk = desk_with(clustering=ClusterParameters(min_cluster=1, resolution=1000.0))
    start(desk, "abcdef", 1000)
    start(desk, "xy")
    desk.cycle()

    def clusters():
        return [set(each.tolist()) for each in desk.coordinator.last_cycle.proposal.step.clusters]

    assert not any(set(range(6)) <= each for each in clusters())
    kerb(desk, 1)
    desk.cycle()
    assert set(range(6)) in clusters()


def test_a_stop_goes_back_to_its_own_place_when_the_queue_has_gone():
    desk = desk_with()
    crowd(desk)
    desk.cycle()
    for vehicle in "bcde":
        desk.coordinator.cancel(vehicle, desk.now_s)
    desk.cycle()
    assert moved(desk) == []
    assert desk.coordinator.limits.uses(desk.now_s)[0].diverted == 0


def test_a_later_stop_moves_too_and_a_cap_on_the_way_still_counts():
    desk = desk_with()
    desk.incident("cap", Point(TOWN.lon_lat("B")), kind="cap", max_vehicles=3)
    crowd(desk, before=(Stop(*TOWN.at("5"), "first"),))
    desk.cycle()
    assert [leg.chosen_id for leg in desk.held["a"].legs][1] == "side" and moved(desk) == ["a"]
    assert desk.open_alerts(None) == {"rule_exceeded"}


@pytest.mark.parametrize("kind", ["plain", "uncoordinated"])
def test_the_control_group_shares_the_kerb(kind):
    desk = desk_with(control_share=1.0, control_kind=kind)
    crowd(desk)
    desk.cycle()
    assert moved(desk) == ["a"]


def test_a_vehicle_that_holds_its_route_stays_and_another_goes():
    desk = desk_with()
    crowd(desk)
    start(desk, "a", 150, hold_route=True)
    desk.cycle()
    assert moved(desk) == ["b"]


@pytest.mark.parametrize(
    "event",
    [
        lambda desk: desk.report("a", "1", EAST, stops=desk.stops("24")),
        lambda desk: start(desk, "a", 150, hold_route=True),
        lambda desk: desk.incident("kerb", status="cleared"),
    ],
    ids=["new stops", "hold_route", "no kerb"],
)
def test_a_move_is_dropped_if_an_event_overtakes_its_cycle(event):
    desk = desk_with()
    crowd(desk)
    _, cycle = desk.coordinator.begin_cycle(desk.now_s)
    cycle.run()
    assert cycle.proposal.moves
    event(desk)
    desk.take(desk.coordinator.finish_cycle(cycle, desk.now_s))
    assert moved(desk) == []
