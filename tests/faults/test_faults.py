"""A few rounds of the fault harness, and proof that its checker can object."""

from datetime import UTC, datetime

import pytest

from tests.faults.checker import Checker, Closure
from tests.faults.harness import Harness
from tests.faults.site import Site

HOME = {"lat": 48, "lon": 17}


@pytest.mark.xdist_group("faults")
async def test_a_group_keeps_the_guarantees_through_a_pause_and_kills(tmp_path):
    async with Site(tmp_path, group=True, takeover_s=6).running() as site:
        harness = Harness(site, seed=0, vehicles=30)
        assert await harness.run(["pause", "kafka-node", "redis-and-kill"]) == []
    assert harness.checker.routes_seen > 240 and any(closure.cleared for closure in harness.checker.closures.values())
    assert all(harness.checker.alerts.values()) and any(harness.checker.legs.values())


@pytest.mark.xdist_group("faults")
async def test_a_lone_daemon_keeps_the_guarantees_through_a_kill_and_a_restore(tmp_path):
    async with Site(tmp_path, group=False, takeover_s=6).running() as site:
        harness = Harness(site, seed=0, vehicles=30)
        assert await harness.run(["large-closure", "map-swap", "kill", "restore"]) == []
    assert harness.checker.routes_seen >= 60
    assert all(harness.checker.alerts.values()) and all(harness.checker.legs.values())


def route(version, nodes, issued_s=50, status="ok"):
    fields = {"vehicle_id": "av-1", "version": version, "status": status, "osm_node_ids": nodes, "geometry": nodes}
    return fields | {"issued_at": datetime.fromtimestamp(issued_s, UTC).isoformat(), "destination": HOME}


def alerts(*listings):
    alert = {"alert_id": "a", "vehicle_id": "av-1", "kind": "stuck", "ended_at": None, "acknowledged_by": None}
    return lambda checker: [checker.alerted("north", [alert | each for each in listed]) for listed in listings]


def legs(*listings):
    records = [[{"vehicle_id": "av-1", "trip_id": trip} for trip in listed] for listed in listings]
    return lambda checker: [checker.recorded("north", each, {("av-1", 1), ("av-1", 2)}) for each in records]


def deliver(*routes, channels=("kafka", "kafka")):
    return lambda checker: [checker.delivered(way, "north", one) for way, one in zip(channels, routes, strict=False)]


@pytest.mark.parametrize(
    ("history", "objection"),
    [
        (deliver(route(1, [1, 2], issued_s=9), route(2, [1, 3])), None),
        (deliver(route(2, [1, 3]), route(1, [1, 4]), channels=("kafka", "mqtt")), None),
        (deliver(route(2, [1, 3]), route(1, [1, 4])), "version went backwards"),
        (
            deliver(route(2, [1, 3]), route(1, [1, 4], issued_s=60), channels=("kafka", "mqtt")),
            "version went backwards",
        ),
        (deliver(route(1, [1, 3]), route(1, [1, 4]), channels=("kafka", "mqtt")), "version reused"),
        (deliver(route(1, [3, 2, 1])), "route issued through a closure"),
        (deliver(route(1, [7, 8], issued_s=35)), "route issued through a closure"),
        (lambda checker: checker.listed("north", {"crash"}), None),
        (lambda checker: checker.listed("north", set()), "acknowledged incident lost"),
        (lambda checker: checker.listed("north", {"crash", "over"}), "acknowledged clearing lost"),
        (lambda checker: checker.holding("north", "av-1", HOME, route(1, []), [5, 6]), None),
        (lambda checker: checker.holding("north", "av-1", HOME, None, []), "no route"),
        (lambda checker: checker.holding("north", "av-1", {}, route(1, []), []), "no route"),
        (lambda checker: checker.holding("north", "av-1", HOME, route(1, [], status="unreachable"), []), "no route"),
        (lambda checker: checker.holding("north", "av-1", HOME, route(1, []), [1, 2]), "route held through a closure"),
        (alerts([{}], [{"ended_at": "noon", "acknowledged_by": "desk"}, {"alert_id": "b"}]), None),
        (alerts([{}], []), "alert lost"),
        (alerts([{"ended_at": "noon"}], [{}]), "alert went backwards"),
        (alerts([{"acknowledged_by": "desk"}], [{}]), "alert went backwards"),
        (alerts([{}, {"alert_id": "b"}]), "alert open twice"),
        (legs([1], [1, 2]), None),
        (legs([1], [2]), "leg record lost"),
        (legs([1, 1]), "leg recorded twice"),
        (legs([3]), "leg recorded unseen"),
        (lambda checker: checker.recovered("kill", 30.1), "slow takeover"),
    ],
)
def test_the_checker_objects_to_each_kind_of_breach_and_to_nothing_else(history, objection):
    checker = Checker()
    checker.closures["crash"] = Closure("north", frozenset({1, 2}), acknowledged_s=10)
    checker.closures["over"] = Closure("north", frozenset({5, 6}), acknowledged_s=10, lifted_s=20, cleared=True)
    checker.closures["all"] = Closure("north", None, acknowledged_s=30, lifted_s=40, cleared=True)
    history(checker)
    assert [violation.partition(":")[0] for violation in checker.verdict()] == ([objection] if objection else [])
