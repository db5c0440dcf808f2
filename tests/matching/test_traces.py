import numpy as np
import pytest

from tests.support.maps import draw
from tfo.matching.traces import Trace, match_trace
from tfo.routing.geometry.courses import course_of
from tfo.routing.profile_map import ProfileMap
from tfo.routing.quotes.quoter import Quoter
from tfo.routing.snapping import wishes_at
from tfo.routing.timetable import distances_m

TOWN = draw("""
    X1-2A---3---B4-5Y
        |       |
        C---6---D



            7
""")


def quoter_of(network):
    profile_map = ProfileMap(network)
    return Quoter(profile_map, profile_map.navigator(0.0))


def matched(quoter, lon_lat, time_s, *, split_at_gaps=True):
    trace = Trace(wishes_at(*np.transpose(lon_lat), np.inf), np.full(len(time_s), 5.0), np.array(time_s, float))
    return match_trace(quoter.metric, quoter.snapper, trace, split_at_gaps=split_at_gaps)


def parts(spots, time_s, **options):
    matchings = matched(quoter_of(TOWN.network), [TOWN.lon_lat(spot) for spot in spots], time_s, **options)
    return ["".join(spots[fix] for fix in each.fix) for each in matchings]


def test_an_outlier_is_left_out_and_a_gap_splits_the_trace():
    assert parts("127345", range(0, 60, 10)) == ["12345"]
    assert parts("12345", [0, 5, 10, 500, 505]) == ["123", "45"]
    assert parts("12345", [0, 5, 10, 500, 505], split_at_gaps=False) == ["12345"]


def test_noisy_traces_are_matched_to_the_roads_that_were_driven(helsinki):
    random = np.random.default_rng(0)
    quoter = quoter_of(helsinki)
    near = random.choice(helsinki.shapes.first[:-1][helsinki.core], 40)
    places = quoter.snapper.nearest(wishes_at(helsinki.shapes.lon[near], helsinki.shapes.lat[near], np.inf))
    table = quoter.routes(places.take(slice(20)).to(places.take(slice(20, None))), 0.0)
    right_m = driven_m = 0.0
    for route in np.flatnonzero(table.routes.found & (table.duration_s > 30)).tolist():
        course = course_of(helsinki, table, route, route + 1)
        time_s = np.arange(0, course.seconds[-1], 3.0)
        fixes = np.column_stack([np.interp(time_s, course.seconds, degrees) for degrees in course.lon_lat.T])
        (matching,) = matched(quoter, fixes + random.normal(0, (7e-5, 3.5e-5), fixes.shape), time_s)
        driven, found = (helsinki.turns.link_edge[links] for links in (course.link[1:-1], matching.routes.links))
        driven_m += helsinki.edges.length_m[driven].sum()
        right_m += helsinki.edges.length_m[np.intersect1d(driven, found)].sum()
    assert driven_m > 5000
    assert right_m > 0.95 * driven_m


@pytest.mark.parametrize(("step_m", "noise_m"), [(50, 0), (150, 0), (10, 3)])
def test_a_trace_that_turns_round_between_junctions_is_one_match(step_m, noise_m):
    town = draw("A--B-------C\n   |\n   D", metres=100)
    east_m = 100 + 450 - np.abs(np.arange(-450, 451, step_m))
    noise = np.random.default_rng(0).normal(0, noise_m, (len(east_m), 2))
    fixes = [town.lon_lat("A", east + x, y) for east, (x, y) in zip(east_m, noise, strict=True)]
    (matching,) = matched(quoter_of(town.network), fixes, np.arange(len(fixes)) * step_m / 10)
    assert len(matching.fix) == len(fixes)
    assert distances_m(town.network, matching.routes).sum() == pytest.approx(900, abs=1 + 5 * noise_m)


def test_a_vehicle_that_stands_still_does_not_turn_round():
    town = draw("A----------C", metres=100)
    east_m = np.concatenate([np.arange(100, 300, 20), np.full(100, 300), np.arange(300, 500, 20)])
    noise = np.random.default_rng(0).normal(0, 5, (len(east_m), 2))
    fixes = [town.lon_lat("A", east + x, y) for east, (x, y) in zip(east_m, noise, strict=True)]
    (matching,) = matched(quoter_of(town.network), fixes, 2.0 * np.arange(len(fixes)))
    assert set(matching.routes.links.tolist()) == {town.edge("AC")}
