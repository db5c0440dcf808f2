"""Each model takes another tuning, and its results then follow that tuning."""

from datetime import UTC

import numpy as np
import pytest

from tests.support.maps import draw
from tfo.congestion.delay import DelayModel, DelayParameters, DelayTuning
from tfo.matching.online import Beliefs, MatchTuning, MatchWorkspace, match, noise_m
from tfo.traffic.history.passes import Passes
from tfo.traffic.live.anomalies import LiveTuning
from tfo.traffic.live.window import WindowParameters
from tfo.traffic.movements import DefaultTimesTuning, Movements
from tfo.traffic.travel_times import TravelTimes
from tfo_daemon.core.cycle.pricing import Pricing, PricingTuning
from tfo_daemon.core.parameters import CoordinatorParameters

NOW_S = 1_800_000_000.0
TOWN = draw("""
                D
                |
    A-----------B---C
""")
NETWORK = TOWN.network


def test_a_saturated_road_costs_in_proportion_to_the_cap_on_pressure():
    def pair_s(tuning):
        area = DelayModel(NETWORK, DelayParameters(), tuning).everywhere
        return area.pair_s(np.full(area.shape, 500, np.float32), np.zeros(area.shape[0]))

    assert pair_s(DelayTuning(most_pressure=6.0)) == pytest.approx(2 * pair_s(DelayTuning(most_pressure=3.0)))


def test_default_times_follow_the_paces_and_waits():
    default = DefaultTimesTuning()
    movements = Movements(NETWORK, DefaultTimesTuning(np.full_like(default.pace, 2), np.zeros_like(default.wait_s)))
    assert movements.times_s() == pytest.approx(2 * movements.free_s + movements.bend_s)


def test_without_priors_one_slow_pass_is_believed_in_full():
    def extra_s(tuning):
        times = TravelTimes(NETWORK, UTC, WindowParameters(), tuning)
        turn = times.movements.between(np.array([TOWN.edge("AB")]), np.array([TOWN.edge("BC")]))
        took_s = times.present(NOW_S).usual_s(NOW_S)[turn] + 20
        times.observe(Passes(turn, NOW_S - took_s, took_s, np.ones(1)), np.zeros(NETWORK.edge_count, bool), NOW_S)
        return times.present(NOW_S).extra_s[turn[0]]

    assert extra_s(LiveTuning(plain_prior=0.0)) == pytest.approx(20, abs=0.01)
    assert extra_s(LiveTuning()) < 5


def test_the_matcher_takes_its_radius_and_its_noise_from_the_tuning():
    def matched_noise_m(tuning):
        beliefs, workspace = Beliefs.empty(1), MatchWorkspace.of(NETWORK, tuning)
        x, y = NETWORK.frame.to_xy(*TOWN.at("A", east=50, north=-80))
        roads = NETWORK.grid, NETWORK.shapes, NETWORK.edges, NETWORK.turns
        refused = np.zeros(len(NETWORK.facts), bool)
        return noise_m(beliefs, 0) if match(*roads, beliefs, 0, x, y, np.nan, 0.0, 0.0, refused, workspace) else None

    assert matched_noise_m(MatchTuning()) == pytest.approx(np.sqrt((3 * 10**2 + 30**2) / 4))
    assert matched_noise_m(MatchTuning(least_noise_m=200.0)) == 200
    assert matched_noise_m(MatchTuning(far_m=60.0)) is None


def test_the_price_of_switching_rises_by_the_surcharge_up_to_the_cap():
    pricing = Pricing(NETWORK, CoordinatorParameters(), PricingTuning(switch_surcharge=1.0, most_switch_factor=3.0))
    assert pricing.switching_s(np.arange(4)).tolist() == [20, 40, 60, 60]
