import numpy as np
import pytest

from tests.support.maps import draw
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


@pytest.mark.parametrize(("queued", "learned"), [(1, 0), (5, 4)])
def test_a_queue_is_learned_at_once_though_the_roads_around_are_free(queued, learned):
    times = fresh()
    free = Passes(np.full(30, turn(times, "YCB")), NOW_S - 40 - np.arange(30.0), np.full(30, 20.0), np.ones(30))
    slow = Passes(
        np.full(queued, turn(times, "DEF")), NOW_S - 300 - np.arange(queued), np.full(queued, 250.0), np.ones(queued)
    )
    passes = Passes.join([free, slow])._replace(vehicle=np.arange(1, 31 + queued))
    reviewed = times.corroboration.review(passes, times.usual.moment(times.zone, NOW_S).of(passes.movement), NOW_S)
    assert np.count_nonzero(reviewed.passes.took_s == 250) == learned, (
        "the first of a queue waits, as a lone crawl does"
    )


def test_a_u_turn_through_a_median_takes_the_time_that_the_fleet_took():
    avenue = {"oneway": "yes", "name": "Avenue"}
    picture = """
            Y
            |
    F-------E-------D
    |       |       |
    A-------B-------C
            |
            X
    """
    town = draw(picture, ways={"ABC": avenue, "DEF": avenue}, metres=10)
    times = fresh(town)
    movements, left = times.movements, turn(times, "BEF", town)
    (u_turn,) = np.flatnonzero((movements.original == left) & (movements.bend_s > movements.bend_s[left]))

    def added_s():
        usual = times.usual.moment(times.zone, NOW_S)
        return usual.of(u_turn) - usual.of(left)

    assert added_s() > 10
    times.observe(
        Passes(np.full(100, left), NOW_S - 300 * np.arange(1, 101), np.full(100, 6.0), np.ones(100)),
        np.zeros(town.network.edge_count, bool),
        NOW_S,
    )
    times.remember()
    times.start_from(times.history, NOW_S)
    assert 0 < added_s() < 1
