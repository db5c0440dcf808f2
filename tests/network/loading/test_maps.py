"""What map files hold, each case on a map drawn for it."""

import bz2
import gzip
import logging
import re

import networkx as nx
import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.maps import draw
from tfo.errors import InputError
from tfo.network.access.road_tags import parse_speed_kph
from tfo.network.loading import cache
from tfo.network.loading.maps import load_map
from tfo.network.turns import TURN_TIMES

BLOCK = """
    X---A---B---Y
        |   |
        C---D
"""
CROSS = """
        N---P
        |   |
    W---X---E---Z
        |
        S
"""
DIVIDED = """
    A---B---C---G
        |   |
    D---E---F
"""
DIVIDED_WAYS = {way: {"oneway": "yes"} for way in ("AB", "BC", "FE", "ED")}


@pytest.mark.parametrize(
    ("text", "kph"),
    [("30 mph", 48.3), ("RO:urban", 50), ("none", 30), ("walk", 6), ("50;80", 50), ("50|70", 50), ("DE:zone:20", 20),
     ("GB:nsl_single", 96.6), ("signals", 30), ("0", 30), ("nan", 30), ("1e999", 30)],
)  # fmt: skip
def test_a_speed_limit_is_parsed_or_is_the_road_classs(text, kph):
    assert draw("A-B", ways={"AB": {"maxspeed": text}}).network.edges.speed_mps * 3.6 == pytest.approx(kph, abs=0.1)


def test_unreadable_speed_limits_get_one_warning(caplog):
    with caplog.at_level(logging.WARNING):
        draw("A-B-C-D", ways={"AB": {"maxspeed": "none"}, "BC": {"maxspeed": "fast"}})
    (warning,) = caplog.messages
    assert "2 speed limits" in warning


@given(st.text() | st.from_regex(r"([a-z]{2}:)?[0-9.,e]{1,6} ?(mph|km/h)?([;|][0-9]{1,4})*", fullmatch=True))
def test_any_speed_limit_is_a_possible_speed_or_none(text):
    assert (speed := parse_speed_kph(text)) is None or 1 <= speed <= 300


@pytest.mark.parametrize(
    ("tags", "east", "west"),
    [
        ({}, "AB", "BA"),
        ({"oneway": "yes"}, "AB", "BDCA"),
        ({"oneway": "-1"}, "ACDB", "BA"),
        ({"junction": "roundabout"}, "AB", "BDCA"),
        ({"highway": "motorway"}, "AB", "BDCA"),
        ({"oneway": "reversible"}, "ACDB", "BDCA"),
        ({"access": "private"}, "ACDB", "BDCA"),
        ({"motor_vehicle": "no"}, "ACDB", "BDCA"),
        ({"access": "no", "motorcar": "yes"}, "AB", "BA"),
        ({"motor_vehicle:backward": "no"}, "AB", "BDCA"),
        ({"highway": "footway"}, "ACDB", "BDCA"),
    ],
)
def test_directions_and_access_are_respected(tags, east, west):
    town = draw(BLOCK, ways={"AB": tags})
    assert (town.route("XA", "BY"), town.route("YB", "AX")) == (east, west)


@pytest.mark.parametrize(
    ("tags", "route"),
    [
        ({"barrier": "bollard"}, "ACDB"),
        ({"barrier": "gate", "access": "private"}, "ACDB"),
        ({"barrier": "bollard", "motor_vehicle": "yes"}, "AMB"),
        ({"barrier": "toll_booth"}, "AMB"),
    ],
)
def test_barriers_are_respected(tags, route):
    town = draw(BLOCK.replace("A---B", "A-M-B"), ways={"AMB": {}}, nodes={"M": tags})
    assert town.route("XA", "BY") == route


@pytest.mark.parametrize(
    ("restriction", "route"),
    [
        (("no_left_turn", "WX", "X", "XN"), "XEP"),
        (("only_straight_on", "WX", "X", "XE"), "XEP"),
        (("no_left_turn", "WX", "X", "XN", {"except": "bicycle;psv"}), "XEP"),
        (("no_left_turn", "WX", "X", "XN", {"except": "psv;motorcar"}), "XN"),
        (("no_left_turn", "WX", "X", "XN", {"type": "restriction:hgv"}), "XN"),
        ((None, "WX", "X", "XN", {"restriction:conditional": "no_left_turn @ (07:00-09:00)"}), "XEP"),
        (("no_straight_on", "SX", "X", "XN"), "XN"),
    ],
)
def test_a_restriction_via_a_node(restriction, route):
    assert draw(CROSS, ways={"EP": {"maxspeed": "30"}}, restrictions=[restriction]).route("WX", "NP") == route


@pytest.mark.parametrize(
    ("restriction", "turning_back", "from_the_side"),
    [
        (("no_u_turn", "AB", ["BE"], "ED"), "BCFE", "E"),
        (("only_straight_on", "AB", ["BC"], "CG"), "BCGCFE", "E"),
        (("no_u_turn", "AB", ["BE"], "ED", {"except": "motor_vehicle"}), "BE", "E"),
    ],
)
def test_a_restriction_via_a_way_binds_only_those_who_come_by_its_first_way(restriction, turning_back, from_the_side):
    town = draw(DIVIDED, ways=DIVIDED_WAYS, restrictions=[restriction])
    assert (town.route("AB", "ED"), town.route("BE", "ED")) == (turning_back, from_the_side)


def test_a_way_is_split_where_a_clipped_extract_lacks_its_nodes(tmp_path, caplog):
    town = draw("A-B-M-C-D", ways={"ABMCD": {}})
    (clipped := tmp_path / "clipped.osm").write_text(re.sub(f'<node id="{ord("M")}"[^>]*>', "", town.path.read_text()))
    town.network = load_map(clipped)
    assert town.network.edge_count == 4 and town.route("AB", "CD") is None
    assert "1 ways split" in caplog.text


def test_a_u_turn_is_made_at_a_dead_end_at_a_cost_and_nowhere_else():
    town = draw("A---B---C---D")
    assert town.route("BC", "BA") == "CDCB"
    turns = town.network.turns
    assert turns.cost_s[turns.first[town.edge("CD")]] == TURN_TIMES.u_turn_s


def graph(crs="epsg:4326"):
    """Parallel edges, a loop and an edge of no length, with OSMnx's lists for values."""
    to_crs = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    result = nx.MultiDiGraph(crs=crs)
    for node, point in {1: (17.0, 48.0), 2: (17.002, 48.0), 3: (17.002, 48.0)}.items():
        result.add_node(node, **dict(zip("xy", map(str, to_crs(*point)), strict=True)))

    def line(*points):
        return f"LINESTRING ({', '.join('{} {}'.format(*to_crs(*point)) for point in points)})"

    result.add_edge(1, 2, highway="['primary', 'residential']", maxspeed="['50', '70']", osmid="[7, 8]", name="['A']")
    result.add_edge(1, 2, geometry=line((17.0, 48.0), (17.001, 48.001), (17.002, 48.0)), speed_kph="nan")
    result.add_edge(2, 2, geometry=line((17.002, 48.0), (17.003, 48.0), (17.003, 48.001), (17.002, 48.0)))
    result.add_edge(2, 3, length="0")
    result.add_edge(3, 1, length="inf", speed_kph="inf")
    return result


@pytest.mark.parametrize("crs", ["epsg:4326", "epsg:32633"])
def test_graphml_in_all_its_oddness_is_loaded(tmp_path, crs):
    nx.write_graphml(graph(crs), tmp_path / "odd.graphml")
    network = load_map(tmp_path / "odd.graphml")
    assert network.edges.length_m == pytest.approx([148.8, 267.6, 319.4, 0.1, 148.8], abs=0.2)
    assert network.edges.speed_mps * 3.6 == pytest.approx([50, 40, 40, 40, 40])
    assert network.ways.way_id.tolist() == [7, 8] and network.core.all()


@pytest.mark.parametrize("x", ["nan", "inf", "500000"])
def test_graphml_with_a_node_off_the_globe_is_refused(tmp_path, x):
    broken = graph()
    broken.nodes[3]["x"] = x
    nx.write_graphml(broken, tmp_path / "broken.graphml")
    with pytest.raises(InputError, match="not in degrees"):
        load_map(tmp_path / "broken.graphml")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_a_compressed_map_is_known_by_its_content(tmp_path, pack):
    nx.write_graphml(graph(), tmp_path / "odd.graphml")
    town = draw(BLOCK)
    for plain, edges in ((tmp_path / "odd.graphml", 5), (town.path, 12)):
        (tmp_path / "download.xml").write_bytes(pack(plain.read_bytes()))
        assert load_map(tmp_path / "download.xml").edge_count == edges


LAUGHS = '<!DOCTYPE x [<!ENTITY a0 "ha">' + "".join(f'<!ENTITY a{n + 1} "{f"&a{n};" * 10}">' for n in range(9)) + "]>"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: f'{LAUGHS}<osm version="0.6"><way id="1"><tag k="a" v="&a9;"/></way></osm>'.encode(), "entities"),
        (lambda: f"{LAUGHS}<graphml>&a9;</graphml>".encode(), "entities"),
        (lambda: gzip.compress(b'<osm version="0.6">' + b" " * 2**25), "unpacks to over"),
        (lambda: gzip.compress(b'<osm version="0.6"></osm>')[:-9], "cut off"),
        (lambda: b'<osm version="0.6"><node id="1"', "not a readable"),
        (lambda: b'<osm version="0.6"></osm>', "no road"),
        (lambda: b"PK\x03\x04", "ZIP"),
        (lambda: b"", "not a map"),
    ],
)
def test_a_file_that_is_no_usable_map_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "map.xml").write_bytes(content())
    with pytest.raises(InputError, match=cause):
        load_map(tmp_path / "map.xml")


def test_a_cached_map_is_the_same_and_one_that_is_damaged_or_newer_is_compiled_again(tmp_path, monkeypatch):
    town = draw(CROSS, restrictions=[("no_left_turn", "WX", "X", "XN")])
    load_map(town.path, cache_dir=tmp_path)
    (entry,) = tmp_path.glob("maps/*.arrays")
    assert all(map(np.array_equal, cache.read_network(entry).turns, town.network.turns))
    with monkeypatch.context() as newer:
        newer.setattr(cache, "FORMAT_VERSION", cache.FORMAT_VERSION + 1)
        cache.save_network(town.network, entry)
    assert cache.read_network(entry) is None
    entry.write_bytes(entry.read_bytes()[:500])
    assert load_map(town.path, cache_dir=tmp_path).edge_count == cache.read_network(entry).edge_count == 14
