import numpy as np
import pytest

from tests.support.traffic import at
from tfo.traffic.history.passes import Passes
from tfo.traffic.live import anomalies as live
from tfo.traffic.live.window import WindowParameters
from tfo.traffic.travel_times import TravelTimes
from tfo_daemon.core.incidents.schedules import time_zone

NOW_S = at(0, 8.1)


@pytest.fixture(scope="module")
def times(helsinki):
    random, times = np.random.default_rng(1), TravelTimes(helsinki, time_zone("UTC"), WindowParameters())
    movement = random.integers(times.movements.count, size=3000)
    for when_s in (NOW_S - 86_400, NOW_S - 86_400 + 1800, NOW_S):
        took_s = times.movements.times_s()[movement] * random.uniform(0.3, 6, len(movement))
        passes = Passes(movement, np.full(len(movement), when_s - 30), took_s, np.ones(len(movement)))
        times.observe(passes, np.zeros(helsinki.edge_count, bool), when_s)
        times.remember()
    times.start_from(times.history, NOW_S)
    return times


def test_the_kernel_gives_the_times_that_the_whole_formula_does(times, helsinki):
    present, nothing = times.present(NOW_S), np.zeros(helsinki.edge_count)
    quick = present.timeline(NOW_S + 20, nothing)
    # An incident that slows nothing sends every edge the long way.
    slow = present.timeline(NOW_S + 20, helsinki.free_flow_s * (1 + 1e-9))
    unslowed = (quick.edge_s >= helsinki.free_flow_s[:, None] * 1.001).all(axis=1)
    assert unslowed.mean() > 0.9 and np.ptp(quick.step_s, axis=1).max() > 1
    np.testing.assert_allclose(quick.edge_s[unslowed], slow.edge_s[unslowed], rtol=1e-5)
    turns = unslowed[helsinki.turn_edge]
    np.testing.assert_allclose(quick.step_s[turns], slow.step_s[turns], rtol=1e-5)


def test_surprises_are_pooled_as_by_plain_sums(times, helsinki):
    random, movements, edges = np.random.default_rng(2), times.movements, helsinki.edges
    seen = np.unique(movements.original[random.integers(movements.count, size=500)])
    passes, each_s = random.uniform(0.5, 5, len(seen)), random.uniform(-3, 30, len(seen))
    surprises, usual_s = live.Surprises(movements), times.present(NOW_S).usual_s(NOW_S).astype(float)
    surprises.add(seen, passes, each_s, NOW_S)

    count, lost_s, driven_s = (
        np.bincount(movements.edge[seen], passes * each, len(edges.head)) for each in (1, each_s, usual_s[seen])
    )

    def nearby(values):
        at_junction = np.bincount(edges.head, values, 2 * len(values))
        return at_junction[edges.head] + at_junction[edges.tail] - values

    prior = np.where(edges.signal, live.LIVE_TUNING.signal_prior, live.LIVE_TUNING.plain_prior)
    share = lost_s.sum() / (driven_s.sum() + live.LIVE_TUNING.city_prior_s)
    share = (nearby(lost_s) + live.LIVE_TUNING.nearby_prior_s * share) / (
        nearby(driven_s) + live.LIVE_TUNING.nearby_prior_s
    )
    share = (count * lost_s / np.maximum(driven_s, 1e-9) + 2 * prior * share) / (count + 2 * prior)
    road_s, share = (driven_s / np.maximum(count, 1e-9))[movements.edge], share[movements.edge]
    is_slow = (count[movements.edge] > 0) & (share > 0) & (usual_s > road_s)
    expected_s = np.where(is_slow, np.maximum(road_s * (1 + share) - usual_s, 0), usual_s * share)
    prior = prior[movements.edge[seen]]
    expected_s[seen] = (passes * each_s + prior * expected_s[seen]) / (passes + prior)
    found_s = surprises.extra_s(times.usual.moment(times.zone, NOW_S))
    np.testing.assert_allclose(found_s, expected_s[movements.original], rtol=1e-3, atol=1e-3)
