"""Map matching on simulated and real tracks."""

import numpy as np
import pytest

from benchmarks.matching import AWAY_M, taxi_steps
from tests.support.desk import Desk
from tests.support.maps import draw
from tests.support.tracks import START_S, false_alarms, follow, legal_distance_m, right_edges, simulate_tracks
from tfo.matching.online import MatchWorkspace
from tfo.network.bounded_search import explore
from tfo.network.graph import Places
from tfo.network.loading.maps import load_map
from tfo.network.spatial.nearest import locate, nearest_places
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.protocol.messages import Position


@pytest.mark.parametrize(("every_s", "vehicles"), [(1, 60), (15, 800)])
def test_97_in_100_noisy_fixes_away_from_junctions_land_on_the_right_directed_edge(helsinki, every_s, vehicles):
    tracks = simulate_tracks(helsinki, vehicles, every_s)
    counted = (tracks.from_junction_m > AWAY_M) & (tracks.time_s > START_S)  # A first fix has no direction.
    nearest = nearest_places(helsinki, tracks.lat, tracks.lon, 100)[0].edge == tracks.edge
    assert counted.sum() > 1000
    assert right_edges(helsinki, tracks)[counted].mean() >= 0.97 > 0.8 > nearest[counted].mean()


def test_exact_fixes_are_placed_exactly(riverton):
    tracks = simulate_tracks(riverton, 20, 1, noise_m=0)
    _, link, offset_m = follow(riverton, *tracks[:4])
    lat, lon, _ = locate(riverton, Places(riverton.turns.link_edge[link[:, 0]], offset_m[:, 0]))
    away = tracks.from_junction_m > 15
    assert np.abs([lat - tracks.lat, lon - tracks.lon])[:, away].max() < 1e-6


def test_noise_alone_seldom_puts_a_driver_off_the_route(riverton):
    assert false_alarms(riverton, simulate_tracks(riverton, 100, 1, obedient=True)) <= 2


@pytest.mark.parametrize(
    ("profile", "south_m", "noise_m", "road"),
    [(None, 7, 8, "AB"), ("bus", 10, 8, "CD"), (None, 10, 0, "CD")],
    ids=["a car whose fixes stray toward it", "a bus on it", "a car that is exactly on it"],
)
def test_a_busway_beside_the_street_takes_only_those_who_may_be_on_it_or_surely_are(profile, south_m, noise_m, road):
    one_way = {"oneway": "yes"}
    picture = f"E-A{'-' * 100}B-F\n  C{'-' * 100}D"
    town = draw(picture, ways={"AB": one_way, "ACDB": one_way | {"highway": "busway"}}, metres=10)
    coordinator = Coordinator(town.network, CoordinatorParameters(profiles='{"bus": {"access": ["bus"]}}'))
    edges = []
    for second, error_m in enumerate(np.random.default_rng(0).normal(0, noise_m, 80)):
        place = town.at("A", east=100 + 10 * second, north=error_m - south_m)
        coordinator.report([Position("v", START_S + second, *place, profile=profile)], START_S + second)
        edges.append(town.network.turns.link_edge[coordinator.fleet.locations["link"][0]])
    assert set(edges[30:]) == {town.edge(road)}


def test_the_bounded_search_agrees_with_a_plain_one(helsinki):
    reach, turns, compared = MatchWorkspace.of(helsinki).reach, helsinki.turns, 0
    for start in range(0, helsinki.edge_count, 37):
        explore(turns, helsinki.edges.length_m, start, 0.0, 200.0, reach)
        for link in np.flatnonzero(reach.seen == reach.search[0]).tolist():
            path = [link]
            while reach.came_from[path[-1]] != start:
                path.append(reach.came_from[path[-1]])
            if link != start and turns.next_copy[link] < 0 and not turns.u_turn[reach.came_by[path]].any():
                plain_m = legal_distance_m(helsinki, (start, 0.0), (link, 0.0), 300)
                compared += 1
                assert plain_m <= reach.metres[link] + 0.01 and reach.metres[link] <= plain_m + 30.01
    assert compared > 200


@pytest.mark.realdata
def test_real_taxi_fixes_are_joined_by_legal_paths_and_their_jumps_rejected(real_data):
    steps = taxi_steps(load_map(real_data / "maps/porto.osm.pbf"), real_data / "traces/porto-taxi.csv")
    assert steps["joined"] + steps["joined after revision"] >= 0.95 * steps.total()
    assert steps["jump, rejected"] > 10 and not steps["jump, believed"]


@pytest.mark.parametrize(("heading_deg", "route"), [(90.0, "B"), (108.0, "C")])
def test_a_first_fix_just_past_a_fork_goes_by_its_heading_and_not_by_a_metre_of_noise(heading_deg, route):
    fork = """
        X--A-----------B--Y9Z
                          |
                          |
                       C--D
    """
    town = draw(fork, ways={way: {"oneway": "yes"} for way in ("XABY", "ACDY")}, metres=20)
    desk = Desk(town)
    nearer_the_other_branch = -8.0 if route == "B" else -2.0
    desk.report("v", "A", heading_deg, to="9", east=32.0, north=nearer_the_other_branch, speed_mps=10.0)
    assert desk.route("v").startswith(route)
