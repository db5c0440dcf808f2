"""On a large map the hierarchy keeps its times for a while."""

import pytest

from tests.support.desk import EAST, Desk
from tests.support.traffic import TOWN
from tfo_daemon.core.traffic import road_state as roads


@pytest.fixture
def desk(monkeypatch):
    monkeypatch.setattr(roads, "WEIGHED_A_SECOND", TOWN.network.edge_count / 60)
    desk = Desk(TOWN)
    desk.profile("van", height_m=3)
    desk.report("car", "1", EAST, to="9")
    desk.report("van", "1", EAST, to="9", profile="van")
    return desk


def test_each_profile_is_weighed_about_once_a_minute_and_no_two_in_one_cycle(desk):
    def shortcuts():
        return [desk.coordinator.roads.navigator_for(name).metric.shortcuts for name in ("default", "van")]

    renewed = []
    for _ in range(14):
        before = shortcuts()
        desk.cycle(after=10)
        renewed.append([old is not new for old, new in zip(before, shortcuts(), strict=True)])
    assert [sum(each) for each in zip(*renewed, strict=True)] == [2, 2]
    assert not any(map(all, renewed))


def test_closures_clearings_and_slowdowns_do_not_wait_for_that(desk):
    def new_trip(name):
        desk.cycle(after=1)
        desk.report(name, "1", EAST, to="9", priority="emergency")
        return desk.route(name)

    direct = new_trip("first")
    desk.incident("works", "3")
    assert "F" in desk.route("car") and "F" in desk.route("van") and "F" in new_trip("second")
    desk.incident("works", status="cleared")
    assert new_trip("third") == direct == "ABC"
    desk.incident("crawl", "3", kind="slowdown", speed_kph=2)
    assert "F" in new_trip("fourth")
