"""Routes against the rules in the raw map file."""

from collections import Counter
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.journeys import BYPASS, ROUND, SHORT, journey
from tests.support.legality import Law, Patrol
from tests.support.maps import draw
from tfo.network.access.locality import country_of
from tfo.network.access.profiles import Profile
from tfo.network.loading import osm
from tfo.network.loading.maps import load_map
from tfo.network.loading.raw_roads import NO_NODE
from tfo.routing.closures.navigator import RouteStatus
from tfo.routing.profile_map import ProfileMap
from tfo.routing.routes import Routes
from tfo.routing.search.alternatives import RouteParameters, alternative_routes
from tfo.routing.timetable import schedule

MONDAY = datetime(2027, 3, 1)
# Most are a few minutes before an hour at which rules tend to begin or end.
HOURS = [2, 5.9, 6.9, 9.9, 24 + 16.9, 48 + 12, 72 + 19.9, 96 + 21.9, 120 + 6.9, 120 + 12.4, 144 + 6.9, 144 + 12]


def profiles_for(network):
    lon, lat = (np.quantile(axis, [0.1, 0.5, 0.9]).tolist() for axis in (network.shapes.lon, network.shapes.lat))
    diamond = [[lon[0], lat[1]], [lon[1], lat[0]], [lon[2], lat[1]], [lon[1], lat[2]], [lon[0], lat[1]]]
    return {
        "car": {},
        "taxi": {"access": ["taxi"], "avoid": ["u_turn", "toll", "ferry"]},
        "lorry": {"height_m": 3.9, "width_m": 2.5, "length_m": 10, "weight_t": 16, "access": ["delivery"]},
        "artic": {"height_m": 4.0, "weight_t": 40, "avoid": ["toll", "ford", "u_turn"]},
        "bus": {"height_m": 3.2, "weight_t": 12, "access": ["bus"], "avoid": ["tunnel", "unpaved", "level_crossing"]},
        "pod": {
            "max_speed_kph": 25,
            "max_road_speed_kph": 60,
            "avoid": ["motorway"],
            "area": {"type": "Polygon", "coordinates": [diamond]},
        },
    }


def passed(network, table, route, zone):
    """The nodes of all the segments that a route touches, and the local time at each."""
    shapes, routes = network.shapes, table.routes
    edges = network.turns.link_edge[routes.path(route)]
    counts = shapes.first[edges + 1] - shapes.first[edges] - 1
    points = np.arange(counts.sum()) + np.repeat(shapes.first[edges] + 1 - (np.cumsum(counts) - counts), counts)
    ends_m = np.cumsum(network.edges.length_m[edges])
    along_m = np.append(0, shapes.offset_m[points] + np.repeat(ends_m - network.edges.length_m[edges], counts))
    nodes = shapes.node_id[np.append(shapes.first[edges[0]], points)]
    ends_m[-1] -= network.edges.length_m[edges[-1]] - routes.end_m[route]
    leave_s = table.leave_s[routes.first[route] : routes.first[route + 1]]
    times_s = np.interp(along_m, [routes.start_m[route], *ends_m], [table.depart_s[route], *leave_s])
    touched = slice(
        max(np.searchsorted(along_m, routes.start_m[route] + 0.01) - 1, 0),
        np.searchsorted(along_m, ends_m[-1] - 0.01) + 1,
    )
    touched = np.flatnonzero(nodes[touched] != NO_NODE) + touched.start  # A long ferry has points of its own.
    offset_s = datetime.fromtimestamp(table.depart_s[route], zone).utcoffset().total_seconds()
    return nodes[touched].tolist(), (times_s[touched] + offset_s).astype("datetime64[s]").tolist()


def faults_of_routes(path, network, trips, hours, names=None):
    """How many routes, fastest and alternative, were found between random points, and all that is illegal in them."""
    random, law, zone, shapes = np.random.default_rng(0), Law(path), ZoneInfo(network.time_zone), network.shapes
    counts, faults = Counter(), set()
    for name, fields in profiles_for(network).items():
        if names and name not in names:
            continue
        roads, patrol = ProfileMap(network, Profile.of(fields)), Patrol(law, fields, country_of(network.time_zone))
        for hour in hours:
            start_s = (MONDAY + timedelta(hours=hour)).replace(tzinfo=zone).timestamp()
            points = random.choice(len(shapes.lat), (2, trips))
            lat, lon = (axis[points] + random.normal(0, 1e-4, points.shape) for axis in (shapes.lat, shapes.lon))
            origins, stops = roads.snap_starts(lat[0], lon[0], 500)[0], roads.snap_stops(lat[1], lon[1], 500)[0]
            permissions = roads.open_map.permissions
            allowed = np.flatnonzero(permissions.may_enter[origins.edge] & ~roads.open_map.is_closed[origins.edge])
            origins, stops, navigator = origins.take(allowed), stops.take(allowed), roads.navigator(start_s)
            found, metric = navigator.navigate(origins, stops, True, start_s), navigator.metric
            plain = np.flatnonzero((found.outcome == RouteStatus.OK) & (found.escape == 0))
            queries = metric.queries(origins.take(plain), found.routes.take(plain).ends(network), True)
            others, _ = alternative_routes(metric, queries, found.routes.take(plain), RouteParameters(routes=2))
            others = others.take(np.flatnonzero(~navigator.blocked(schedule(metric, others, start_s))))
            routes = Routes.concatenate([found.routes.take(np.flatnonzero(found.routes.found)), others])
            assert network.may_stop[routes.ends(network).edge].all() or not network.may_stop.any()
            table = schedule(metric, routes, start_s)
            counts[name] += routes.size
            for route in range(routes.size):
                faults |= {f"{fault} ({name})" for fault in patrol.faults(*passed(network, table, route, zone))}
    return counts, faults


def test_the_check_knows_each_kind_of_fault():
    town = draw(
        "A-B-C-G-H\n| | |\nD-E-F\n| |\nI-J",
        ways={
            "AD": {"oneway": "yes"},
            "CG": {"access": "no"},
            "IJ": {"access": "private"},
            "DI": {"maxheight": "9'"},
            "EF": {"motor_vehicle:conditional": "no @ (Su 07:00-14:00)"},
        },
        nodes={"G": {"barrier": "bollard"}},
        restrictions=[("no_right_turn", "AB", "B", "BE"), ("only_left_turn", "AD", ["DE"], "EF")],
    )
    law = Law(town.path)

    def kinds(path, profile=None, clock=MONDAY):
        faults = Patrol(law, profile).faults([ord(letter) for letter in path], [clock] * len(path))
        return [fault.partition(" at ")[0] for fault in faults]

    assert kinds("ADEFC") == kinds("CBE") == kinds("EDIJ") == []
    assert kinds("DA") == ["wrong way"]
    assert kinds("AE") == ["no road"]
    assert kinds("BCGH") == ["barred road", "barrier"]
    assert kinds("ABE") == ["forbidden turn 1"]
    assert kinds("ADEB") == ["forbidden turn 2"]
    assert kinds("EDIJE") == ["short cut"]
    assert kinds("EDI", {"height_m": 3}) == ["too large"]
    assert kinds("EDE", {"avoid": ["u_turn"]}) == ["U-turn"]
    assert kinds("DEF", clock=MONDAY + timedelta(days=6, hours=8)) == ["barred road"]


@pytest.mark.parametrize(
    ("way", "node", "profile", "fault"),
    [
        ({"maxheight:lanes": "3.2|3.5", "oneway": "yes"}, {}, {"height_m": 4}, "no lane"),
        (
            {"maxheight:lanes:forward": "3|5", "hgv:lanes:forward": "yes|no"},
            {},
            {"height_m": 4, "weight_t": 9},
            "no lane",
        ),
        ({"maxaxleload": "10"}, {}, {"weight_t": 40}, "too large"),
        ({"maxactualweight": "10"}, {}, {"weight_t": 12}, "too large"),
        ({"maxwidth:legal": "2"}, {}, {"width_m": 2.5}, "too large"),
        ({"access:hgv": "no"}, {}, {"weight_t": 40}, "barred road"),
        ({"toll:N3": "yes"}, {}, {"weight_t": 40, "avoid": ["toll"]}, "avoided road"),
        ({"4wd_only": "yes"}, {}, {}, "needs four-wheel drive"),
        ({"opening_hours": "sunset-sunrise"}, {}, {}, "out of hours"),
        ({}, {"barrier": "border_control", "opening_hours": "14:00-20:00"}, {}, "out of hours"),
        ({}, {"ford": "yes"}, {"avoid": ["ford"]}, "ford"),
        ({}, {"barrier": "toll_booth"}, {"avoid": ["toll"]}, "toll"),
        ({}, {"barrier": "lift_gate", "toll": "yes"}, {"avoid": ["toll"]}, "toll"),
    ],
)
def test_the_check_and_the_router_agree_on_a_short_cut(way, node, profile, fault):
    town = draw(BYPASS, ways={SHORT: way}, nodes={"M": node})
    patrol = Patrol(Law(town.path), profile)
    assert {each.partition(" at ")[0] for each in patrol.faults([*map(ord, "ABMCD")])} == {fault}
    assert patrol.faults([*map(ord, "ABEFCD")]) == []
    assert journey(town, **profile).nodes == ROUND


def test_the_check_knows_a_u_turn_through_a_median():
    avenue = {"oneway": "yes", "name": "Avenue"}
    town = draw("F-E-D\n  |\nA-B-C", ways={"ABC": avenue, "DEF": avenue}, metres=10)
    path = [*map(ord, "ABEF")]
    assert Patrol(Law(town.path), {"avoid": ["u_turn"]}).faults(path) == [f"U-turn at {ord('B')}"]
    assert Patrol(Law(town.path)).faults(path) == []


def test_thousands_of_routes_in_helsinki_break_no_rule(helsinki_file, helsinki):
    counts, faults = faults_of_routes(helsinki_file, helsinki, 300, HOURS[1::6])
    assert counts.total() > 2000 and min(counts.values()) > 50 and not faults


def test_the_check_catches_a_loader_that_drops_restrictions(helsinki_file, tmp_path, monkeypatch):
    monkeypatch.setattr(osm, "restriction_rules", lambda tags: {})
    _, faults = faults_of_routes(helsinki_file, load_map(helsinki_file, cache_dir=tmp_path), 300, [12], ["car"])
    assert faults and all(fault.startswith("forbidden turn") for fault in faults)


@pytest.mark.realdata
def test_every_real_map_loads_and_its_routes_break_no_rule(real_data):
    found, total = {}, 0
    for path in sorted((real_data / "maps").rglob("*.*")):
        network = load_map(path)
        assert network.edge_count and np.isfinite(network.free_flow_s).all()
        if path.suffix != ".graphml":
            counts, found[path.name] = faults_of_routes(path, network, min(network.edge_count, 160), HOURS)
            total += counts.total()
            print(f"{path.name}: {dict(counts)}, {sorted(found[path.name])}")
    print(f"{total} routes")
    assert found and not any(found.values())
