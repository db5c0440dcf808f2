import numpy as np
import pytest

from tfo.traffic.eta_correction import EtaCorrection


def after(said_s, took_s):
    return EtaCorrection(np.column_stack([said_s, took_s]))


@pytest.mark.parametrize(("factor", "start_s", "spread"), [(1.0, 0, 0.1), (1.3, 40, 0.25), (0.85, 0, 0.2)])
def test_half_of_the_trips_arrive_by_their_eta_and_nine_in_ten_by_their_promise(factor, start_s, spread):
    random = np.random.default_rng(1)
    said_s = random.uniform(120, 1200, 6000)
    took_s = (factor * said_s + start_s) * random.lognormal(0, spread, 6000)
    arrivals = after(said_s[:3000], took_s[:3000])
    expected_s = arrivals.expected_s(said_s[3000:])
    assert expected_s.sum() == pytest.approx((factor * said_s[3000:] + start_s).sum(), rel=0.02)
    assert (took_s[3000:] <= expected_s).mean() == pytest.approx(0.5, abs=0.035)
    assert (took_s[3000:] <= expected_s + arrivals.margin_s(said_s[3000:])).mean() == pytest.approx(0.9, abs=0.025)


def test_one_trip_that_stopped_for_lunch_changes_little():
    arrivals = after(np.full(100, 400.0), np.array([400.0] * 99 + [7200.0]))
    assert arrivals.expected_s(np.array([400.0]))[0] < 430


def test_a_few_trips_that_met_a_jam_do_not_lengthen_every_promise():
    took_s = np.where(np.arange(1000) % 20, 400.0, 1100.0)
    assert after(np.full(1000, 400.0), took_s).expected_s(np.array([400.0]))[0] < 410 < took_s.mean() - 20


def test_a_long_tail_of_late_trips_does_not_make_most_etas_too_long():
    took_s = 340 + np.random.default_rng(2).exponential(150, 4000)
    assert after(np.full(4000, 400.0), took_s).expected_s(np.array([400.0]))[0] == pytest.approx(
        np.median(took_s), abs=8
    )
