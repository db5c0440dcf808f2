import numpy as np
import pytest

from tests.support.traffic import TOWN, at, fresh, turn, usual_s
from tfo.traffic.history import signals
from tfo.traffic.history.passes import Passes
from tfo.traffic.history.provider_speeds import EdgeSpeeds

NOW_S = at(0, 8)
NOWHERE = np.zeros(TOWN.network.edge_count, bool)


def drive(times, letters, took_s, entered_s, disturbed=NOWHERE):
    count = len(entered_s)
    passes = Passes(np.full(count, turn(times, letters)), entered_s, np.zeros(count) + took_s, np.ones(count))
    times.observe(passes, disturbed, (entered_s + took_s).max())


def extra_s(times, letters, now_s=NOW_S):
    """Beyond the usual, at each knot of the timeline."""
    timeline = times.present(now_s).timeline(now_s, TOWN.network.free_flow_s)
    return timeline.step_s[turn(times, letters)] - usual_s(times, letters, now_s)


def test_a_surprise_spreads_to_neighbours_and_fades_with_the_time_until_it_is_reached():
    times = fresh()
    drive(times, "DEF", 60, NOW_S - 60 - np.arange(20.0))
    own_s, near_s, far_s = (extra_s(times, way) for way in ("DEF", "EFC", "YCB"))
    assert own_s[0] > 20 and own_s[0] > near_s[0] > far_s[0] > 0
    assert (np.diff(own_s) < 0).all() and own_s[-1] < 0.1


def test_one_vehicles_bad_luck_at_a_signal_counts_for_little():
    times = fresh()
    drive(times, "ABC", usual_s(times, "ABC", NOW_S) + 40, np.array([NOW_S - 90]))
    assert 0 < extra_s(times, "ABC")[0] < 10


def test_what_is_driven_under_an_incident_is_not_remembered():
    times = fresh()
    drive(times, "DEF", 200, NOW_S - 300 - np.arange(20.0), ~NOWHERE)
    times.remember()
    assert times.history.size == 0 < extra_s(times, "DEF")[0]


def test_a_providers_speed_holds_until_it_expires():
    times = fresh()
    times.provide(EdgeSpeeds(np.array([TOWN.edge("DE")]), np.array([[2.0]], np.float16)), NOW_S, NOW_S + 600)
    assert extra_s(times, "DEF")[0] + usual_s(times, "DEF", NOW_S) == pytest.approx(100, abs=1)
    assert extra_s(times, "DEF", NOW_S + 601)[0] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("fixed", [True, False])
def test_the_cycle_of_a_signal_is_found_only_if_it_has_one(fixed, monkeypatch):
    """It is red for the first 45 s of every 90."""
    times, random = fresh(), np.random.default_rng(0)
    for day in range(-6, -2):
        entered_s = NOW_S + day * 86_400 + np.sort(random.uniform(-1800, 1800, 30))
        phase_s = (entered_s + 25) % 90 if fixed else random.uniform(0, 90, 30)
        drive(times, "ABC", 25 + np.maximum(45 - phase_s, 0), entered_s)
    study = times.study(NOW_S)
    study.run()
    assert list(2 * np.pi / study.waves.radians_a_s) == pytest.approx([90] if fixed else [])
    monkeypatch.setattr(signals, "FITTED_AT_ONCE", 7)
    (in_pieces := times.study(NOW_S)).run()
    assert in_pieces.waves.terms == pytest.approx(study.waves.terms)
