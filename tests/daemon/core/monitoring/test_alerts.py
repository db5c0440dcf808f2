"""Live states, ETAs and alerts."""

import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo.errors import InputError
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.protocol.messages import encode

TOWN = draw(
    """
    X1--A-2-3-4-B---5--6C--9Y
        |       |       |
        D---7---E---8---F
    """,
    nodes={"C": {"highway": "traffic_signals"}},
)


@pytest.fixture
def desk():
    return Desk(TOWN, CoordinatorParameters(chain=ChainParameters(solvers=("shortest",))))


def test_an_eta_follows_a_crawling_vehicle_and_is_streamed_without_a_route(desk):
    (told,) = desk.report("v", "2", EAST, to="9")
    assert desk.state().arrives_at == told.arrives_at and desk.state().state == "driving"
    for east in range(5, 125, 5):
        assert desk.report("v", "2", EAST, east=east, after=5) + desk.cycle() == []
        assert desk.state().arrives_at.timestamp() > desk.now_s + 30
    assert desk.state().remaining_m == pytest.approx(told.distance_m - 120, abs=3)
    assert desk.state().legs[0].promised_at == told.arrives_at
    etas = [state.arrives_at.timestamp() for _, state in desk.streamed]
    assert 3 <= len(etas) <= 8 and abs(etas[-1] - desk.state().arrives_at.timestamp()) <= 30
    assert desk.open_alerts() == {"late"}


def test_each_state_is_streamed_once(desk):
    desk.report("v", "1", EAST)
    desk.report("v", "1", EAST, stops=desk.stops("24", dwell_s=20.0), after=5)
    desk.report("v", "2", EAST, after=13)
    desk.report("v", "2", EAST, after=20)
    desk.report("v", "3", EAST, east=20, after=7)
    desk.report("v", "4", EAST, after=4)
    assert [state.state for _, state in desk.streamed] == ["idle", "driving", "at_stop", "driving", "idle"]


@pytest.mark.parametrize(("spot", "usual_s", "stuck_s"), [("5", 120, 180), ("6", 200, 270)])
def test_a_vehicle_is_stuck_within_three_minutes_mid_block_and_later_at_a_signal(desk, spot, usual_s, stuck_s):
    desk.report("v", spot, EAST, to="9")
    desk.stand("v", spot, EAST, usual_s)
    assert "stuck" not in desk.open_alerts()
    desk.stand("v", spot, EAST, stuck_s - usual_s)
    assert "stuck" in desk.open_alerts() and desk.state().state == "stuck"
    desk.report("v", spot, EAST, east=50, after=5)
    assert "stuck" not in desk.open_alerts() and desk.state().state == "driving"


def test_a_queue_that_moves_a_dwell_and_an_idle_vehicle_are_not_stuck(desk):
    desk.report("queues", "2", EAST, to="9")
    desk.report("dwells", "7", EAST, stops=desk.stops("79", dwell_s=400.0))
    for step in range(70):
        desk.report("queues", "2", EAST, east=step // 6 * 7, after=5)
        for name in ("dwells", "idle"):
            desk.report(name, "7", EAST)
        desk.cycle()
    assert "stuck" not in {alert.kind for alert in desk.alerts.values()}
    assert [desk.state(name).state for name in ("queues", "dwells", "idle")] == ["driving", "at_stop", "idle"]


def test_a_silent_vehicle_stays_listed_through_a_restart_until_it_reports(desk):
    desk.report("v", "1", EAST, to="9", trip_id="ride-1")
    desk.report("v", "2", EAST, after=10)
    for _ in range(10):
        desk.cycle(after=60)
    desk.restart()
    state = desk.state()
    assert (state.state, state.trip_id, state.arrives_at) == ("silent", "ride-1", None)
    assert (state.lat, state.lon) == pytest.approx(TOWN.at("2"), abs=1e-5) and "silent" in desk.open_alerts()
    (told,) = desk.report("v", "3", EAST, after=1)
    assert told.trip_id == "ride-1" and "silent" not in desk.open_alerts()


def test_the_alerts_of_a_silent_vehicle_end_with_its_trip():
    desk = Desk(TOWN, CoordinatorParameters(trip_timeout_s=300))
    desk.report("v", "1", EAST, to="9")
    for _ in range(10):
        desk.cycle(after=60)
    assert "silent" in {alert.kind for alert in desk.alerts.values()}
    assert desk.open_alerts() == set() and desk.streamed[-1] == ("v", None)


def test_a_deadline_that_cannot_be_met_is_late_at_once(desk):
    desk.report("v", "1", EAST, stops=desk.stops("3") + desk.stops("9", arrive_by=desk.now_s + 30))
    (alert,) = desk.alerts.values()
    assert alert.kind == "late" and "the stop '9' will not be reached by its deadline" in alert.detail
    desk.report("v", "1", EAST, cancel_trip=True, after=1)
    assert desk.open_alerts() == set()


@pytest.mark.parametrize("crashed", [False, True])
def test_an_alert_and_its_acknowledgement_survive_a_restart_and_it_still_ends(desk, crashed):
    desk.coordinator.recorder.is_keeping = True  # as in a daemon, where the trip's record keeps its promise
    desk.report("v", "5", EAST, to="9")
    desk.stand("v", "5", EAST, 180)
    (stuck,) = (alert for alert in desk.alerts.values() if alert.kind == "stuck")
    for by in ("first", "second"):
        desk.take(desk.coordinator.acknowledge(stuck.alert_id, by)[0])
    before = desk.coordinator.monitor.alerts.listed()
    desk.restart(after=10, crashed=crashed)
    desk.stand("v", "5", EAST, 20)
    after = desk.coordinator.monitor.alerts.listed()
    assert encode(after) == encode(before) and desk.alerts[stuck.alert_id].acknowledged_by == "first"
    desk.report("v", "9", EAST, after=20)
    assert desk.open_alerts() == set() == set(desk.coordinator.monitor.alerts.listed())
    assert len(desk.coordinator.monitor.alerts.listed(desk.now_s - 1)) == len(before)


def test_no_route_is_an_alert_until_there_is_one(desk):
    desk.report("v", "1", EAST, to="9")
    desk.incident("works", osm_way_ids=[TOWN.way_id("CY")])
    assert "no_route" in desk.open_alerts() and desk.state().arrives_at is None
    desk.incident("works", status="cleared")
    assert desk.open_alerts() == set()


def test_an_alert_of_a_later_format_is_refused(desk):
    desk.stored["alerts/x"] = b'{"version": 2}'
    with pytest.raises(InputError, match="newer TFO"):
        desk.restart()
