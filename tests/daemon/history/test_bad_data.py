"""Bad data moves little, and real change is still learned."""

import copy

import numpy as np
import pytest

from tests.support.history import TODAY_S, USUAL_MPS, City, change, fixes, segments, sheet, speeds, stamp, trips
from tests.support.traffic import DAY_S, at
from tfo.files.streams import InputFile
from tfo.traffic.eta_correction import MOST_INFLUENCE
from tfo.traffic.history.provider_speeds import SegmentIndex
from tfo_daemon.history.deliveries import read_delivery
from tfo_daemon.history.plausibility import DoubtedFile
from tfo_daemon.history.summary import list_sources

ASKED_S = at(72, 8.5)  # a Wednesday
WALK_MPS = 1.3


@pytest.fixture(scope="module")
def three_weeks():
    (city := City()).load(sheet(trips(range(21), 30)))
    return city.times.history, city.quotes(ASKED_S)


@pytest.fixture
def known(three_weeks):
    """A city with three weeks of sound trips. `moved()` is the change in its quotes since."""
    city = City()
    city.times.start_from(copy.deepcopy(three_weeks[0]), city.now_s)
    city.moved = lambda: change(city.quotes(ASKED_S), three_weeks[1])
    return city


def deliver(city, text, *, force=False):
    times, now_s = city.times, city.now_s
    facts = times.movements, SegmentIndex(city.town.network), times.usual.moment(times.zone, now_s)
    pace = times.corroboration.fleet_pace(now_s)
    delivery = read_delivery(InputFile.of(text.encode(), "the feed"), *facts, pace, force=force)
    times.provide(delivery.speeds, now_s, now_s + 600)


@pytest.mark.parametrize(("factor", "unit"), [(1 / 60, "min"), (100, None)])
def test_durations_in_another_unit_are_held_back_with_the_likely_cause(known, factor, unit):
    rows = [row | {"duration_s": row["duration_s"] * factor} for row in trips(range(21, 28), 10)]
    for city in (City(), known):
        with pytest.raises(DoubtedFile, match=f"duration_s=THEIRS:{unit}" if unit else "check the unit"):
            city.load(sheet(rows))
    assert known.moved() == 0


def test_the_hint_for_such_a_file_leads_to_the_right_times(known):
    rows = [row | {"duration_s": row["duration_s"] / 60} for row in trips(range(21, 28), 10)]
    assert known.load(sheet(rows), "duration_s=duration_s:min").used == 70
    assert abs(known.moved()) < MOST_INFLUENCE


@pytest.mark.parametrize("pace", [0.6, 1.5])
def test_a_file_that_contradicts_what_is_known_is_held_back_until_it_is_forced(known, pace):
    text = sheet(trips(range(49, 56), 20, pace))
    with pytest.raises(DoubtedFile, match="would move the city's by"):
        known.load(text)
    assert known.moved() == 0
    known.load(text, force=True)
    assert 0.3 < known.moved() / (pace - 1) < 1.2


def test_a_file_that_differs_a_little_is_taken_with_less_say(known):
    assert known.read(sheet(trips(range(53, 60), 25)))[0].cells().say.min() == 1
    assert known.load(sheet(trips(range(53, 60), 25, 1.1))).used == 175
    assert 0 < known.moved() < MOST_INFLUENCE


def test_a_history_imported_week_by_week_is_much_as_if_it_came_in_one_file(three_weeks):
    city = City()
    for first in (0, 7, 14):
        city.load(sheet(trips(range(first, first + 7), 30)))
        quotes = city.quotes(ASKED_S)
    assert abs(change(quotes, three_weeks[1])) < MOST_INFLUENCE


@pytest.mark.parametrize("is_new", [True, False], ids=["a new install", "with history"])
@pytest.mark.parametrize("company", [0, 3])
def test_one_vehicle_at_walking_pace_teaches_nothing(known, is_new, company):
    def quotes(*walker):
        city = City()
        city.times.start_from(copy.deepcopy(city.times.history if is_new else known.times.history), city.now_s)
        city.live([*fixes(at(65, 8), company, 18), *walker])
        city.cycle(after=1000)
        return city.quotes(ASKED_S)

    assert quotes(*fixes(at(65, 8), 1, 18, WALK_MPS, "walker")) == pytest.approx(quotes(), rel=0.001)


def test_nor_does_it_in_a_log_unless_that_is_forced():
    text = sheet([*fixes(at(1, 8)), *fixes(at(1, 8), 1, 20, WALK_MPS, "walker")])
    source, receipt = City().read(text)
    assert receipt.left_out["far slower than other vehicles"] > 70 and "crawls" in receipt.warnings[0]
    assert source.cells().time_s.max() < 60 < 200 < City().read(text, force=True)[0].cells().time_s.max()


def test_one_slow_vehicle_teaches_its_own_roads_and_not_the_citys_level():
    def level(vehicles):
        (city := City()).live(fixes(at(65, 8), vehicles, 30, USUAL_MPS / 2))
        city.quotes(ASKED_S)
        unseen = np.setdiff1d(np.arange(city.town.network.edge_count), city.times.movements.edge[seen(city)])
        return city.times.usual.at(2 * 96 + 33)[city.times.movements.turn_count + unseen].sum() / len(unseen)

    def seen(city):
        return city.times.history.cells().movement

    blank = City().times
    default_s = blank.usual.at(0)[blank.movements.turn_count :].mean()
    assert level(1) < 1.05 * default_s and level(3) > 1.3 * default_s


def test_a_blizzard_is_followed_on_the_day_and_does_not_become_the_usual(known):
    known.live(fixes(at(65, 7.5), 40, 20, USUAL_MPS / 3))
    on_the_day = known.quotes(known.now_s).sum() / known.quotes(ASKED_S).sum()
    assert on_the_day > 1.5
    known.cycle(after=DAY_S)
    assert abs(known.moved()) < MOST_INFLUENCE


def test_a_whole_fleet_that_stays_slow_is_believed_from_the_third_day(known):
    moved = []
    for day in (63, 64, 65):
        known.live(fixes(at(day, 8), 8, 20, USUAL_MPS / 1.6))
        moved.append(known.moved())
    assert abs(moved[1]) < 0.1 and moved[2] > 0.3


def test_so_are_daily_files_that_bear_each_other_out(known):
    receipts, moved = [], []
    for day in (49, 50, 51):
        receipts.append(known.load(sheet(trips([day], 120, 1.6))))
        moved.append(known.moved())
    assert "abnormal, and are set aside: 2027-03-01" in receipts[0].warnings[0]
    assert abs(moved[1]) < MOST_INFLUENCE and moved[2] > 0.2


@pytest.mark.parametrize(("kph", "cause"), [(0, "does 0 stand for no data"), (7, "in metres a second"), (90, "km/h")])
@pytest.mark.parametrize("values", [1, 2016], ids=["one speed", "a week"])
def test_implausible_speeds_are_held_back_as_a_file_and_as_a_delivery(known, kph, cause, values):
    with pytest.raises(DoubtedFile, match=cause):
        known.load(speeds(kph, values))
    with pytest.raises(DoubtedFile, match=cause):
        deliver(known, speeds(kph))
    assert known.moved() == 0


def test_a_provider_is_believed_about_one_jam_and_about_a_city_whose_fleet_crawls_too(known):
    deliver(known, "".join(f"{start},{end},2\n" for start, end in segments()[:4]))
    assert len(known.times.present(known.now_s).provided) >= 2
    known.live(fixes(at(65, 8), 8, 15, 2.0))
    deliver(known, speeds(7))
    assert len(known.times.present(known.now_s).provided) == known.town.network.edge_count


@pytest.mark.parametrize(("delivered", "one_vehicle", "is_bounded"), [(1, 0, True), (0, 1, True), (0, 0, False)])
def test_no_delivery_and_no_vehicle_moves_next_weeks_promises_unless_others_agree(
    known, delivered, one_vehicle, is_bounded
):
    if delivered:
        deliver(known, speeds(1), force=True)
    vehicle = np.full(400, 7) if one_vehicle else 1 + np.arange(400)
    known.times.note_arrivals(np.column_stack([np.full(400, 400.0), np.full(400, 160.0), vehicle]), known.now_s + 300)
    assert (abs(known.moved()) <= MOST_INFLUENCE + 0.005) == is_bounded


def test_rows_from_the_future_are_left_out_and_counted(known):
    slow = fixes(TODAY_S + 3650 * DAY_S, mps=USUAL_MPS / 2)
    receipt = known.load(sheet(slow))
    assert (receipt.left_out, receipt.source_id) == ({"in the future": len(slow)}, None)
    assert "check the clock" in receipt.warnings[0] and known.moved() == 0
    assert known.load(sheet(trips([22, 3650], 5))).left_out == {"in the future": 5}


def test_a_vehicle_whose_clock_is_not_set_is_left_out_of_a_log():
    unset = [fix | {"time": stamp(fix["time"])} for fix in fixes(1000, 1, name="unset")]
    assert (city := City()).load(sheet([*fixes(at(1, 8)), *unset])).left_out["dated before 1990"] == len(unset)
    assert list_sources(city.times.history)[0].first_day.year == 2027


def test_a_corrected_file_is_read_if_its_rows_were_not_used():
    city, rows = City(), trips([1, 2])
    wrong = [row | {"distance_m": row["distance_m"] / 1000} for row in rows[1:]]
    assert city.load(sheet([rows[0], *wrong])).left_out == {"far from direct": 79}
    assert city.load(sheet(rows)).left_out == {"already imported": 1}

    log = fixes(at(3, 8), every_s=30)
    sparse = [fix for fix in log if (fix["time"] - at(3, 8)) % 120 < 30]
    receipt = city.load(sheet(sparse))
    assert receipt.used == 0 and "fixes must be at most 90 s apart" in receipt.warnings[0]
    assert city.load(sheet(log)).used > 0.9 * len(log)


def test_a_log_that_overlaps_an_earlier_one_counts_once():
    def passes(*logs):
        city = City()
        receipts = [city.load(sheet(log)) for log in logs]
        return city.times.history.cells().passes.sum(), receipts[-1].left_out.get("already imported", 0)

    log = fixes(at(1, 8), minutes=60)
    early, late = ([fix for fix in log if start <= (fix["time"] - at(1, 8)) / 60 < start + 43] for start in (0, 17))
    whole, _ = passes(log)
    assert passes(early, late) == (pytest.approx(whole, rel=0.03), len(early) + len(late) - len(log))
    assert passes(log, late) == (whole, len(late))
    assert passes(log + late)[0] == whole


def test_trips_that_come_twice_count_once():
    city, rows = City(), trips([1], 20)
    assert city.load(sheet(rows[:10] * 2)).left_out == {"repeated": 10}
    assert city.load(sheet(rows)).left_out == {"already imported": 10}


def test_a_log_of_hours_that_were_learned_live_says_so():
    (city := City()).live(log := fixes(at(1, 8)))
    city.times.remember()
    assert "learned live too" in city.load(sheet(log)).warnings[0]
