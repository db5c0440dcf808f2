"""The toll for waiting to turn off a short edge."""

import numpy as np
import pytest

from tests.support.maps import draw
from tfo.congestion.blocking import blocking_s
from tfo.congestion.delay import DELAY_TUNING, DelayParameters
from tfo.congestion.fleet_load import LoadMeter
from tfo.congestion.objectives.base import ObjectiveSettings
from tfo.congestion.objectives.delay import DelayObjective
from tfo.congestion.sampling import SamplingParameters
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.timeline import Timeline, Waves
from tfo.routing.timetable import schedule

TOWN = draw("""
            E F---G
            | |   |
    A-------B-C---D-------H
""")


def with_waits(network, wait_s):
    edge_s = np.repeat(network.free_flow_s[:, None], 3, axis=1).astype(np.float32)
    step_s = edge_s[network.turn_edge] + wait_s[:, None].astype(np.float32)
    return Metric(network, timeline=Timeline(0.0, np.array([0.0, 120, 600]), edge_s, step_s, Waves.none()))


def test_each_toll_is_as_by_a_plain_loop(helsinki):
    random, edges, turns = np.random.default_rng(1), helsinki.edges, helsinki.turns
    wait_s = random.uniform(0, 90, len(turns.to))
    flow = random.uniform(0, 0.3, helsinki.edge_count) * (random.random(helsinki.edge_count) < 0.5)
    expected_s = np.zeros(helsinki.edge_count)
    for edge in np.flatnonzero((flow > 0) & (edges.length_m < 150)):
        own = range(turns.first[edge], turns.first[edge + 1])
        for turn in (turn for turn in own if not turns.u_turn[turn]):
            onto, blocks_s = helsinki.turn_onto[turn], min(wait_s[turn] - wait_s[own].min(), 60)
            held_up = blocks_s * max(flow[edge] - flow[onto], 0) / edges.lanes[edge]
            toll_s = held_up * blocks_s / 2 * DELAY_TUNING.blocking_weight * np.exp(-edges.length_m[edge] / 30)
            expected_s[onto] = max(expected_s[onto], toll_s)
    found_s = blocking_s(with_waits(helsinki, wait_s), np.flatnonzero(flow), flow, DELAY_TUNING)
    assert (expected_s > 1).sum() > 50
    np.testing.assert_allclose(found_s, expected_s, rtol=1e-3, atol=1e-3)


def test_a_slow_turn_off_a_short_busy_edge_is_tolled_in_searches_and_in_the_plan():
    network, parameters = TOWN.network, DelayParameters()
    ahead, aside = ([TOWN.edge(road) for road in roads.split()] for roads in ("AB BC CD DH", "AB BC CF DH"))

    def paid_s(wait_s):
        """What the turn aside costs more than going ahead, while 30 vehicles go ahead."""
        is_aside = (network.turn_edge == aside[1]) & (network.turn_onto == aside[2])
        metric, meter = with_waits(network, wait_s * is_aside), LoadMeter(network, parameters)
        table = schedule(metric, Routes.of([ahead] * 30 + [aside], np.full(31, 190.0), np.full(31, 50.0)))
        for now_s in (-600.0, 0.0):
            load = meter.measure(metric, table, now_s)
        forecast = DelayObjective(network, ObjectiveSettings(parameters, SamplingParameters())).forecast(
            metric, load, 0.0
        )
        _, own_s = forecast.price(table.take(np.array([0, 30])), np.array([0, 2]))
        return forecast.tolls().of(np.array([aside[2]]))[0, -1], own_s[1] - own_s[0]

    in_search_s, in_plan_s = np.subtract(paid_s(20.0), paid_s(0.0))
    assert in_search_s > 60 and in_plan_s == pytest.approx(in_search_s, rel=0.1)
