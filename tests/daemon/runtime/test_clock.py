from tfo_daemon.protocol.messages import Position
from tfo_daemon.runtime.clock import FleetClock

YEAR_S = 365 * 86_400.0


def hear(clock, time_s, *vehicles):
    clock.hear([Position(vehicle, time_s, 48.0, 17.0) for vehicle in vehicles])
    return clock.now()


def test_the_last_vehicles_on_the_road_keep_the_time_going():
    clock = FleetClock()
    hear(clock, 100.0, *"abcdefgh")
    hear(clock, 101.0, "a", "b")
    assert [hear(clock, time_s, "a", "b") for time_s in (102.0, 103.0)] == [102.0, 103.0]


def test_one_vehicle_with_a_wrong_clock_does_not_set_the_time():
    clock = FleetClock()
    for time_s in (100.0, 101.0, 102.0):
        hear(clock, time_s, *"abcd")
        assert hear(clock, 9e8, "wrong") == time_s


def test_nor_does_it_when_it_reports_far_more_often_than_the_others():
    clock = FleetClock()
    hear(clock, 100.0, "a", "b")
    assert {hear(clock, YEAR_S + second, "wrong") for second in range(50)} == {100.0}
    assert hear(clock, 110.0, "a", "b") == 110.0


def test_a_wrong_clock_that_was_heard_first_is_outvoted():
    clock = FleetClock()
    hear(clock, YEAR_S, "wrong")
    hear(clock, 100.0, "a")
    assert hear(clock, 100.0, "b") == 100.0
    assert {hear(clock, YEAR_S + second, "wrong") for second in range(5)} == {100.0}


def test_a_fleet_may_skip_to_another_year_together():
    clock = FleetClock()
    hear(clock, 100.0, "a", "b")
    assert hear(clock, YEAR_S, "a", "b") == YEAR_S
