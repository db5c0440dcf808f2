import json

import pytest

from tfo import load_map

POINTS = {1: (48.0, 17.0), 2: (48.0, 17.002), 3: (48.0, 17.004)}
WAYS = {7: (1, 2), 8: (2, 3)}
ROAD = '<tag k="highway" v="residential"/>'


def loaded(tmp_path, text):
    (path := tmp_path / "map.osm").write_text(text)
    return load_map(path)


def xml(points, ways, marks=None):
    nodes = (f'<node id="{node}" lat="{lat}" lon="{lon}"/>' for node, (lat, lon) in points.items())
    roads = (
        f'<way id="{way}" {(marks or {}).get(way, "")}><nd ref="{a}"/><nd ref="{b}"/>{ROAD}</way>'
        for way, (a, b) in ways.items()
    )
    return f'<osm version="0.6">{"".join(nodes)}{"".join(roads)}</osm>'


@pytest.mark.parametrize("mark", ["action='delete'", 'visible="false"'])
def test_a_deleted_way_is_gone(tmp_path, mark):
    assert set(loaded(tmp_path, xml(POINTS, WAYS, {7: "action='modify'", 8: mark})).ways.way_id) == {7}


def overpass_xml(*, with_ids):
    def point(node):
        return f'<nd {f"ref={str(node)!r}" * with_ids} lat="{POINTS[node][0]}" lon="{POINTS[node][1]}"/>'

    ways = (f'<way id="{way}"><bounds/>{"".join(map(point, nodes))}{ROAD}</way>' for way, nodes in WAYS.items())
    return f'<osm version="0.6"><note>ODbL</note>{"".join(ways)}</osm>'


def overpass_json():
    geometry = {node: {"lat": lat, "lon": lon} for node, (lat, lon) in POINTS.items()}
    road = {"type": "way", "tags": {"highway": "residential"}}
    ways = [road | {"id": way, "nodes": ids, "geometry": [geometry[n] for n in ids]} for way, ids in WAYS.items()]
    return json.dumps({"version": 0.6, "elements": ways})


@pytest.mark.parametrize(
    "reply", [overpass_xml(with_ids=True), overpass_xml(with_ids=False), overpass_json()], ids=["xml", "no ids", "json"]
)
def test_ways_that_carry_their_coordinates_are_joined(tmp_path, reply):
    network = loaded(tmp_path, reply)
    assert network.core.tolist() == [True] * 4
    assert network.edges.length_m == pytest.approx(149, abs=1)


@pytest.mark.parametrize(("west_lat", "is_joined"), [(-16.8, True), (-16.800001, True), (-16.8001, False)])
def test_a_road_that_is_split_at_longitude_180_is_joined(tmp_path, west_lat, is_joined):
    points = {1: (-16.8, 179.998), 2: (-16.8, 180), 3: (west_lat, -180), 4: (-16.8, -179.998)}
    assert loaded(tmp_path, xml(points, {7: (1, 2), 8: (3, 4)})).core.all() == is_joined
