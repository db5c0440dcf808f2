import numpy as np
import pytest

from tests.support.traffic import TOWN, at, fresh, having_seen, turn, usual_s
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.own_hours import CellEvidence, Pooling, refine
from tfo.traffic.local_time import DAY, QUARTER_S, WEEK

RUSH = [8, 8.25, 8.5, 8.75]


def days(letters, hours, took_s, which=range(4)):
    return [(letters, at(day, hour), took_s) for day in which for hour in hours]


def test_with_no_history_a_signal_costs_a_wait_and_a_turn_across_the_traffic_costs_most():
    straight_s, near_side_s, across_s, plain_s = (
        usual_s(fresh(), way, at(0, 8)) for way in ("ABC", "ABE", "CBE", "DEF")
    )
    assert 20 < plain_s < straight_s - 10
    assert max(straight_s, near_side_s) < across_s - 5


def test_each_turn_off_a_road_has_its_own_time():
    times = having_seen(*days("ABC", RUSH, 30), *days("ABE", RUSH, 80))
    assert [usual_s(times, way, at(4, 8.5)) for way in ("ABC", "ABE")] == pytest.approx([30, 80], rel=0.08)


def test_a_slow_turn_does_not_slow_the_routes_that_take_another_turn_off_its_road():
    times = having_seen(*days("ABC", RUSH, 25), *days("ABE", RUSH, 120))
    timeline = times.present(at(4, 8.5)).timeline(at(4, 8.5), TOWN.network.free_flow_s)
    assert timeline.step_s[turn(times, "ABC"), 0] == pytest.approx(usual_s(times, "ABC", at(4, 8.5)), rel=0.01)


def test_a_turn_is_slow_only_at_its_hours_and_on_like_days():
    weekdays = [*days("ABC", RUSH, 90), *days("ABC", [13, 13.25, 13.5], 35)]
    times = having_seen(*weekdays, *days("ABC", RUSH, 35, which=(-1, -2, -8, -9)))
    assert usual_s(times, "ABC", at(4, 8.5)) > 75
    assert usual_s(times, "ABC", at(4, 13.25)) < 42
    assert usual_s(times, "ABC", at(5, 8.5)) < 55


@pytest.mark.parametrize(("way", "hour"), [("ABC", 20), ("ABE", 8.5), ("DEF", 8.5)])
def test_what_was_never_seen_borrows_from_other_hours_its_road_and_like_roads(way, hour):
    times = having_seen(*(row for seen in ("ABC", "BCY", "XAB", "EFC") for row in days(seen, RUSH, 75)))
    assert usual_s(times, way, at(4, hour)) > 1.15 * usual_s(fresh(), way, at(4, hour))


@pytest.mark.parametrize("slot", [0, 130, 575, 671])
def test_the_kernel_weighs_a_roads_and_a_turns_own_data_as_plain_sums_do(slot):
    random = np.random.default_rng(slot)
    edge = np.sort(np.arange(30, dtype=np.int32) % 10)
    quarter = random.integers(WEEK, size=3000)
    quarter = quarter[np.argsort(quarter % DAY)]
    span = random.choice(np.array([1, 1, 2, 5, 16, 96], np.uint8), len(quarter))
    movement = random.integers(25, size=len(quarter), dtype=np.int32)
    weight, time_s, expected_s = random.uniform(1, 9, (3, len(quarter))).astype(np.float32)
    middle = (quarter + span // 2) % WEEK
    first = np.searchsorted(quarter % DAY, np.arange(DAY + 1))
    by_weekday = random.random(7)
    times_s = np.full(len(edge), 5, np.float32)
    cells = CellEvidence(movement, middle, span, weight, time_s, expected_s, first, np.flatnonzero(span > 1))
    refine(cells, edge, slot, Pooling(4.0, 10.0, by_weekday), Pooling(1.0, 6.0, by_weekday), times_s)

    def sums(group, size, blur, *columns):
        half = (span - 1) / 2
        gap = np.maximum(np.abs((quarter + half - slot + DAY / 2) % DAY - DAY / 2) - half, 0)
        say = weight * np.exp(-0.5 * (gap / blur) ** 2) * np.minimum(2.5 * blur / span, 1) * by_weekday[middle // DAY]
        return [np.bincount(group, say * ((span > 1) | (gap <= 2.5 * blur)) * each, size) for each in (1, *columns)]

    passes, seen_s, usual_sum_s = sums(edge[movement], 10, 4.0, time_s, expected_s)
    factor = ((passes * seen_s / np.maximum(usual_sum_s, 1e-9) + 10) / (passes + 10))[edge]
    passes, surprise_s = sums(movement, len(edge), 1.0, time_s - expected_s * factor[movement])
    assert times_s == pytest.approx(5 * factor + surprise_s / (passes + 6), abs=1e-4)


def test_newer_data_outweighs_older():
    times = having_seen(*days("ABC", RUSH, 70, which=range(-70, -66)), *days("ABC", RUSH, 40))
    assert usual_s(times, "ABC", at(4, 8.5)) < 46


def test_age_alone_drops_nothing():
    times = having_seen(*days("ABC", RUSH, 70), *days("DEF", RUSH, 30, which=range(700, 704)))
    assert usual_s(times, "ABC", at(704, 8.5)) == pytest.approx(70, rel=0.08)


@pytest.mark.parametrize(("jammed_days", "least_s", "most_s"), [([2], 35, 50), ([0, 1, 2], 250, 400)])
def test_a_jam_becomes_the_usual_only_as_a_habit(jammed_days, least_s, most_s):
    calm = days("ABC", RUSH, 40, which=set(range(4)) - set(jammed_days))
    times = having_seen(*calm, *days("ABC", RUSH, 400, which=jammed_days))
    assert least_s < usual_s(times, "ABC", at(4, 8.5)) < most_s


@pytest.mark.parametrize("seed", range(5))
def test_any_history_gives_possible_times(seed):
    random = np.random.default_rng(seed)
    ways = random.choice(["ABC", "ABE", "DEF", "XAB"], 200)
    times = having_seen(*zip(ways, at(0, 0) + random.uniform(0, 3e6, 200), random.lognormal(3, 2, 200), strict=True))
    for quarter in random.integers(10**7, size=20):
        times_s = times.usual.at(quarter)
        assert np.isfinite(times_s).all() and (times_s > 0.69 * times.movements.free_s).all()


def test_a_turn_that_was_slow_on_one_day_only_is_tried_once_more():
    others = [row for way in ("XAB", "ADE", "BCY", "FED", "EFC", "BEF") for row in days(way, RUSH, 25, which=[0])]
    bad_day, avoided = days("DEF", RUSH, 200, which=[0]), days("BEF", RUSH, 25, which=[1])

    def expected_s(*rows):
        return usual_s(having_seen(*others, *rows), "DEF", at(3, 8.5))

    assert expected_s(*bad_day) > 150
    assert expected_s(*bad_day, *avoided) < 70
    assert expected_s(*bad_day, *avoided, *days("DEF", RUSH, 200, which=[2])) > 150


def test_a_few_trips_that_ended_in_a_queue_do_not_raise_their_road_above_its_driven_turns():
    times = having_seen(*days("ABC", RUSH, 40))
    ending = np.full(4, times.movements.turn_count + TOWN.edge("AB"))
    quarters = np.array([at(day, 10) for day in range(4)]) // QUARTER_S
    times.history.add(Cells.of(ending, quarters, np.ones(4), np.full(4, 230.0)))
    times.start_from(times.history, at(4, 8.5))
    timeline = times.present(at(4, 8.5)).timeline(at(4, 8.5), TOWN.network.free_flow_s)
    assert timeline.edge_s[TOWN.edge("AB"), 0] <= timeline.step_s[turn(times, "ABC"), 0] < 55
