"""The estimator, on made-up trips whose true saving is known."""

from datetime import UTC

import numpy as np
import pytest

from tests.support.trips import made_up_trips
from tfo_cli.results import wording
from tfo_daemon.core.results.estimator import ACTUAL_S, Regression
from tfo_daemon.core.results.losses import Losses
from tfo_daemon.core.results.reporting import report_of, saving_of
from tfo_daemon.core.results.summary import Summary
from tfo_daemon.core.results.trip_rows import OUTCOMES, TripRows


def trial_of(trips):
    return Summary.of(trips, UTC).trials[1]


def effect_of(trips):
    return Regression(trial_of(trips).products).effect(ACTUAL_S)


def test_it_is_the_regression_on_the_trips_themselves():
    trips = made_up_trips(0, 3000, saved_s=20)
    rows = trips.rows
    hours = np.eye(24)[(rows["started_s"] // 3600 % 24).astype(int)]
    design = np.column_stack([rows["is_control"], rows["reference_s"], rows["reference_m"], hours])
    design = design[:, design.any(axis=0)]
    weights = np.linalg.pinv(design)
    residuals = rows["actual_s"] - design @ (weights @ rows["actual_s"])
    leverage = (design * weights.T).sum(axis=1)
    error = np.sqrt((weights[0] ** 2 * residuals**2 / (1 - leverage)).sum())
    effect = effect_of(trips)
    assert effect.size == pytest.approx(weights[0] @ rows["actual_s"])
    assert effect.margin == pytest.approx(1.96 * error, rel=0.03)


def test_the_sums_of_parts_give_what_the_whole_does():
    trips = made_up_trips(1, 2000, saved_s=20)
    parts = [TripRows.from_bytes(trips.take(each).to_bytes()) for each in np.array_split(np.arange(2000), 7)]
    total = Summary.total(Summary.of(part, UTC) for part in parts)
    assert Regression(total.trials[1].products).effect(ACTUAL_S) == pytest.approx(effect_of(trips))
    assert total.promises == pytest.approx(Summary.of(trips, UTC).promises)


@pytest.mark.parametrize("saved_s", [0, 30])
def test_the_interval_misses_the_truth_about_one_time_in_twenty(saved_s):
    effects = [effect_of(made_up_trips(seed, 1000, saved_s=saved_s)) for seed in range(400)]
    assert 0.025 <= np.mean([abs(effect.size - saved_s) > effect.margin for effect in effects]) <= 0.08


def test_a_share_that_was_raised_for_slower_days_fakes_no_saving():
    quiet, slow = made_up_trips(2, 4000, share=0.05), made_up_trips(3, 4000, share=0.5)
    slow.rows["actual_s"] += 300
    effect = effect_of(TripRows.join([quiet, slow]))
    assert abs(effect.size) < effect.margin < 20


def test_the_verdicts():
    def saving(count, saved_s=0):
        return saving_of("plain", trial_of(made_up_trips(4, count, saved_s=saved_s)))

    assert (saving(300, 100).verdict, saving(300, 100).minutes) == ("too_few_trips", None)
    assert saving(1000).verdict == "unclear" and saving(1000).trips_needed > 1000
    assert (saving(1000, 100).verdict, saving(1000, -100).verdict) == ("faster", "slower")
    assert saving(1000, 100).minutes.saved == pytest.approx(100 / 60, abs=0.5)


@pytest.mark.parametrize(
    ("straying_share", "distance_m", "is_claimed"), [(0.2, 3000, True), (0.8, 3000, False), (0.8, 90_000, True)]
)
def test_no_saving_is_claimed_where_few_follow_their_routes(straying_share, distance_m, is_claimed):
    trips = made_up_trips(4, 1000, saved_s=100)
    trips.rows["promised_s"] = 600
    trips.rows["distance_m"] = distance_m
    trips.rows["off_route"] = 2 * (np.arange(1000) % 10 < 10 * straying_share)
    halves = [Summary.of(trips.take(each), UTC) for each in np.array_split(np.arange(1000), 2)]
    report = report_of("default", "UTC", Summary.total(halves), Losses())
    (saving,) = report.savings
    assert report.adherence.followed_share == pytest.approx(1 - straying_share)
    assert report.adherence.departures_per_km == pytest.approx(2000 * straying_share / distance_m, abs=0.001)
    assert (saving.verdict, bool(saving.minutes)) == ("faster" if is_claimed else "unclear", is_claimed)
    assert wording.verdict(saving).startswith("TFO saved" if is_claimed else "Too few drivers follow their routes")
    assert ("no saving is claimed" in wording.adherence(report.adherence)) != is_claimed


def test_trips_that_are_all_alike_give_an_exact_answer():
    trips = made_up_trips(5, 1000)
    trips.rows["reference_s"], trips.rows["reference_m"] = 301.7, 2999.9
    trips.rows["actual_s"] = 300 + 60 * trips.rows["is_control"]
    assert effect_of(trips) == pytest.approx((60, 0), abs=1e-3)


def test_a_group_that_loses_more_trips_is_warned_of():
    trips = made_up_trips(6, 3000)
    assert saving_of("plain", trial_of(trips)).warning is None
    trips.rows["outcome"][np.flatnonzero(trips.rows["is_control"])[::5]] = OUTCOMES.index("lost")
    assert "100% of TFO's trips arrived and 80% of the control" in saving_of("plain", trial_of(trips)).warning
